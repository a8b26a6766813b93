"""Pass or refuse a schedule, by stepping through it with plain arithmetic.

This shares no code with the model-building, so that a mistake there cannot hide here; the import rules hold that.
A soft limit may be broken only at steps where the schedule says that it gave way.
"""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import assert_never

from edge_runtime.config.assets import DumpLoad, Engine, FlexibleLoad, Load, Renewable, Storage, Store
from edge_runtime.config.assets.base import Source
from edge_runtime.dispatch.inputs import Authority, IslandInputs
from edge_runtime.dispatch.schedule import AssetPlan, Schedule, StorePlan

_NOISE = 5e-3  # kW or kWh

Breach = tuple[str, str, int]  # limit, subject, step


def check_schedule(inputs: IslandInputs, schedule: Schedule) -> list[str]:
    """Return the faults; none means that the schedule may be stored and followed."""
    if faults := list(_malformed(inputs, schedule)):
        return faults
    declared = {(c.limit, c.subject, step) for c in schedule.gave_way for step in c.steps}
    breaches = [breach for name, plan in schedule.assets.items() for breach in _asset(inputs, name, plan)]
    breaches += _load_sharing(inputs, schedule)
    if inputs.island.security.applies:
        breaches += [*_spinning(inputs, schedule), *_security(inputs, schedule)]
    first: dict[tuple[str, str], int] = {}
    for limit, subject, step in breaches:
        if (limit, subject, step) not in declared:
            first.setdefault((limit, subject), step)
    return [
        f"{subject} breaks its {limit.replace('_', ' ')} limit at step {n + 1}" for (limit, subject), n in first.items()
    ]


def _malformed(inputs: IslandInputs, schedule: Schedule) -> Iterator[str]:
    if schedule.assets.keys() != inputs.island.assets.keys():
        yield "the schedule's assets are not the island's"
    for name, plan in schedule.assets.items():
        for values in (plan.power_kw, plan.reactive_kvar, plan.cost):
            if len(values) != inputs.horizon.steps or not all(map(math.isfinite, values)):
                yield f"{name} has values that are missing or not finite"


def _outside(value: float, low: float, high: float, noise: float = _NOISE) -> bool:
    return not low - noise <= value <= high + noise


def _asset(inputs: IslandInputs, name: str, plan: AssetPlan) -> Iterator[Breach]:
    asset, present = inputs.island.assets[name], inputs.in_service(name).tolist()
    for step, (kw, kvar) in enumerate(zip(plan.power_kw, plan.reactive_kvar, strict=True)):
        if not present[step] and _outside(math.hypot(kw, kvar), 0, 0):
            yield "out_of_service", name, step
        if isinstance(asset, Source):
            unstated = isinstance(asset, Engine) and not asset.max_reactive_kvar and abs(kvar) <= asset.rated_kw
            if _outside(abs(kvar), 0, asset.max_reactive_kvar):
                yield "unstated_reactive" if unstated else "reactive", name, step
            if _outside(math.hypot(kw, kvar), 0, asset.rated_kva or math.inf):
                yield "kVA", name, step
        elif _off_power_factor(asset, kw, kvar):
            yield "power_factor", name, step
    if isinstance(asset, Load | Renewable):
        yield from _forecast(inputs, name, asset, plan)
    elif isinstance(asset, FlexibleLoad):
        yield from _flexible(inputs, name, asset, plan)
    elif isinstance(asset, DumpLoad):
        yield from (("rating", name, n) for n, kw in enumerate(plan.power_kw) if _outside(-kw, 0, asset.rated_kw))
    elif isinstance(asset, Engine):
        yield from _engine(inputs, name, asset, plan)
    elif isinstance(asset, Storage):
        yield from _storage(inputs, name, asset, plan)
    else:
        assert_never(asset)


def _off_power_factor(asset: object, kw: float, kvar: float) -> bool:
    wrong_way_kvar = -kvar if getattr(asset, "power_factor_leading", False) else kvar
    return wrong_way_kvar > _NOISE or _outside(math.hypot(kw, kvar) * getattr(asset, "power_factor", 1) - abs(kw), 0, 0)


def _forecast(inputs: IslandInputs, name: str, asset: Load | Renewable, plan: AssetPlan) -> Iterator[Breach]:
    forecasts_kw = (inputs.forecast_kw[name] * inputs.in_service(name)).tolist()
    present = inputs.in_service(name).tolist()
    for step, (kw, forecast_kw) in enumerate(zip(plan.power_kw, forecasts_kw, strict=True)):
        if isinstance(asset, Renewable):
            available_kw = min(max(forecast_kw, 0), asset.rated_kw)
            if _outside(kw + max(asset.standby_kw - available_kw, 0) * present[step], 0, available_kw):
                yield "available_power", name, step
        elif _outside(-kw, 0, forecast_kw):
            yield "demand", name, step
        elif -kw < forecast_kw * (1 - 5e-4) - _NOISE:
            yield "load", name, step


def _flexible(inputs: IslandInputs, name: str, load: FlexibleLoad, plan: AssetPlan) -> Iterator[Breach]:
    duties, held_kw = inputs.duties(name), inputs.held_kw(name)
    for step, kw in enumerate(plan.power_kw):
        share = sum(duty.share[step] for duty in duties) if math.isnan(held_kw[step]) else 1
        if _outside(-kw, 0, load.rated_kw * min(share, 1)):
            yield "window", name, step
    for duty in duties:
        steps = [step for step, share in enumerate(duty.share) if share]
        if -sum(plan.power_kw[step] for step in steps) * inputs.horizon.step_hours < duty.energy_kwh - _NOISE:
            yield "flexible_energy", name, steps[-1]


def _store_plans(plan: AssetPlan) -> dict[str, StorePlan]:
    return plan.stores or {"battery": StorePlan(power_kw=plan.power_kw, soc=plan.soc or [])}


def _storage(inputs: IslandInputs, name: str, storage: Storage, plan: AssetPlan) -> Iterator[Breach]:
    plans, held_kw = _store_plans(plan), inputs.held_kw(name).clip(*storage.power_range_kw).tolist()
    for step, kw in enumerate(plan.power_kw):
        if _outside(kw - sum(part.power_kw[step] for part in plans.values()), 0, 0):
            yield "total_power", name, step
        if abs(kw - held_kw[step]) > _NOISE:
            yield "hold", name, step
    for part, store in storage.stores.items():
        subject = name if part == "battery" else f"{name}.{part}"
        soc, inflows_kw = inputs.state(name).soc[part], inputs.inflow_kw(name).tolist()
        yield from _store(subject, store, soc, plans[part], inflows_kw, inputs.horizon.step_hours)
        valued = inputs.water_values and subject in inputs.water_values.stores and not store.states_its_end
        if not valued and plans[part].soc[-1] < store.target_soc - 2e-5 - _NOISE / store.capacity_kwh:
            yield "final_charge", subject, len(plan.power_kw) - 1


def _store(
    name: str, store: Store, soc: float, plan: StorePlan, inflows_kw: list[float], hours: float
) -> Iterator[Breach]:
    lowest, highest = min(store.min_soc, soc), max(store.max_soc, soc)
    noise, kept = 1e-5 + _NOISE / store.capacity_kwh, (1 - store.self_discharge_per_day) ** (hours / 24)
    for step, kw in enumerate(plan.power_kw):
        spent_kw = (kw / store.discharge_efficiency if kw > 0 else kw * store.charge_efficiency) - inflows_kw[step]
        soc, lowest = soc * kept - spent_kw * hours / store.capacity_kwh, lowest * kept
        soc = min(soc, highest) if any(inflows_kw) else soc
        if _outside(kw, -(store.rated_charge_kw or store.rated_kw), store.rated_kw):
            yield "rating", name, step
        if _NOISE < abs(kw) < (store.min_discharge_kw if kw > 0 else store.min_charge_kw) - _NOISE:
            yield "minimum_power", name, step
        if _outside(soc, lowest, highest, noise) or _outside(plan.soc[step] - soc, 0, 0, noise):
            yield "charge", name, step
        elif _outside(soc, store.min_soc, store.max_soc, noise):
            yield "charge_band", name, step


def _engine(inputs: IslandInputs, name: str, engine: Engine, plan: AssetPlan) -> Iterator[Breach]:
    state, hours, running = inputs.state(name), inputs.horizon.step_hours, plan.running or []
    ordered = [
        not there or not math.isnan(kw) for there, kw in zip(inputs.in_service(name), inputs.held_kw(name), strict=True)
    ]
    was_on, present = bool(state.running), inputs.in_service(name)
    before_kw = state.power_kw
    if before_kw is not None:
        before_kw = min(max(before_kw, engine.min_kw), engine.max_kw) * was_on
    for step, (kw, on) in enumerate(zip(plan.power_kw, running, strict=True)):
        if _outside(kw, 0, engine.rated_kw * on) or (plan.reactive_kvar[step] and not on):
            yield "output", name, step
        elif kw < engine.min_kw * on - _NOISE:
            yield "min_load", name, step
        kw = max(kw, engine.min_kw * on)
        most_kw = max(engine.ramp_kw_per_hour * hours, engine.min_kw * (on != was_on))
        ramped = before_kw is not None and not ordered[step] and state.authority is Authority.SETPOINT
        if ramped and not state.shares_load and _outside(kw - (before_kw or 0), -most_kw, most_kw):
            yield "ramp", name, step
        if state.shares_load and state.authority is Authority.WATCH and present[step] and on != bool(state.running):
            yield "manual", name, step
        before_kw, was_on = kw, on
    if state.authority is not Authority.WATCH:
        yield from _run_times(inputs, name, engine, running, ordered)


def _run_times(
    inputs: IslandInputs, name: str, engine: Engine, running: list[bool], ordered: list[bool]
) -> Iterator[Breach]:
    state, hours = inputs.state(name), inputs.horizon.step_hours
    was_on, step = bool(state.running), 0
    spell_hours = math.inf if state.running is None or state.hours_in_state is None else state.hours_in_state
    for on, spell in groupby(running):
        length = len(list(spell))
        if on != was_on:
            if spell_hours < (engine.min_up_hours if was_on else engine.min_down_hours) - 1e-6 and not ordered[step]:
                yield "minimum_up_time" if was_on else "minimum_down_time", name, step
            spell_hours = 0
        for idle in range(length if engine.must_run and not on else 0):
            if not ordered[step + idle] and spell_hours + idle * hours >= engine.min_down_hours:
                yield "must_run", name, step + idle
        was_on, spell_hours, step = on, spell_hours + length * hours, step + length


def _load_sharing(inputs: IslandInputs, schedule: Schedule) -> Iterator[Breach]:
    sets = {n: a for n, a in inputs.island.assets.items() if isinstance(a, Engine) and inputs.state(n).shares_load}
    for step in range(inputs.horizon.steps):
        on_line = {n: schedule.assets[n].power_kw[step] for n in sets if (schedule.assets[n].running or [])[step]}
        rated_kw = sum(sets[name].rated_kw for name in on_line)
        for name, kw in on_line.items():
            if _outside(kw - sum(on_line.values()) * sets[name].rated_kw / rated_kw, 0, 0):
                yield "load_sharing", name, step


def _spinning(inputs: IslandInputs, schedule: Schedule) -> Iterator[Breach]:
    security, assets = inputs.island.security, inputs.island.assets
    present, import_kw = {name: inputs.in_service(name) for name in assets}, schedule.import_kw
    lent_kw = sum(security.reserve_for_kw.get(name, 0) for name in inputs.connections)
    responsive = {n for n in assets if inputs.state(n).authority is Authority.SETPOINT or inputs.state(n).shares_load}
    # The charge is rounded in the plan.
    noise_kw = _NOISE + 1e-4 * sum(a.max_kw for a in assets.values() if isinstance(a, Engine | Storage))
    for step in range(inputs.horizon.steps):
        wanted_kw, output_kw, headroom_kw = security.reserve_kw + lent_kw, {}, {}
        for name, asset in assets.items():
            plan = schedule.assets[name]
            if not present[name][step] or (plan.running and not plan.running[step]):
                continue
            if isinstance(asset, Load):
                wanted_kw += security.reserve_load_fraction * inputs.forecast_kw[name][step]
            elif isinstance(asset, Renewable):
                output_kw[name] = plan.power_kw[step]
                wanted_kw += security.reserve_renewable_fraction * output_kw[name]
            elif isinstance(asset, Engine | Storage):
                output_kw[name] = plan.power_kw[step]
                most_kw = _lasting_kw(inputs, name, plan, step, security.reserve_minutes / 60)
                if isinstance(asset, Storage) and not (asset.ANSWERS_AT_ONCE or asset.grid_forming):
                    most_kw = min(most_kw, max(output_kw[name], 0))
                headroom_kw[name] = most_kw - output_kw[name] if name in responsive else 0.0
            elif isinstance(asset, DumpLoad):
                headroom_kw[name] = -plan.power_kw[step]
            elif not isinstance(asset, FlexibleLoad):
                assert_never(asset)
        spare_kw = sum(headroom_kw.values()) + _borrowed_kw(inputs, import_kw[step], step) + noise_kw
        if (security.holds_reserve or lent_kw) and spare_kw < wanted_kw:
            yield "reserve", "security", step
        if security.cover_largest_unit and any(spare_kw - headroom_kw.get(n, 0) < kw for n, kw in output_kw.items()):
            yield "largest_unit", "security", step


def _borrowed_kw(inputs: IslandInputs, import_kw: float, step: int) -> float:
    total_kw = 0.0
    for name, cable in inputs.connections.items():
        inflow_kw = 0.0 if cable.beyond_kw is None else max(import_kw + cable.beyond_kw[step], 0)
        stated_kw = inputs.island.security.reserve_from_kw.get(name, 0) * cable.lends_reserve
        total_kw += min(stated_kw, max(cable.rating_kw - inflow_kw, 0))
    return total_kw


def _security(inputs: IslandInputs, schedule: Schedule) -> Iterator[Breach]:
    security, assets, horizon = inputs.island.security, inputs.island.assets, inputs.horizon
    present = {name: inputs.in_service(name) for name in assets}
    loads = [
        (load, inputs.forecast_kw[name] * present[name]) for name, load in assets.items() if isinstance(load, Load)
    ]
    critical_kw = [sum(load.critical_fraction * kw[step] for load, kw in loads) for step in range(horizon.steps)]
    for step in range(horizon.steps):
        forming_kw = backup_kw = lasting_kw = 0.0
        for name, asset in assets.items():
            plan = schedule.assets[name]
            if isinstance(asset, Engine | Storage) and present[name][step] and (not plan.running or plan.running[step]):
                forming_kw += asset.max_kw * asset.grid_forming
                backup_kw += asset.max_kw
                lasting_kw += _lasting_kw(inputs, name, plan, step, security.ride_through_hours or 1)
        peak_kw, mean_kw = _outage_demand_kw(critical_kw[step:], security.ride_through_hours, horizon.step_hours)
        for limit, margin_kw in (
            ("grid_forming", forming_kw - security.min_grid_forming_kw),
            ("ride_through", min(backup_kw - peak_kw, lasting_kw - mean_kw)),
        ):
            if margin_kw < -_NOISE - 1e-4 * backup_kw:  # the charge is rounded in the plan
                yield limit, "security", step


def _lasting_kw(inputs: IslandInputs, name: str, plan: AssetPlan, step: int, hours: float) -> float:
    asset = inputs.island.assets[name]
    assert isinstance(asset, Engine | Storage)
    if isinstance(asset, Engine):
        return asset.max_kw
    total_kw = 0.0
    for part, store in asset.stores.items():
        soc = [inputs.state(name).soc[part], *_store_plans(plan)[part].soc]
        kept = (1 - store.self_discharge_per_day) ** ((step + 1) * inputs.horizon.step_hours / 24)
        usable_kwh = (min(soc[step : step + 2]) - min(store.min_soc, soc[0]) * kept) * store.capacity_kwh
        total_kw += min(store.rated_kw, usable_kwh * store.discharge_efficiency / hours)
    return min(total_kw, asset.max_kw)


def _outage_demand_kw(ahead_kw: list[float], outage_hours: float, step_hours: float) -> tuple[float, float]:
    peak_kw = energy_kwh = 0.0
    for step in range(math.ceil(outage_hours / step_hours - 1e-9)):
        kw = ahead_kw[min(step, len(ahead_kw) - 1)]
        peak_kw, energy_kwh = max(peak_kw, kw), energy_kwh + kw * min(step_hours, outage_hours - step * step_hours)
    return peak_kw, energy_kwh / (outage_hours or 1)
