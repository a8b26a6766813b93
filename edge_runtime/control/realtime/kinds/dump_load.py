"""A dump load in real time: it starts each cycle at nothing, and bids its value for a surplus."""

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
