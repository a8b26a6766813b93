"""The lower layer: an island's schedule at its price, step after step, as in the paper's section 4.

The paper's cost is that of one step, and ramps and stored energy enter as bounds that the step before leaves behind.
What it has no model for (on/off rules, reserves, flexible loads, holds) is mended afterwards by the least change.
"""

from dataclasses import dataclass
from typing import assert_never

import numpy as np

from edge_runtime.config.assets import Asset, DumpLoad, Engine, FlexibleLoad, Load, Renewable, Storage
from edge_runtime.dispatch.check import check_schedule
from edge_runtime.dispatch.inputs import IslandInputs
from edge_runtime.dispatch.island_model import IslandModel, build_model, read_schedule
from edge_runtime.dispatch.part import StorePart
from edge_runtime.dispatch.problem import SolverFailure
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.paper_method.lagrangian import dispatch
from edge_runtime.paper_method.price_taker import best_schedule, import_prices
from edge_runtime.series.horizon import Array


@dataclass
class _Device:
    """One variable of the SCED, by step. Its power is `sign` times its column of the island's model."""

    columns: list[int]
    cost: Array
    curvature: float = 0.0
    sign: float = 1.0
    ramp_kw: float = np.inf
    before_kw: float | None = None


def schedule_at_price(inputs: IslandInputs, price: Array, base_price: float) -> Schedule:
    model = build_model(inputs, base_price)
    draft = _step_through(model, price, base_price)
    schedule = read_schedule(model, draft)
    if not check_schedule(inputs, schedule) and not _sheds_critical_load(inputs, schedule):
        return schedule
    steps = inputs.horizon.steps
    imports = import_prices(price, price, base_price, kvar=np.zeros(steps) + schedule.import_kvar)
    return best_schedule(model, imports, nearest=(draft, base_price))


def _sheds_critical_load(inputs: IslandInputs, schedule: Schedule) -> bool:
    """The paper gives a load one price, and so knows no critical part."""
    for name, load in inputs.island.assets.items():
        if isinstance(load, Load) and load.critical_fraction:
            plan = schedule.assets[name]
            if (np.negative(plan.power_kw) < load.critical_fraction * np.array(plan.forecast_kw) - 1e-3).any():
                return True
    return False


def _step_through(model: IslandModel, price: Array, base_price: float) -> Array:
    """Returns a solution of the island's model, with only the assets' own columns filled in."""
    problem, inputs = model.problem, model.inputs
    hours, solution = inputs.horizon.step_hours, np.zeros(len(problem.low))
    devices, stores = _devices(model, price), [_Store(part, model) for part in model.stores]
    demand_kw = -sum(part.power.value(solution) for part in model.parts.values())
    sign, curvature = np.array([[d.sign, d.curvature] for d in devices]).reshape(-1, 2).T
    unit_kw = max((problem.high[device.columns].max() for device in devices), default=0) or 1.0
    for step in range(inputs.horizon.steps):
        low, high = problem.low.copy(), problem.high.copy()
        for store in stores:
            store.bound(step, low, high)
        columns = np.array([device.columns[step] for device in devices], np.intp)
        ends = np.array([low[columns], high[columns]])
        for number, device in enumerate(devices):
            if device.before_kw is not None:
                reach = device.before_kw - device.ramp_kw, device.before_kw + device.ramp_kw
                ends[:, number] = np.clip(reach, *ends[:, number])
        cost = np.array([device.cost[step] for device in devices]) * sign / base_price
        low_pu, high_pu = np.sort(ends * sign / unit_kw, axis=0)
        demand = float(np.asarray(demand_kw)[step]) / unit_kw
        power = dispatch(cost, curvature * unit_kw / base_price, low_pu, high_pu, price[step] / base_price, demand)
        solution[columns] = power * sign * unit_kw
        for device, column in zip(devices, columns, strict=True):
            device.before_kw = solution[column]
        for store in stores:
            store.advance(step, solution, hours)
    for part in model.parts.values():
        if part.running:
            switches = part.running.columns
            solution[switches] = problem.switch_kw[switches] * (part.power.value(solution) > 1e-6)
    return solution


def unknown_to_the_paper(asset: Asset) -> str:
    """What the method would have to model for this asset, and does not."""
    stores = asset.stores.values() if isinstance(asset, Storage) else ()
    if any(store.has_min_power or store.self_discharge_per_day or asset.series_keys for store in stores):
        return "minimum power, self-discharge or inflow"
    return "dump load" * isinstance(asset, DumpLoad)


def _devices(model: IslandModel, price: Array) -> list[_Device]:
    inputs, costs, devices = model.inputs, model.problem.cost, []
    for name, part in model.parts.items():
        asset = inputs.island.assets[name]
        if isinstance(asset, Engine):
            # The parabola through its cost at no load, half load and full load.
            idle, half, full = asset.cost_per_hour(np.array([0, 0.5, 1]) * asset.max_kw)
            bend = max(4 * (idle - 2 * half + full) / asset.max_kw**2, 0)
            slope = (full - idle) / asset.max_kw - bend * asset.max_kw / 2
            ramp_kw, now_kw = asset.ramp_kw_per_hour * inputs.horizon.step_hours, inputs.state(name).power_kw
            devices.append(_Device(part.power.columns.tolist(), 0 * price + slope, bend, 1.0, ramp_kw, now_kw))
        elif lacks := unknown_to_the_paper(asset):
            raise SolverFailure(f"the published method has no {lacks}, as {name} needs")
        elif isinstance(asset, Load | Renewable):  # a load's variable is what it sheds
            devices.append(_Device(part.power.columns.tolist(), costs[part.power.columns]))
        elif not isinstance(asset, Storage | FlexibleLoad | DumpLoad):
            assert_never(asset)
        for held in part.stores.values():
            store, worth = held.store, _worth_per_kwh(held, model, price)
            charging = costs[held.charge.columns] - worth * store.charge_efficiency
            discharging = costs[held.discharge.columns] + worth / store.discharge_efficiency
            devices.append(_Device(held.charge.columns.tolist(), charging, sign=-1.0))
            devices.append(_Device(held.discharge.columns.tolist(), discharging))
    return devices


def _worth_per_kwh(part: StorePart, model: IslandModel, price: Array) -> float:
    """The multiplier of the final charge: the least worth of a stored kWh at which the day puts back what it takes.

    The paper has none, but pays a store to charge. With wear a cost both ways, a store would never charge without it.
    """
    store, problem = part.store, model.problem
    charge, discharge = part.charge.columns, part.discharge.columns
    thresholds = np.append(
        (price + problem.cost[charge]) / store.charge_efficiency,
        (price - problem.cost[discharge]) * store.discharge_efficiency,
    )
    # As the worth passes a threshold, that step starts to charge or stops discharging.
    spent_kw = problem.high[discharge] / store.discharge_efficiency
    order, gains_kw = np.argsort(thresholds), np.append(problem.high[charge] * store.charge_efficiency, spent_kw)
    net_kwh = (gains_kw[order].cumsum() - spent_kw.sum()) * model.inputs.horizon.step_hours
    enough = net_kwh >= store.target_soc * store.capacity_kwh - part.initial_kwh - 1e-6
    worth = thresholds[order[enough.argmax() if enough.any() else -1]]
    return float(max(worth + 1e-4 * abs(worth), store.final_value_per_kwh))


class _Store:
    """Turns a store's energy limits into bounds on this step's power."""

    def __init__(self, part: StorePart, model: IslandModel) -> None:
        self._part, self._stored_kwh, self._hours = part, part.initial_kwh, model.inputs.horizon.step_hours
        store, problem = part.store, model.problem
        gains_kwh = problem.high[part.charge.columns] * store.charge_efficiency * self._hours
        still_kwh = gains_kwh.sum() - gains_kwh.cumsum()
        # The floor rises at the end, so that the final charge stays within reach.
        self._floor_kwh = np.maximum(
            problem.low[part.stored.columns], store.target_soc * store.capacity_kwh - still_kwh
        )
        self._ceiling_kwh = problem.high[part.stored.columns]

    def bound(self, step: int, low: Array, high: Array) -> None:
        part, store = self._part, self._part.store
        charge, discharge = part.charge.columns[step], part.discharge.columns[step]
        spare_kw = (self._stored_kwh - self._floor_kwh[step]) / self._hours
        room_kw = max(self._ceiling_kwh[step] - self._stored_kwh, 0) / self._hours
        high[charge] = min(high[charge], room_kw / store.charge_efficiency)
        low[charge] = min(max(-spare_kw, 0) / store.charge_efficiency, high[charge])
        high[discharge] = min(high[discharge], max(spare_kw, 0) * store.discharge_efficiency)

    def advance(self, step: int, solution: Array, hours: float) -> None:
        part = self._part
        power_kw = solution[part.discharge.columns[step]] - solution[part.charge.columns[step]]
        self._stored_kwh += part.store.soc_change(power_kw, hours) * part.store.capacity_kwh
