"""A battery or vessel in real time: it moves within its band of charge, at the worth of its stored energy."""

from msgspec.structs import replace

from edge_runtime.config.assets import Storage, Store
from edge_runtime.control.plant.asset_monitor import AssetMonitor
from edge_runtime.control.realtime.kinds.base import AssetControl
from edge_runtime.control.realtime.merit_order import TRIFLE, AssetTarget, Offer, clamp
from edge_runtime.control.realtime.reasons import kilowatts, money

_TAPER_HOURS = 30 / 3600


class StorageControl(AssetControl[Storage]):
    def offer(self, target: AssetTarget, *, islanded: bool) -> Offer:
        """On a vessel, only the battery takes up errors."""
        guards = {
            name: charge_guard_kw(store, self.monitor.soc[name], target.cycle_hours)
            for name, store in self.monitor.stores.items()
        }
        if islanded:  # renewables that fill it need time to be limited
            hours, battery = max(target.cycle_hours, _TAPER_HOURS), self.monitor.stores["battery"]
            guards["battery"] = charge_guard_kw(battery, self.monitor.soc["battery"], hours)[0], guards["battery"][1]
        planned = target.plan.stores or {}
        wanted_kw, others_kw = target.power_kw, {}
        for name in guards.keys() - {"battery"}:
            share_kw = planned[name].power_kw[target.step] if name in planned else 0.0
            others_kw[name] = clamp(share_kw, *guards[name])
        rest_kw, limit_kw = sum(others_kw.values()), self.asset.max_kw
        low_kw, high_kw = (clamp(rest_kw + bound_kw, *self.monitor.present_range_kw) for bound_kw in guards["battery"])
        offer = Offer(power_kw=clamp(wanted_kw, low_kw, high_kw), low_kw=low_kw, high_kw=high_kw, store_kw=others_kw)
        if abs(offer.power_kw - wanted_kw) > 1e-3 * limit_kw:
            edge = "floor" if wanted_kw > offer.power_kw else "ceiling"
            offer.note = f"its charge, {self.monitor.soc['battery']:.0%}, is at its {edge}"
            if offer.power_kw in self.monitor.present_range_kw and abs(offer.power_kw) < limit_kw:
                offer.note = "its management system allows no more"
        battery = self.monitor.stores["battery"]
        worth, (charge_cost, discharge_cost) = stored_worth(battery, target), battery.ac_costs_per_kwh
        selling, buying = (
            worth / battery.discharge_efficiency + discharge_cost,
            worth * battery.charge_efficiency - charge_cost,
        )
        offer.up_cost = buying if offer.power_kw < 0 else selling
        offer.down_saving = selling if offer.power_kw > 0 else buying
        if islanded:  # off grid, energy that would be spilt is always worth keeping
            offer.down_saving = max(offer.down_saving, 2 * TRIFLE)
        return offer

    def explain(self, target: AssetTarget, offer: Offer) -> tuple[str, str]:
        price, small_kw = target.prices[target.step], 0.005 * self.asset.max_kw
        later = list(zip(target.plan.power_kw[target.step + 1 :], target.prices[target.step + 1 :], strict=False))
        selling = max((later_price for power_kw, later_price in later if power_kw > small_kw), default=None)
        buying = min((later_price for power_kw, later_price in later if power_kw < -small_kw), default=None)
        if offer.power_kw < -small_kw:
            aim = "to reach its final charge" if selling is None else f"for use later at up to {money(selling)}"
            return f"charging at {kilowatts(offer.power_kw)}", f"the price is {money(price)}, {aim}"
        if offer.power_kw > small_kw:
            aim = "and it has charge to spare" if buying is None else f"and it refills later from {money(buying)}"
            return f"discharging at {kilowatts(offer.power_kw)}", f"the price is {money(price)}, {aim}"
        soc, battery = self.monitor.soc["battery"], self.monitor.stores["battery"]
        if soc >= battery.max_soc - 0.005 or soc <= battery.min_soc + 0.005:
            state = "full" if soc >= battery.max_soc - 0.005 else "at its floor"
            return "idle", f"it is {state}, and waits for a better price than {money(price)}"
        return "idle", f"the price, {money(price)}, does not repay its losses and wear"


def charge_guard_kw(store: Store, soc: float, hours: float) -> tuple[float, float]:
    """The powers that keep the charge within its band until the next cycle. Outside the band, only those toward it."""
    whole_kw = store.capacity_kwh / hours
    charge_kw = max(store.max_soc - soc, 0) * whole_kw / store.charge_efficiency
    discharge_kw = max(soc - store.min_soc, 0) * whole_kw * store.discharge_efficiency
    return -min(charge_kw, store.rated_kw), min(discharge_kw, store.rated_kw)


def reach_below_floor_kw(monitor: AssetMonitor, offer: Offer, floor_soc: float, cycle_hours: float) -> float:
    """How much more a store could give than it offers, if it were let down to `floor_soc`."""
    battery = replace(monitor.stores["battery"], min_soc=floor_soc)
    high_kw = charge_guard_kw(battery, monitor.soc["battery"], cycle_hours)[1] + sum(offer.store_kw.values())
    return max(min(high_kw, monitor.present_range_kw[1]) - offer.high_kw, 0.0)


def stored_worth(store: Store, target: AssetTarget) -> float:
    """What a stored kWh is worth, going by the price at which the plan next chooses to charge or discharge."""
    charge_cost, discharge_cost = store.ac_costs_per_kwh
    for power_kw, price in zip(target.plan.power_kw[target.step :], target.prices[target.step :], strict=False):
        if power_kw > 0.01 * store.rated_kw:
            return (price - discharge_cost) * store.discharge_efficiency
        if power_kw < -0.01 * store.rated_kw:
            return (price + charge_cost) / store.charge_efficiency
    return target.prices[target.step]
