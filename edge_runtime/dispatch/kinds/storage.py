"""A store of any kind, or a vessel with several: energy kept from step to step, at a loss and with wear."""

from itertools import accumulate

import numpy as np
from msgspec.structs import replace

from edge_runtime.config.assets import Storage, Store
from edge_runtime.dispatch.hedges import put_off_bid
from edge_runtime.dispatch.inputs import Authority, IslandInputs, Mask
from edge_runtime.dispatch.kinds.inverter import add_reactive
from edge_runtime.dispatch.part import Context, Part, StorePart
from edge_runtime.dispatch.schedule import AssetPlan, StorePlan, rounded
from edge_runtime.dispatch.water_value import ValueCurve, worth_along
from edge_runtime.series.horizon import Array

_VALUE_PIECES = 16


def add_storage(context: Context, name: str, storage: Storage) -> Part:
    model, inputs = context.model, context.inputs
    state = inputs.state(name)
    usable = inputs.in_service(name) & (state.authority is Authority.SETPOINT)
    held_kw = np.clip(inputs.held_kw(name), *storage.power_range_kw)
    stores = {
        part: _add_store(
            context, store_name(name, part), store, state.soc[part], usable, held_kw, inputs.inflow_kw(name)
        )
        for part, store in storage.stores.items()
    }
    power = sum((part.discharge - part.charge for part in stores.values()), model.zero)
    if (held := ~np.isnan(held_kw)).any():
        # A store that runs full or empty cannot keep to a hold.
        wanted_kw = np.nan_to_num(held_kw)
        short = model.slack("hold", name, abs(wanted_kw), 2 * context.penalties.firm)
        model.require_equal(power + short * np.sign(wanted_kw), wanted_kw, where=held)
    return Part(power, add_reactive(context, name, storage, power, two_way=True), stores=stores)


def store_name(asset: str, part: str) -> str:
    return asset if part == "battery" else f"{asset}.{part}"


def _add_store(
    context: Context, name: str, store: Store, soc: float, usable: Mask, held_kw: Array, inflow_kw: Array
) -> StorePart:
    model, penalties, size_kwh = context.model, context.penalties, store.capacity_kwh
    charge_cost, discharge_cost = store.ac_costs_per_kwh
    charge = model.variable(0, store.max_charge_kw * (usable & ~(held_kw >= 0)), cost=charge_cost)
    model.break_ties(charge * penalties.nudge)  # curtail rather than cycle for nothing
    discharge = model.variable(0, store.rated_kw * (usable & ~(held_kw <= 0)), cost=discharge_cost)
    floor_kwh = (
        min(store.min_soc, soc) * size_kwh * store.kept_after(model.step_hours * np.arange(1.0, model.steps + 1))
    )
    stored = model.variable(floor_kwh, max(store.max_soc, soc) * size_kwh)
    gain = charge * store.charge_efficiency - discharge / store.discharge_efficiency
    if inflow_kw.any():
        spilt = model.variable(0, inflow_kw)
        model.break_ties(spilt * np.linspace(2 * penalties.nudge, penalties.nudge, model.steps))  # only when it is full
        gain += inflow_kw - spilt
    kept = stored.earlier(before=soc * size_kwh) * store.kept_after(model.step_hours)
    model.require_equal(stored - kept, gain * model.step_hours)
    part = StorePart(store, charge, discharge, stored, soc * size_kwh, floor_kwh, usable)
    if store.has_min_power:
        _keep_min_power(context, part)
    _work_back_into_band(context, name, part)
    if curve := _learnt_curve(context.inputs, name, store):
        _value_by_curve(context, part, curve, float(inflow_kw.sum()))
    else:
        _meet_final_charge(context, name, part)
    if store.wear_beta:
        _add_wear(context, part)
    return part


def _keep_min_power(context: Context, part: StorePart) -> None:
    model, store, modes = context.model, part.store, context.model.zero
    for power, least_kw, most_kw in (
        (part.charge, store.min_charge_kw, store.max_charge_kw),
        (part.discharge, store.min_discharge_kw, store.rated_kw),
    ):
        running = model.switch(0, part.usable, most_kw)
        model.break_ties(running * (context.penalties.nudge * most_kw))
        model.require(power - running * least_kw, low=0)
        model.require(power - running * most_kw, high=0)
        modes += running
    model.require(modes, high=1)


def _work_back_into_band(context: Context, name: str, part: StorePart) -> None:
    model, store = context.model, part.store
    for side, edge_soc in ((-1, store.min_soc), (1, store.max_soc)):
        edge_kwh = edge_soc * store.capacity_kwh
        if side < 0 and store.self_discharge_per_day:
            below = model.slack("charge_band", name, edge_kwh - part.floor_kwh, context.penalties.recovery, "kWh")
            model.require(part.stored + below, low=edge_kwh)
        elif (initial_kwh := side * (part.initial_kwh - edge_kwh)) > 0:
            outside = model.slack("charge_band", name, initial_kwh, context.penalties.recovery, "kWh")
            model.require((part.stored - edge_kwh) * side - outside, high=0)
            model.require(outside.change(since=initial_kwh), high=0)  # ground once won is not given up


def _learnt_curve(inputs: IslandInputs, name: str, store: Store) -> ValueCurve | None:
    return inputs.water_values.curves.get(name) if inputs.water_values and not store.states_its_end else None


def _value_by_curve(context: Context, part: StorePart, curve: ValueCurve, inflow_kw: float) -> None:
    """The pieces span only the charge that the plan can reach, so a store of weeks gets as fine a curve as any.

    They borrow the columns of the last steps. No load is shed for them.
    """
    model, store = context.model, part.store
    hours, count = model.steps * model.step_hours, min(_VALUE_PIECES, model.steps)
    lowest_kwh = part.initial_kwh * store.kept_after(hours) - store.rated_kw * hours / store.discharge_efficiency
    highest_kwh = (
        part.initial_kwh + store.max_charge_kw * store.charge_efficiency * hours + inflow_kw * model.step_hours
    )
    low_kwh = max(lowest_kwh, float(part.floor_kwh[-1]))
    edges_kwh = np.linspace(low_kwh, max(min(highest_kwh, store.band_kwh[1]), low_kwh), count + 1)
    worth = np.minimum(curve.means(edges_kwh), context.penalties.wish * store.discharge_efficiency)
    widths_kwh, worth = (np.pad(values, (model.steps - count, 0)) for values in (np.diff(edges_kwh), worth))
    pieces = model.variable(0, widths_kwh, cost=-worth / model.step_hours)
    model.require_total(part.stored * model.last_step - pieces, low_kwh, np.inf)


def _meet_final_charge(context: Context, name: str, part: StorePart) -> None:
    model, store, penalties = context.model, part.store, context.penalties
    target_kwh, last = store.target_soc * store.capacity_kwh, model.last_step
    if store.final_soc is not None and context.inputs.firm_final_soc:
        penalty = penalties.firm / store.charge_efficiency
    else:
        penalty = penalties.wish * store.discharge_efficiency
    short = model.slack("final_charge", name, last * target_kwh, penalty / model.step_hours, "kWh")
    model.require(part.stored + short, low=target_kwh, where=last)
    model.add_cost(part.stored * (last * -store.final_value_per_kwh / model.step_hours))


def _add_wear(context: Context, part: StorePart) -> None:
    """Wear adds beta * |soc - 0.5| * (cost of throughput). That product is not convex: use its tangent."""
    model, store = context.model, part.store
    charge_cost, discharge_cost = store.ac_costs_per_kwh
    throughput_cost = part.charge * charge_cost + part.discharge * discharge_cost
    off_half = part.stored / store.capacity_kwh - 0.5
    distance = model.variable(0, store.capacity_kwh / 2) / store.capacity_kwh
    model.require(distance - off_half, low=0)
    model.require(distance + off_half, low=0)
    if context.reference is None:
        mean_distance = float(abs(np.linspace(store.min_soc, store.max_soc) - 0.5).mean())
        model.add_cost(throughput_cost * (store.wear_beta * mean_distance))
    else:
        model.add_cost(throughput_cost * (store.wear_beta * abs(off_half.value(context.reference))))
        model.add_cost(distance * (store.wear_beta * throughput_cost.value(context.reference)))


def cost_storage(
    plan: AssetPlan, inputs: IslandInputs, name: str, storage: Storage, store_kw: dict[str, Array]
) -> AssetPlan:
    stores, cost, hours = {}, np.zeros(len(plan.power_kw)), inputs.horizon.step_hours
    for part, store in storage.stores.items():
        power_kw = store_kw.get(part, np.zeros(len(cost)))
        soc = _course_of_charge(store, inputs.state(name).soc[part], power_kw, inputs.inflow_kw(name), hours)
        stores[part] = StorePlan(power_kw=rounded(power_kw), soc=rounded(soc))
        cost += wear_cost(store, power_kw, soc, hours)
    return replace(plan, cost=rounded(cost), soc=stores["battery"].soc, stores=stores if len(stores) > 1 else None)


def _course_of_charge(store: Store, soc: float, power_kw: Array, inflow_kw: Array, hours: float) -> Array:
    gains = store.soc_change(power_kw, hours) + inflow_kw * hours / store.capacity_kwh
    kept, spills_at = store.kept_after(hours), max(store.max_soc, soc) if inflow_kw.any() else np.inf
    course = accumulate(gains.tolist(), lambda before, gain: min(before * kept + gain, spills_at), initial=soc)
    return np.array(list(course)[1:])


def with_worth(plan: AssetPlan, inputs: IslandInputs, name: str, storage: Storage, prices: Array) -> AssetPlan:
    """Adds what its stored energy is worth at the plan's prices, by which the control cycle dispatches it."""
    store, (low_kwh, high_kwh) = storage.battery, storage.battery.band_kwh
    target = ValueCurve(
        np.array([low_kwh, store.target_soc * store.capacity_kwh, high_kwh]),
        np.array([np.inf, store.final_value_per_kwh]),
    )
    stored_kwh, usable = np.array(plan.soc) * store.capacity_kwh, inputs.in_service(name).astype(float)
    end, hours = _learnt_curve(inputs, name, store) or target, inputs.horizon.step_hours
    worth = worth_along(store, stored_kwh, prices, usable, inputs.inflow_kw(name), end, hours)
    bid = None if store.final_soc is None else put_off_bid(inputs, store.bids(worth)[0], float(np.median(prices)))
    return replace(plan, worth_per_kwh=rounded(worth), charging_bid=None if bid is None else rounded(bid))


def wear_cost(store: Store, power_kw: Array, soc: Array, hours: float) -> Array:
    """`soc` is the charge at the end of each step."""
    charge_cost, discharge_cost = store.ac_costs_per_kwh
    per_kwh = np.where(power_kw > 0, discharge_cost, charge_cost) * (1 + store.wear_beta * abs(soc - 0.5))
    cost: Array = per_kwh * abs(power_kw) * hours
    return cost
