"""An engine in real time: it moves between its minimum load and its rating, at its marginal cost."""

import math
from functools import lru_cache

import numpy as np

from edge_runtime.config.assets import Engine
from edge_runtime.control.plant.engine_state import EngineState
from edge_runtime.control.realtime.kinds.base import AssetControl
from edge_runtime.control.realtime.merit_order import AssetTarget, Offer, clamp
from edge_runtime.control.realtime.reasons import SAME_PRICE, compared, kilowatts, money

_POINTS = 100


class EngineControl(AssetControl[Engine]):
    def offer(self, target: AssetTarget, *, islanded: bool) -> Offer:
        """For an engine that runs and takes a setpoint."""
        power_kw = clamp(target.power_kw, self.asset.min_kw, self.asset.max_kw)
        ramp_kw = self.asset.ramp_kw_per_hour * target.step_hours if not islanded else math.inf
        before_kw = target.plan.power_kw[max(target.step - 1, 0)]
        cost = marginal_cost(self.asset, power_kw)
        return Offer(
            power_kw=power_kw,
            low_kw=clamp(before_kw - ramp_kw, self.asset.min_kw, power_kw),
            high_kw=clamp(before_kw + ramp_kw, power_kw, self.asset.max_kw),
            up_cost=cost,
            down_saving=cost,
            running=True,
        )

    def command_kw(self, target: AssetTarget, offer: Offer) -> float | None:
        if not offer.running:
            return 0.0
        return clamp(offer.power_kw, self.asset.min_kw, self.asset.max_kw)

    def explain(self, target: AssetTarget, offer: Offer) -> tuple[str, str]:
        price, sequence = target.prices[target.step], self.monitor.sequence
        state = (sequence and sequence.state) or EngineState.STOPPED
        if not offer.running:
            doing = {EngineState.UNLOADING: "unloading", EngineState.COOLING: "cooling"}.get(state, "off")
            cost = _best_cost_per_kwh(self.asset)
            if price < cost * (1 + SAME_PRICE):
                return doing, compared(min(price, cost), cost)
            return doing, f"the price, {money(price)}, would not repay a start and its minimum run"
        doing = "starting" if self.monitor.running is False else f"at {kilowatts(offer.power_kw)}"
        cost = marginal_cost(self.asset, max(target.power_kw, self.asset.min_kw))
        if abs(price - cost) <= SAME_PRICE * abs(cost):
            return doing, f"its cost there meets the price, {money(price)}"
        if price > cost:
            return doing, compared(price, cost)
        if self.asset.must_run:
            return doing, "it must always run"
        return doing, f"{compared(price, cost)}, but it is kept on for later hours, its ramp or the island's security"


def marginal_cost(engine: Engine, power_kw: float) -> float:
    if not engine.fuel:
        return (engine.cost_per_kwh or 0.0) + 2 * engine.cost_per_kw2h * power_kw
    return _marginal_costs(engine)[min(max(int(_POINTS * power_kw / engine.max_kw), 0), _POINTS - 1)]


@lru_cache(maxsize=256)  # every cycle asks, and a fuel curve is slow to work through
def _marginal_costs(engine: Engine) -> list[float]:
    costs: list[float] = np.diff(engine.cost_per_hour(np.linspace(0, engine.max_kw, _POINTS + 1))).tolist()
    return [cost * _POINTS / engine.max_kw for cost in costs]


@lru_cache(maxsize=256)
def _best_cost_per_kwh(engine: Engine) -> float:
    return min(engine.mean_cost_per_kwh(kw) for kw in (max(engine.min_kw, 1e-3), engine.max_kw))
