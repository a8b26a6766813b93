"""The merit order: each asset's power and headroom, and the sharing of a forecast error among them by cost."""

import math
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from edge_runtime.config.assets import Engine, FlexibleLoad, Load, Renewable, Storage, Store
from edge_runtime.config.assets.loads import Consumer
from edge_runtime.control.plant.asset_monitor import AssetMonitor
from edge_runtime.dispatch.schedule import AssetPlan

_PROBE = 0.05  # of the rating: how far a limit is raised to find what a renewable has left
_DOUBT = 0.05  # of a load's forecast: a planned shortfall below this may well not come
_LAST_RESORT = 1e12


@dataclass(slots=True, kw_only=True)
class Offer:
    """Positive power feeds the island. An asset that cannot be moved has `low_kw == high_kw`."""

    power_kw: float
    low_kw: float
    high_kw: float
    up_cost: float = 0.0  # of a kWh more; the cheapest goes up first
    down_saving: float = 0.0  # of a kWh less; the dearest comes down first
    running: bool | None = None
    store_kw: dict[str, float] = field(default_factory=dict)  # a vessel's stores other than its battery
    potential_kw: float = math.inf
    note: str = ""  # why it departs from the plan, if it does
    moved_kw: float = 0.0

    @classmethod
    def fixed(cls, power_kw: float, note: str = "", running: bool | None = None) -> "Offer":
        return cls(power_kw=power_kw, low_kw=power_kw, high_kw=power_kw, note=note, running=running)


@dataclass(frozen=True, slots=True)
class AssetTarget:
    """One asset's part of the plan at this moment."""

    plan: AssetPlan
    step: int
    prices: list[float]
    step_hours: float
    cycle_hours: float
    held_kw: float | None = None  # by the operator

    @property
    def power_kw(self) -> float:
        return self.plan.power_kw[self.step] if self.held_kw is None else self.held_kw

    @property
    def forecast_kw(self) -> float:
        return self.plan.forecast_kw[self.step] if self.plan.forecast_kw else abs(self.plan.power_kw[self.step])

    @property
    def held_down(self) -> bool:
        """Whether the plan curtails a renewable or sheds a load."""
        return self.held_kw is not None or self.forecast_kw - abs(self.power_kw) > 1e-3 * self.forecast_kw + 1e-6


def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def charge_guard_kw(store: Store, soc: float, hours: float) -> tuple[float, float]:
    """The powers that keep the charge within its band until the next cycle. Outside the band, only those toward it."""
    whole_kw = store.capacity_kwh / hours
    charge_kw = max(store.max_soc - soc, 0) * whole_kw / store.charge_efficiency
    discharge_kw = max(soc - store.min_soc, 0) * whole_kw * store.discharge_efficiency
    return -min(charge_kw, store.rated_kw), min(discharge_kw, store.rated_kw)


def offer_storage(monitor: AssetMonitor, storage: Storage, target: AssetTarget) -> Offer:
    """On a vessel, only the battery takes up errors."""
    guards = {
        name: charge_guard_kw(store, monitor.soc[name], target.cycle_hours) for name, store in monitor.stores.items()
    }
    planned = target.plan.stores or {}
    wanted_kw, others_kw = target.power_kw, {}
    for name in guards.keys() - {"battery"}:
        share_kw = planned[name].power_kw[target.step] if name in planned else 0.0
        others_kw[name] = clamp(share_kw, *guards[name])
    rest_kw, limit_kw = sum(others_kw.values()), storage.max_kw
    low_kw, high_kw = (clamp(rest_kw + bound_kw, -limit_kw, limit_kw) for bound_kw in guards["battery"])
    offer = Offer(power_kw=clamp(wanted_kw, low_kw, high_kw), low_kw=low_kw, high_kw=high_kw, store_kw=others_kw)
    if abs(offer.power_kw - wanted_kw) > 1e-3 * limit_kw:
        edge = "floor" if wanted_kw > offer.power_kw else "ceiling"
        offer.note = f"its charge, {monitor.soc['battery']:.0%}, is at its {edge}"
    battery = monitor.stores["battery"]
    worth, (charge_cost, discharge_cost) = stored_worth(battery, target), battery.ac_costs_per_kwh
    selling, buying = (
        worth / battery.discharge_efficiency + discharge_cost,
        worth * battery.charge_efficiency - charge_cost,
    )
    offer.up_cost = buying if offer.power_kw < 0 else selling
    offer.down_saving = selling if offer.power_kw > 0 else buying
    return offer


def reach_below_floor_kw(monitor: AssetMonitor, offer: Offer, floor_soc: float, cycle_hours: float) -> float:
    """How much more a store could give than it offers, if it were let down to `floor_soc`."""
    assert isinstance(monitor.asset, Storage)
    battery = replace(monitor.stores["battery"], min_soc=floor_soc)
    high_kw = charge_guard_kw(battery, monitor.soc["battery"], cycle_hours)[1] + sum(offer.store_kw.values())
    return max(min(high_kw, monitor.asset.max_kw) - offer.high_kw, 0.0)


def offer_reserve(power_kw: float) -> Offer:
    """What is used after every other source, and before any load is shed."""
    return Offer(power_kw=0.0, low_kw=0.0, high_kw=power_kw, up_cost=_LAST_RESORT - 2)


def stored_worth(store: Store, target: AssetTarget) -> float:
    """What a stored kWh is worth, going by the price at which the plan next chooses to charge or discharge."""
    charge_cost, discharge_cost = store.ac_costs_per_kwh
    for power_kw, price in zip(target.plan.power_kw[target.step :], target.prices[target.step :], strict=False):
        if power_kw > 0.01 * store.rated_kw:
            return (price - discharge_cost) * store.discharge_efficiency
        if power_kw < -0.01 * store.rated_kw:
            return (price + charge_cost) / store.charge_efficiency
    return target.prices[target.step]


def marginal_cost(engine: Engine, power_kw: float) -> float:
    if not engine.fuel:
        return (engine.cost_per_kwh or 0.0) + 2 * engine.cost_per_kw2h * power_kw
    width_kw = 0.01 * engine.max_kw
    below, above = engine.cost_per_hour(np.array([0, width_kw]) + min(power_kw, engine.max_kw - width_kw))
    return float(above - below) / width_kw


def offer_engine(engine: Engine, target: AssetTarget, *, ramped: bool) -> Offer:
    """For an engine that runs and takes a setpoint."""
    power_kw = clamp(target.power_kw, engine.min_kw, engine.max_kw)
    ramp_kw = engine.ramp_kw_per_hour * target.step_hours if ramped else math.inf
    before_kw = target.plan.power_kw[max(target.step - 1, 0)]
    cost = marginal_cost(engine, power_kw)
    return Offer(
        power_kw=power_kw,
        low_kw=clamp(before_kw - ramp_kw, engine.min_kw, power_kw),
        high_kw=clamp(before_kw + ramp_kw, power_kw, engine.max_kw),
        up_cost=cost,
        down_saving=cost,
        running=True,
    )


def offer_renewable(monitor: AssetMonitor, plant: Renewable, target: AssetTarget) -> Offer:
    potential_kw = monitor.potential_kw
    if potential_kw is None:
        probed_kw = 0.0 if monitor.power_kw is None else monitor.power_kw + _PROBE * plant.max_kw
        potential_kw = max(target.forecast_kw, probed_kw)
    potential_kw = min(potential_kw, plant.max_kw)
    return Offer(
        power_kw=clamp(target.power_kw, 0, potential_kw) if target.held_down else potential_kw,
        low_kw=0.0,
        high_kw=potential_kw,
        up_cost=plant.unit_cost_per_kwh,
        down_saving=plant.unit_cost_per_kwh,
        potential_kw=potential_kw,
    )


def offer_load(monitor: AssetMonitor, load: Load, target: AssetTarget, *, may_shed: bool) -> Offer:
    demand_kw = monitor.potential_kw
    if demand_kw is None:
        demand_kw = max(target.forecast_kw, -(monitor.power_kw or 0.0) * (1 + _PROBE))
    power_kw = clamp(target.power_kw, -demand_kw, 0) if target.held_down else -demand_kw
    if may_shed and target.held_down and target.held_kw is None:
        # A real shortfall is seen and met in the cycle, so the forecast's error is not shed on top of the plan's part.
        shed_kw = target.forecast_kw + target.power_kw
        power_kw = min(power_kw, shed_kw - demand_kw) if shed_kw > _DOUBT * target.forecast_kw else -demand_kw
    floor_kw = max(-demand_kw * load.critical_fraction, power_kw)
    cost = shedding_cost(load)
    return Offer(
        power_kw=power_kw,
        low_kw=-demand_kw,
        high_kw=floor_kw if may_shed else power_kw,
        up_cost=_LAST_RESORT + cost,
        down_saving=cost,
        potential_kw=demand_kw,
    )


def offer_flexible_load(monitor: AssetMonitor, load: FlexibleLoad, target: AssetTarget, *, may_shed: bool) -> Offer:
    potential_kw = min(abs(monitor.values.get("demand_kw", load.rated_kw)), load.rated_kw)
    power_kw = clamp(target.power_kw, -potential_kw, 0)
    high_kw = 0.0 if may_shed else power_kw
    return Offer(
        power_kw=power_kw, low_kw=power_kw, high_kw=high_kw, up_cost=_LAST_RESORT - 1, potential_kw=potential_kw
    )


def shedding_cost(load: Consumer) -> float:
    """Priority 1 is shed last."""
    return (1e9 if load.shed_cost_per_kwh is None else load.shed_cost_per_kwh) + 1e-3 * (10 - (load.priority or 10))


def share_out(offers: list[Offer], error_kw: float) -> float:
    """Move the offers by `error_kw` in all, in order of merit. Returns what none of them could take."""
    rising = error_kw > 0
    for offer in sorted(offers, key=lambda offer: offer.up_cost if rising else -offer.down_saving):
        moved_kw = clamp(error_kw, offer.low_kw - offer.power_kw, offer.high_kw - offer.power_kw)
        offer.power_kw = clamp(offer.power_kw + moved_kw, offer.low_kw, offer.high_kw)
        offer.moved_kw, error_kw = offer.moved_kw + moved_kw, error_kw - moved_kw
    return error_kw
