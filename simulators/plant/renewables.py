"""Renewable plant: all that the weather gives, up to a limit. None gives way to a high frequency."""

import math

from edge_runtime.config.assets import Renewable
from simulators.plant.inverter import InverterUnit
from simulators.plant.unit import Values, clamp

LAG_S = 2.0
RECONNECT_S = 60.0  # for which the bus must have been live again


class RenewableUnit(InverterUnit):
    def __init__(self, asset: Renewable) -> None:
        super().__init__(LAG_S, asset.max_reactive_kvar, asset.rated_kva)
        self.max_kw, self._cost_per_kwh = asset.max_kw, asset.unit_cost_per_kwh
        self._standby_kw, self._waits_s = asset.standby_kw, 0.0

    @property
    def connected(self) -> bool:
        return self.fit and not self._waits_s

    @property
    def available_kw(self) -> float:
        if not self.connected:
            return 0.0
        return clamp(self.recorded_kw * self.factor + self.add_kw, 0, self.max_kw * self.defects.derating)

    @property
    def _drawn_kw(self) -> float:
        return max(self._standby_kw - self.available_kw, 0.0) * self.fit

    def _limited_kw(self, limit_kw: float | None) -> float:
        return self.available_kw if limit_kw is None else clamp(limit_kw, 0, self.available_kw)

    def changes_output(self, setpoint_kw: float | None) -> bool:
        return self._limited_kw(setpoint_kw) != self._limited_kw(self.setpoint_kw)

    def steady_for_s(self) -> float:
        return min(super().steady_for_s(), self._waits_s if self._waits_s and self.bus_live else math.inf)

    def propose(self, seconds: float) -> float:
        return self._limited_kw(self.setpoint_kw) - self._drawn_kw

    def commit(self, seconds: float) -> None:
        output_kw = self.power_kw + self._drawn_kw * self.bus_live
        self.totals.cost += self._cost_per_kwh * output_kw * seconds / 3600
        self.totals.curtailed_kwh += (self.available_kw - output_kw) * seconds / 3600
        if not self.bus_live:
            self._waits_s = RECONNECT_S
        elif self._waits_s:
            self._waits_s = self._waits_s - seconds if self._waits_s - seconds > 1e-6 else 0.0
        super().commit(seconds)

    def read(self) -> Values:
        return super().read() | {"available_kw": self.available_kw, "rated_kw": self.max_kw}
