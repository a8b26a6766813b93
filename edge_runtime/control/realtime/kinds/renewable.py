"""A renewable plant in real time: all that the weather gives, unless a limit is meant to bind."""

from edge_runtime.config.assets import Renewable
from edge_runtime.control.realtime.kinds.base import AssetControl
from edge_runtime.control.realtime.merit_order import PROBE, AssetTarget, Offer, clamp
from edge_runtime.control.realtime.reasons import SAME_PRICE, compared, kilowatts

_NO_PRICE = 1e-3  # a solver's zero


class RenewableControl(AssetControl[Renewable]):
    def offer(self, target: AssetTarget, *, islanded: bool) -> Offer:
        if islanded:
            return self._offer_output(target)
        potential_kw = self.monitor.potential_kw
        if potential_kw is None:
            probed_kw = 0.0 if self.monitor.power_kw is None else self.monitor.power_kw + PROBE * self.asset.max_kw
            potential_kw = max(target.forecast_kw, probed_kw)
        potential_kw = min(potential_kw, self.asset.max_kw)
        return Offer(
            power_kw=clamp(target.power_kw, 0, potential_kw) if self._keeps_to_plan(target) else potential_kw,
            low_kw=0.0,
            high_kw=potential_kw,
            up_cost=self.asset.unit_cost_per_kwh,
            down_saving=self.asset.unit_cost_per_kwh,
            potential_kw=potential_kw,
        )

    def _keeps_to_plan(self, target: AssetTarget) -> bool:
        """A planned curtailment of free power is tried afresh, since a store may have room after all."""
        price, cost = target.prices[target.step], self.asset.unit_cost_per_kwh
        return target.held_kw is not None or (target.held_down and (cost > 0 or price < cost - _NO_PRICE))

    def _offer_output(self, target: AssetTarget) -> Offer:
        """Off grid it counts for what it makes now, and its cap lets it rise. With no reading, it counts as told."""
        output_kw, cost, command = self.monitor.power_kw, self.asset.unit_cost_per_kwh, self.monitor.command
        high_kw = target.power_kw if output_kw is None else output_kw
        if output_kw is None:
            output_kw = high_kw if command is None or command.power_kw is None else command.power_kw
        elif command and command.power_kw is not None and not self.monitor.stalled:  # a cut may have yet to show
            high_kw = output_kw = min(output_kw, command.power_kw)
        too_dear = target.held_down and 0 < target.prices[target.step] < cost * (1 - SAME_PRICE)
        power_kw = min(output_kw, target.power_kw) if too_dear or target.held_kw is not None else output_kw
        high_kw = power_kw if target.held_kw is not None else max(high_kw, output_kw)
        return Offer(power_kw=max(power_kw, 0.0), low_kw=0.0, high_kw=max(high_kw, 0.0), up_cost=cost, down_saving=cost)

    def command_kw(self, target: AssetTarget, offer: Offer) -> float | None:
        if offer.binds:
            return offer.power_kw
        most_kw = self.asset.max_kw
        return clamp(max(target.power_kw, offer.power_kw), 0, most_kw) if target.held_down else most_kw

    def explain(self, target: AssetTarget, offer: Offer) -> tuple[str, str]:
        price, cost = target.prices[target.step], self.asset.unit_cost_per_kwh
        if offer.power_kw >= offer.potential_kw:
            return f"at {kilowatts(offer.power_kw)}", "that is all that the weather gives"
        why = compared(price, cost) if price < cost * (1 - SAME_PRICE) else "nothing has use for more"
        return f"limited to {kilowatts(offer.power_kw)}", why
