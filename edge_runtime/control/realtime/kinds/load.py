"""A load in real time: it is left alone, unless it has to be shed."""

import math

from edge_runtime.config.assets import Load
from edge_runtime.config.assets.loads import Consumer
from edge_runtime.control.realtime.kinds.base import AssetControl
from edge_runtime.control.realtime.merit_order import LAST_RESORT, PROBE, AssetTarget, Offer, clamp
from edge_runtime.control.realtime.reasons import kilowatts, money


class LoadControl(AssetControl[Load]):
    def offer(self, target: AssetTarget, *, islanded: bool) -> Offer:
        monitor = self.monitor
        demand_kw = max(monitor.wanted_kw, 0.0)
        if monitor.power_kw is None or (monitor.limited and monitor.potential_kw is None):
            demand_kw = max(demand_kw or target.forecast_kw, -(monitor.power_kw or 0.0) * (1 + PROBE))
        # Off grid, a shortage is measured in the cycle, so a forecast one is no reason to shed.
        as_planned = target.held_kw is not None or not islanded or self.asset.shed_on_price
        power_kw = clamp(target.power_kw, -demand_kw, 0) if target.held_down and as_planned else -demand_kw
        floor_kw = max(-demand_kw * self.asset.critical_fraction, power_kw)
        cost = shedding_cost(self.asset)
        return Offer(
            power_kw=power_kw,
            low_kw=-demand_kw,
            high_kw=floor_kw if islanded else power_kw,
            up_cost=LAST_RESORT + cost,
            down_saving=cost,
            potential_kw=demand_kw,
        )

    def command_kw(self, target: AssetTarget, offer: Offer) -> float | None:
        if offer.binds and offer.potential_kw < math.inf:
            return offer.power_kw
        return None if target.held_kw is None else min(target.held_kw, 0.0)

    def explain(self, target: AssetTarget, offer: Offer) -> tuple[str, str]:
        if -offer.power_kw >= offer.potential_kw:
            if not self.monitor.fresh or self.monitor.blacked_out:
                return "not limited", "it has no supply" if self.monitor.fresh else "its device gives no reading"
            return f"drawing {kilowatts(offer.power_kw)}", "it is served in full"
        price = f", at a price of {money(target.prices[target.step])}" if target.held_down else ""
        return f"limited to {kilowatts(offer.power_kw)}", f"supply is short{price}"


def shedding_cost(load: Consumer) -> float:
    """Priority 1 is shed last."""
    return (1e9 if load.shed_cost_per_kwh is None else load.shed_cost_per_kwh) + 1e-3 * (10 - (load.priority or 10))
