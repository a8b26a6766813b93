"""Loads that follow their series, loads that need so much energy within a window, and dump loads. All obey a limit."""

import math

from edge_runtime.config.assets import DumpLoad, FlexibleLoad
from edge_runtime.config.assets.loads import Consumer
from simulators.plant.unit import Unit, Values, clamp

FEEDERS = 20  # of equal size, in each load


class LoadUnit(Unit):
    def __init__(self, asset: Consumer) -> None:
        super().__init__()
        self.feeders_open = 0
        self._shed_cost_per_kwh, self._kvar_per_kw = asset.shed_cost_per_kwh or 0.0, asset.kvar_per_kw

    @property
    def demand_kw(self) -> float:
        return max(self.recorded_kw * self.factor + self.add_kw, 0.0) if self.in_service else 0.0

    def propose(self, seconds: float) -> float:
        demand_kw = self.demand_kw * (1 - self.feeders_open / FEEDERS) if self.fit else 0.0
        return -demand_kw if self.setpoint_kw is None else clamp(self.setpoint_kw, -demand_kw, 0)

    def put(self, power_kw: float) -> None:
        self.power_kw, self.reactive_kvar = power_kw, power_kw * self._kvar_per_kw

    def commit(self, seconds: float) -> None:
        self._account(seconds)
        super().commit(seconds)

    def _account(self, seconds: float) -> None:
        self._go_without((self.demand_kw + self.power_kw) * seconds / 3600)

    def _go_without(self, energy_kwh: float) -> None:
        self.totals.unserved_kwh += energy_kwh
        self.totals.cost += energy_kwh * self._shed_cost_per_kwh

    def read(self) -> Values:
        return super().read() | {"demand_kw": self.demand_kw}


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
        served_in_s = self._owed_kwh * 3600 / -self.power_kw if self._owed_kwh > 1e-6 and self.power_kw else math.inf
        return min(super().steady_for_s(), self.closes_in_s or math.inf, served_in_s)

    @property
    def demand_kw(self) -> float:
        return self.asset.rated_kw if self.in_service and self._owed_kwh > 1e-6 else 0.0

    def _account(self, seconds: float) -> None:
        self._owed_kwh = max(self._owed_kwh + self.power_kw * seconds / 3600, 0.0)
        self.closes_in_s -= seconds
        if self.closes_in_s < 1e-3:
            self._go_without(self._owed_kwh)
            self.closes_in_s = self._owed_kwh = 0.0

    def read(self) -> Values:
        return super().read() | {"rated_kw": self.asset.rated_kw}


class DumpUnit(Unit):
    """It draws up to its limit, and nothing without one."""

    def __init__(self, asset: DumpLoad) -> None:
        super().__init__()
        self.max_kw, self._value_per_kwh = asset.rated_kw, asset.value_per_kwh

    @property
    def demand_kw(self) -> float:
        return self.max_kw * self.defects.derating * self.fit

    def propose(self, seconds: float) -> float:
        return clamp(self.setpoint_kw or 0.0, -self.demand_kw, 0)

    def commit(self, seconds: float) -> None:
        self.totals.cost += self._value_per_kwh * self.power_kw * seconds / 3600
        super().commit(seconds)

    def read(self) -> Values:
        return super().read() | {"demand_kw": self.demand_kw, "rated_kw": self.max_kw}
