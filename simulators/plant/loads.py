"""Loads that follow their series, and loads that need so much energy within a window. Both obey a limit."""

import math

from edge_runtime.config.assets import FlexibleLoad
from edge_runtime.config.assets.loads import Consumer
from simulators.plant.unit import Unit, Values, clamp


class LoadUnit(Unit):
    def __init__(self, asset: Consumer) -> None:
        super().__init__()
        cost = asset.shed_cost_per_kwh
        self.shed_order = (math.inf if cost is None else cost, -(asset.priority or 0))
        self._shed_cost_per_kwh, self._kvar_per_kw = cost or 0.0, asset.kvar_per_kw

    def demand_kw(self, seconds: float) -> float:
        return max(self.recorded_kw * self.factor + self.add_kw, 0.0) if self.in_service else 0.0

    def propose(self, seconds: float) -> float:
        demand_kw = 0.0 if self.tripped else self.demand_kw(seconds)
        return -demand_kw if self.setpoint_kw is None else clamp(self.setpoint_kw, -demand_kw, 0)

    def limits(self, seconds: float) -> tuple[float, float]:
        return self.propose(seconds), 0.0

    def put(self, power_kw: float) -> None:
        self.power_kw, self.reactive_kvar = power_kw, power_kw * self._kvar_per_kw

    def commit(self, seconds: float) -> None:
        self._account(seconds)
        super().commit(seconds)

    def _account(self, seconds: float) -> None:
        self._go_without((self.demand_kw(seconds) + self.power_kw) * seconds / 3600)

    def _go_without(self, energy_kwh: float) -> None:
        self.totals.unserved_kwh += energy_kwh
        self.totals.cost += energy_kwh * self._shed_cost_per_kwh

    def read(self) -> Values:
        return super().read() | {"demand_kw": self.demand_kw(0)}


class FlexibleUnit(LoadUnit):
    """Left alone, it runs at its rating from the opening of its window until it has had its energy."""

    def __init__(self, asset: FlexibleLoad) -> None:
        super().__init__(asset)
        self.asset = asset
        self.closes_in_s = 0.0
        self._owed_kwh = 0.0

    def open_window(self, closes_in_s: float, share: float) -> None:
        """`share` is below 1 for a window that was already open when the plant was built."""
        self.closes_in_s, self._owed_kwh = closes_in_s, self.asset.energy_kwh * share

    def steady_for_s(self) -> float:
        return min(super().steady_for_s(), self.closes_in_s or math.inf)

    def demand_kw(self, seconds: float) -> float:
        if not self.in_service or self._owed_kwh <= 1e-9:
            return 0.0
        return min(self.asset.rated_kw, self._owed_kwh * 3600 / seconds) if seconds else self.asset.rated_kw

    def _account(self, seconds: float) -> None:
        self._owed_kwh = max(self._owed_kwh + self.power_kw * seconds / 3600, 0.0)
        self.closes_in_s -= seconds
        if self.closes_in_s < 1e-3:
            self._go_without(self._owed_kwh)
            self.closes_in_s = self._owed_kwh = 0.0

    def read(self) -> Values:
        return super().read() | {"rated_kw": self.asset.rated_kw}
