"""A dump load in real time: it starts each cycle at nothing, and bids its value for a surplus."""

from collections.abc import Sequence

from edge_runtime.config.assets import DumpLoad
from edge_runtime.control.realtime.kinds.base import AssetControl
from edge_runtime.control.realtime.merit_order import PROBE, TRIFLE, AssetTarget, Offer, clamp
from edge_runtime.control.realtime.reasons import kilowatts, money


class DumpLoadControl(AssetControl[DumpLoad]):
    def offer(self, target: AssetTarget, *, islanded: bool) -> Offer:
        monitor, most_kw = self.monitor, self.asset.rated_kw
        if "demand_kw" in monitor.values:
            most_kw = min(abs(monitor.values["demand_kw"]), most_kw)
        elif monitor.power_kw is not None and -monitor.power_kw < 0.97 * monitor.least_told_kw:  # by its thermostat
            most_kw = min(abs(monitor.power_kw) + PROBE * most_kw, most_kw)
        value = self.asset.value_per_kwh - TRIFLE / 2  # with no value, curtailing goes first
        power_kw = clamp(target.held_kw or 0.0, -most_kw, 0.0)
        return Offer(power_kw=power_kw, low_kw=-most_kw, high_kw=0.0, up_cost=value, down_saving=value, last_taker=True)

    def explain(self, target: AssetTarget, offer: Offer) -> tuple[str, str]:
        if offer.power_kw < 0:
            value = money(self.asset.value_per_kwh)
            return f"drawing {kilowatts(offer.power_kw)}", f"nothing else makes more of this surplus than {value}"
        return "off", "no surplus is left for it"


class DumpLoadBound:
    """Holds the dump loads' offers to a total, the most valuable first."""

    def __init__(self, offers: Sequence[Offer], most_kw: float) -> None:
        self._lows_kw = [(offer, offer.low_kw) for offer in sorted(offers, key=lambda offer: -offer.down_saving)]
        for offer, low_kw in self._lows_kw:
            offer.low_kw = min(max(low_kw, -most_kw), offer.power_kw)
            most_kw = max(most_kw + offer.low_kw, 0.0)

    def take(self, missed_kw: float) -> float:
        """A surplus that nothing else can take would motor a set, so it passes the bound. Returns the move."""
        left_kw = missed_kw
        for offer, low_kw in self._lows_kw:
            moved_kw = clamp(left_kw, low_kw - offer.power_kw, 0.0)
            offer.power_kw, offer.moved_kw = offer.power_kw + moved_kw, offer.moved_kw + moved_kw
            offer.low_kw, left_kw = min(offer.low_kw, offer.power_kw), left_kw - moved_kw
        return missed_kw - left_kw
