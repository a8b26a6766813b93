"""A store in real time: it moves within its band of charge, at the worth of its stored energy."""

from msgspec.structs import replace

from edge_runtime.config.assets import Storage, Store
from edge_runtime.control.plant.asset_monitor import AssetMonitor
from edge_runtime.control.realtime.kinds.base import AssetControl
from edge_runtime.control.realtime.merit_order import TRIFLE, AssetTarget, Offer, clamp
from edge_runtime.control.realtime.reasons import kilowatts, money

_TAPER_HOURS = 30 / 3600
_REST_S = 300.0  # before a pump or an electrolyser with a minimum power is started again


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
        buying, selling = battery.bids(_worth_per_kwh(target))
        if islanded and target.plan.charging_bid:
            buying = target.plan.charging_bid[target.step]
        if islanded or target.prices[target.step] >= 0:  # energy that would be spilt is always worth keeping
            buying, selling = max(buying, 2 * TRIFLE), max(selling, 3 * TRIFLE)
        offer.knee_kw, offer.down_saving, offer.up_cost = rest_kw, buying, selling
        offer.gap_kw, offer.before_kw = (-battery.min_charge_kw, battery.min_discharge_kw), self.monitor.told_kw
        if battery.min_charge_kw and not self.monitor.told_kw and self.monitor.told_to_rest_s < _REST_S:
            offer.low_kw, offer.power_kw = 0.0, max(offer.power_kw, 0.0)
        return offer

    def command_kw(self, target: AssetTarget, offer: Offer) -> float | None:
        return offer.aim_kw

    def explain(self, target: AssetTarget, offer: Offer) -> tuple[str, str]:
        price, small_kw = target.prices[target.step], 0.005 * self.asset.max_kw
        later = list(zip(target.plan.power_kw[target.step + 1 :], target.prices[target.step + 1 :], strict=False))
        selling = max((later_price for power_kw, later_price in later if power_kw > small_kw), default=None)
        buying = min((later_price for power_kw, later_price in later if power_kw < -small_kw), default=None)
        if offer.aim_kw < -small_kw:
            aim = "to keep for later" if selling is None else f"for use later at up to {money(selling)}"
            return f"charging at {kilowatts(offer.aim_kw)}", f"the price is {money(price)}, {aim}"
        if offer.aim_kw > small_kw:
            aim = "and it has charge to spare" if buying is None else f"and it refills later from {money(buying)}"
            return f"discharging at {kilowatts(offer.aim_kw)}", f"the price is {money(price)}, {aim}"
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
    return -min(charge_kw, store.max_charge_kw), min(discharge_kw, store.rated_kw)


def reach_below_floor_kw(monitor: AssetMonitor, offer: Offer, floor_soc: float, cycle_hours: float) -> float:
    """How much more a store could give than it offers, if it were let down to `floor_soc`."""
    battery = replace(monitor.stores["battery"], min_soc=floor_soc)
    high_kw = charge_guard_kw(battery, monitor.soc["battery"], cycle_hours)[1] + sum(offer.store_kw.values())
    return max(min(high_kw, monitor.present_range_kw[1]) - offer.high_kw, 0.0)


def _worth_per_kwh(target: AssetTarget) -> float:
    """With no plan, or one from an earlier release, it is taken to be the price."""
    return (target.plan.worth_per_kwh or target.prices)[target.step]
