"""A flexible load in real time: it draws as planned, and is the first to be cut."""

from edge_runtime.config.assets import FlexibleLoad
from edge_runtime.control.realtime.kinds.base import AssetControl
from edge_runtime.control.realtime.merit_order import LAST_RESORT, AssetTarget, Offer, clamp
from edge_runtime.control.realtime.reasons import kilowatts, money


class FlexibleLoadControl(AssetControl[FlexibleLoad]):
    def offer(self, target: AssetTarget, *, islanded: bool) -> Offer:
        potential_kw = min(abs(self.monitor.values.get("demand_kw", self.asset.rated_kw)), self.asset.rated_kw)
        if islanded and self.monitor.power_kw is not None and not self.monitor.limited:
            potential_kw = max(-self.monitor.power_kw, 0.0)
        power_kw = clamp(target.power_kw, -potential_kw, 0)
        high_kw = 0.0 if islanded else power_kw
        return Offer(
            power_kw=power_kw, low_kw=power_kw, high_kw=high_kw, up_cost=LAST_RESORT - 1, potential_kw=potential_kw
        )

    def command_kw(self, target: AssetTarget, offer: Offer) -> float | None:
        return offer.power_kw if offer.binds else clamp(target.power_kw, -self.asset.rated_kw, 0)

    def explain(self, target: AssetTarget, offer: Offer) -> tuple[str, str]:
        price = money(target.prices[target.step])
        if offer.power_kw < 0:
            return f"drawing {kilowatts(offer.power_kw)}", f"the price, {price}, is among the lowest in its window"
        if any(power_kw < -1e-6 for power_kw in target.plan.power_kw[target.step :]):
            return "waiting", f"it is planned for a better time than this, at {price}"
        return "off", "it needs no more energy in this plan"
