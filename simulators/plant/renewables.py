"""PV, wind and wave: all that the weather gives, up to a limit."""

from edge_runtime.config.assets import Renewable
from simulators.plant.unit import Unit, Values, clamp


class RenewableUnit(Unit):
    def __init__(self, asset: Renewable) -> None:
        super().__init__(asset.max_reactive_kvar, asset.rated_kva)
        self._max_kw, self._cost_per_kwh = asset.max_kw, asset.unit_cost_per_kwh

    @property
    def available_kw(self) -> float:
        return clamp(self.recorded_kw * self.factor + self.add_kw, 0, self._max_kw) if self.connected else 0.0

    def propose(self, seconds: float) -> float:
        return self.available_kw if self.setpoint_kw is None else clamp(self.setpoint_kw, 0, self.available_kw)

    def limits(self, seconds: float) -> tuple[float, float]:
        return 0.0, self.propose(seconds)

    def commit(self, seconds: float) -> None:
        self.totals.cost += self._cost_per_kwh * self.power_kw * seconds / 3600
        self.totals.curtailed_kwh += (self.available_kw - self.power_kw) * seconds / 3600
        super().commit(seconds)

    def read(self) -> Values:
        return super().read() | {"available_kw": self.available_kw, "rated_kw": self._max_kw}
