"""What given powers cost, by the exact formulas. Plans, baselines and measured days are all costed here."""

import numpy as np
from msgspec.structs import replace

from edge_runtime.config.assets import Engine, FlexibleLoad, Load, Renewable, Storage, Store
from edge_runtime.dispatch.inputs import IslandInputs
from edge_runtime.dispatch.schedule import AssetPlan, StorePlan, rounded
from edge_runtime.series.horizon import Array


def cost_asset(
    inputs: IslandInputs,
    name: str,
    power_kw: Array,
    reactive_kvar: Array,
    running: Array | None = None,
    store_kw: dict[str, Array] | None = None,
) -> AssetPlan:
    """Without `running`, an engine runs when it gives anything. Without `store_kw`, the battery does all."""
    asset, hours = inputs.island.assets[name], inputs.horizon.step_hours
    plan = AssetPlan(kind=asset.kind, power_kw=rounded(power_kw), reactive_kvar=rounded(reactive_kvar), cost=[])
    if isinstance(asset, Engine):
        on = (power_kw > 1e-6) | (abs(reactive_kvar) > 1e-6) if running is None else running > 0.5
        return _engine(plan, asset, power_kw, on.astype(float), bool(inputs.state(name).running), hours)
    if isinstance(asset, Storage):
        return _storage(plan, asset, store_kw or {"battery": power_kw}, inputs.state(name).soc, hours)
    if isinstance(asset, FlexibleLoad):
        return replace(plan, cost=rounded(_missed_kwh(inputs, name, -power_kw) * (asset.shed_cost_per_kwh or 0)))
    forecast_kw = inputs.forecast_kw[name] * inputs.in_service(name)
    if isinstance(asset, Load):
        cost = np.maximum(forecast_kw + power_kw, 0) * hours * (asset.shed_cost_per_kwh or 0)
    else:
        assert isinstance(asset, Renewable)
        forecast_kw, cost = np.clip(forecast_kw, 0, asset.max_kw), power_kw * hours * asset.unit_cost_per_kwh
    return replace(plan, cost=rounded(cost), forecast_kw=rounded(forecast_kw))


def grid_bill(import_kw: Array, buy_price: Array, sell_price: Array, step_hours: float) -> Array:
    return np.where(import_kw > 0, buy_price, sell_price) * import_kw * step_hours


def wear_cost(store: Store, power_kw: Array, soc: Array, hours: float) -> Array:
    """`soc` is the charge at the end of each step."""
    charge_cost, discharge_cost = store.ac_costs_per_kwh
    per_kwh = np.where(power_kw > 0, discharge_cost, charge_cost) * (1 + store.wear_beta * abs(soc - 0.5))
    cost: Array = per_kwh * abs(power_kw) * hours
    return cost


def _engine(plan: AssetPlan, engine: Engine, power_kw: Array, on: Array, was_on: bool, hours: float) -> AssetPlan:
    starts = np.diff(on, prepend=was_on) > 0
    cost = engine.cost_per_hour(power_kw) * on * hours + starts * engine.start_cost
    plan = replace(plan, cost=rounded(cost), running=(on > 0).tolist())
    if not engine.fuel:
        return plan
    fuel = engine.fuel_per_hour(power_kw) * on * hours
    return replace(plan, fuel=rounded(fuel), fuel_unit=engine.fuel_unit, co2_kg=rounded(fuel * engine.co2_kg_per_unit))


def _storage(
    plan: AssetPlan, storage: Storage, store_kw: dict[str, Array], initial_soc: dict[str, float], hours: float
) -> AssetPlan:
    stores, cost = {}, np.zeros(len(plan.power_kw))
    for part, store in storage.stores.items():
        power_kw = store_kw.get(part, np.zeros(len(cost)))
        soc = initial_soc[part] + store.soc_change(power_kw, hours).cumsum()
        stores[part] = StorePlan(power_kw=rounded(power_kw), soc=rounded(soc))
        cost += wear_cost(store, power_kw, soc, hours)
    return replace(plan, cost=rounded(cost), soc=stores["battery"].soc, stores=stores if len(stores) > 1 else None)


def _missed_kwh(inputs: IslandInputs, name: str, drawn_kw: Array) -> Array:
    """The energy that each window went without, put on its last step."""
    duties, missed_kwh = inputs.duties(name), np.zeros(len(drawn_kw))
    open_share = np.maximum(sum(duty.share for duty in duties), 1e-9)
    for duty in duties:
        taken_kwh = drawn_kw @ (duty.share / open_share) * inputs.horizon.step_hours
        missed_kwh[np.flatnonzero(duty.share)[-1]] += max(duty.energy_kwh - taken_kwh, 0)
    return missed_kwh
