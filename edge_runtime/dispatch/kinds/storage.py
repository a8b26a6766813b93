"""A battery, or a vessel with its stores: energy kept from step to step, at a loss and with wear."""

import numpy as np
from msgspec.structs import replace

from edge_runtime.config.assets import Storage, Store
from edge_runtime.dispatch.inputs import Authority, Mask
from edge_runtime.dispatch.kinds.inverter import add_reactive
from edge_runtime.dispatch.part import Context, Part, StorePart
from edge_runtime.dispatch.schedule import AssetPlan, StorePlan, rounded
from edge_runtime.series.horizon import Array


def add_storage(context: Context, name: str, storage: Storage) -> Part:
    model, inputs = context.model, context.inputs
    state = inputs.state(name)
    usable = inputs.in_service(name) & (state.authority is Authority.SETPOINT)
    held_kw = np.clip(inputs.held_kw(name), -storage.max_kw, storage.max_kw)
    stores = {
        part: _add_store(context, store_name(name, part), store, state.soc[part], usable, held_kw)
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


def _add_store(context: Context, name: str, store: Store, soc: float, usable: Mask, held_kw: Array) -> StorePart:
    model, penalties, size_kwh = context.model, context.penalties, store.capacity_kwh
    charge_cost, discharge_cost = store.ac_costs_per_kwh
    charge = model.variable(0, store.rated_kw * (usable & ~(held_kw >= 0)), cost=charge_cost)
    model.break_ties(charge * penalties.nudge)  # curtail rather than cycle for nothing
    discharge = model.variable(0, store.rated_kw * (usable & ~(held_kw <= 0)), cost=discharge_cost)
    stored = model.variable(min(store.min_soc, soc) * size_kwh, max(store.max_soc, soc) * size_kwh)
    gain = charge * store.charge_efficiency - discharge / store.discharge_efficiency
    model.require_equal(stored.change(since=soc * size_kwh), gain * model.step_hours)
    part = StorePart(store, charge, discharge, stored, soc * size_kwh, usable)
    _work_back_into_band(context, name, part)
    _value_final_charge(context, name, part)
    if store.wear_beta:
        _add_wear(context, part)
    return part


def _work_back_into_band(context: Context, name: str, part: StorePart) -> None:
    model, store = context.model, part.store
    for side, edge_soc in ((-1, store.min_soc), (1, store.max_soc)):
        edge_kwh = edge_soc * store.capacity_kwh
        if (initial_kwh := side * (part.initial_kwh - edge_kwh)) > 0:
            outside = model.slack("charge_band", name, initial_kwh, context.penalties.recovery, "kWh")
            model.require((part.stored - edge_kwh) * side - outside, high=0)
            model.require(outside.change(since=initial_kwh), high=0)  # ground once won is not given up


def _value_final_charge(context: Context, name: str, part: StorePart) -> None:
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
    plan: AssetPlan, storage: Storage, store_kw: dict[str, Array], initial_soc: dict[str, float], hours: float
) -> AssetPlan:
    stores, cost = {}, np.zeros(len(plan.power_kw))
    for part, store in storage.stores.items():
        power_kw = store_kw.get(part, np.zeros(len(cost)))
        soc = initial_soc[part] + store.soc_change(power_kw, hours).cumsum()
        stores[part] = StorePlan(power_kw=rounded(power_kw), soc=rounded(soc))
        cost += wear_cost(store, power_kw, soc, hours)
    return replace(plan, cost=rounded(cost), soc=stores["battery"].soc, stores=stores if len(stores) > 1 else None)


def wear_cost(store: Store, power_kw: Array, soc: Array, hours: float) -> Array:
    """`soc` is the charge at the end of each step."""
    charge_cost, discharge_cost = store.ac_costs_per_kwh
    per_kwh = np.where(power_kw > 0, discharge_cost, charge_cost) * (1 + store.wear_beta * abs(soc - 0.5))
    cost: Array = per_kwh * abs(power_kw) * hours
    return cost
