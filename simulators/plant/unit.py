"""What every simulated asset has: a setpoint that can lapse, an output, and its accounts."""

import math
from dataclasses import dataclass

from gateways.device import Command

Values = dict[str, float | bool]  # by the standard reading names


@dataclass(slots=True)
class Totals:
    """Since the plant was built. `cost` is the asset's own, shed load included, or the grid's bill."""

    fed_kwh: float = 0.0
    drawn_kwh: float = 0.0
    unserved_kwh: float = 0.0
    curtailed_kwh: float = 0.0
    cost: float = 0.0
    fuel: float = 0.0
    co2_kg: float = 0.0
    starts: int = 0

    def count(self, power_kw: float, hours: float) -> None:
        if power_kw > 0:
            self.fed_kwh += power_kw * hours
        else:
            self.drawn_kwh -= power_kw * hours


@dataclass(frozen=True, kw_only=True)
class Defects:
    """What is wrong with an asset just now."""

    tripped: bool = False
    shut_down: bool = False  # it has dropped out, and no flag says so
    manual: bool = False  # it goes on as it is under its own control, and takes no command
    derating: float = 1.0  # the share of its rating that is left
    late_start_s: float = 0.0  # infinite for an engine that will not start at all


class Unit:
    """The base of every simulated asset.

    A step has three parts: `propose` an output, let the governors move it, then `commit` it.

    `power_kw` is the mean over the step. A step of no length gives the values of an instant, and is not committed.
    """

    def __init__(self, max_reactive_kvar: float = 0.0, rated_kva: float | None = None) -> None:
        self.name = ""
        self.power_kw = self.reactive_kvar = self.max_kw = 0.0
        self.setpoint_kw: float | None = None
        self.setpoint_kvar = 0.0
        self.revert_in_s = math.inf
        self.defects = Defects()
        self.in_service = self.bus_live = True
        self.can_form = self.islanded = False
        self.recorded_kw, self.factor, self.add_kw = 0.0, 1.0, 0.0  # a load's demand, or a renewable's weather
        self.totals = Totals()
        self._max_kvar, self._rated_kva = max_reactive_kvar, rated_kva
        self._reset_in_s = math.inf  # finite while a relay holds it tripped

    @property
    def tripped(self) -> bool:
        return self.defects.tripped or self._reset_in_s < math.inf

    @property
    def fit(self) -> bool:
        """Whether it could run."""
        return self.in_service and not (self.tripped or self.defects.shut_down)

    @property
    def connected(self) -> bool:
        return self.fit

    @property
    def isochronous(self) -> bool:
        return self.can_form and self.islanded and self.setpoint_kw is None

    def suffer(self, defects: Defects) -> None:
        if defects.manual:
            self.release()
        self.defects = defects

    def lock_out(self, seconds: float) -> None:
        self._reset_in_s = seconds

    def obey(self, command: Command) -> None:
        if command.release:
            self.release()
            return
        if command.power_kw is not None and math.isfinite(command.power_kw):
            self.aim(command.power_kw)
        if command.reactive_kvar is not None and math.isfinite(command.reactive_kvar):
            self.setpoint_kvar = command.reactive_kvar

    def aim(self, setpoint_kw: float | None) -> None:
        self.setpoint_kw = setpoint_kw

    def release(self) -> None:
        self.aim(None)
        self.setpoint_kvar, self.revert_in_s = 0.0, math.inf

    def steady_for_s(self) -> float:
        """How long until it changes by itself, at the last balance's output; a step ends there."""
        return min(self.revert_in_s, self._reset_in_s)

    def propose(self, seconds: float) -> float:
        raise NotImplementedError

    def limits(self) -> tuple[float, float]:
        """The least and most power that it can give to hold the frequency."""
        return 0.0, 0.0

    def put(self, power_kw: float) -> None:
        """Active power comes first where the kVA rating binds."""
        room_kvar = self._max_kvar if self.connected else 0.0
        if self._rated_kva:
            room_kvar = min(room_kvar, math.sqrt(max(self._rated_kva**2 - power_kw**2, 0)))
        self.power_kw, self.reactive_kvar = power_kw, clamp(self.setpoint_kvar, -room_kvar, room_kvar)

    def commit(self, seconds: float) -> None:
        self.totals.count(self.power_kw, seconds / 3600)
        self.revert_in_s -= seconds
        if self.revert_in_s < 1e-6:
            self.release()
        self._reset_in_s = self._reset_in_s - seconds if self._reset_in_s - seconds > 1e-6 else math.inf

    def read(self) -> Values:
        return {"tripped": self.tripped, "remote": not self.defects.manual, "running": self.connected}


def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
