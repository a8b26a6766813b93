"""A load in real time: it is left alone, unless it has to be shed."""

import math

from edge_runtime.config.assets import Load
from edge_runtime.config.assets.loads import Consumer
from edge_runtime.control.realtime.kinds.base import AssetControl
from edge_runtime.control.realtime.merit_order import LAST_RESORT, PROBE, AssetTarget, Offer, clamp
from edge_runtime.control.realtime.reasons import kilowatts, money

_DOUBT = 0.05  # of a load's forecast: a planned shortfall below this may well not come


class LoadControl(AssetControl[Load]):
    def offer(self, target: AssetTarget, *, islanded: bool) -> Offer:
        demand_kw = self.monitor.potential_kw
        if demand_kw is None:
            demand_kw = max(target.forecast_kw, -(self.monitor.power_kw or 0.0) * (1 + PROBE))
        power_kw = clamp(target.power_kw, -demand_kw, 0) if target.held_down else -demand_kw
        if islanded and target.held_down and target.held_kw is None:
            # The cycle meets a real shortfall, so the forecast's error is not shed on top of the plan's part.
            shed_kw = target.forecast_kw + target.power_kw
            power_kw = min(power_kw, shed_kw - demand_kw) if shed_kw > _DOUBT * target.forecast_kw else -demand_kw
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
            return f"drawing {kilowatts(offer.power_kw)}", "it is served in full"
        return (
            f"limited to {kilowatts(offer.power_kw)}",
            f"supply is short, at a price of {money(target.prices[target.step])}",
        )


def shedding_cost(load: Consumer) -> float:
    """Priority 1 is shed last."""
    return (1e9 if load.shed_cost_per_kwh is None else load.shed_cost_per_kwh) + 1e-3 * (10 - (load.priority or 10))
