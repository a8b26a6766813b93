"""A generating set's own controller: it cranks, synchronises, closes its breaker, unloads and cools down."""

import math
from enum import Enum, auto

UNLOAD_S, COOL_DOWN_S = 15.0, 120.0
_CRANK, _WARM_UP = 0.2, 0.5  # of the time that a start takes; the rest is synchronising
_ATTEMPT_S = 10.0  # a crank that does not fire, with the pause after it
_ATTEMPTS = 3


class Stage(Enum):
    STOPPED = auto()
    MISFIRING = auto()
    PAUSED = auto()  # between two cranks
    CRANKING = auto()
    WARMING = auto()
    SYNCHRONISING = auto()
    ON_LINE = auto()
    UNLOADING = auto()
    COOLING = auto()


class StartSequence:
    """The stages of one set, and the timers between them."""

    def __init__(self, start_s: float, *, on_line: bool) -> None:
        self.start_s = start_s
        self.late_s = 0.0  # spent on cranks that do not fire; infinite if none ever will
        self.failed = False  # to start: it is locked out
        self._misfire_s = 0.0
        self._enter(Stage.ON_LINE if on_line else Stage.STOPPED)

    def _enter(self, stage: Stage, lasts_s: float = math.inf) -> None:
        self.stage, self.left_s = stage, lasts_s
        self.breaker_closed = stage in (Stage.ON_LINE, Stage.UNLOADING)
        self.turning = stage not in (Stage.STOPPED, Stage.PAUSED)
        self.at_speed = self.turning and stage not in (Stage.MISFIRING, Stage.CRANKING)

    def start(self) -> bool:
        """Returns whether this is a start from rest."""
        if self.stage is Stage.UNLOADING:
            self._enter(Stage.ON_LINE)
        elif self.stage is Stage.COOLING:
            self.synchronise()
        elif self.stage is Stage.STOPPED and not self.failed:
            self._misfire_s = _ATTEMPTS * _ATTEMPT_S if self.late_s == math.inf else self.late_s
            self._crank()
            return True
        return False

    def stop(self) -> None:
        if self.stage is Stage.ON_LINE:
            self._enter(Stage.UNLOADING, UNLOAD_S)
        elif self.stage not in (Stage.UNLOADING, Stage.COOLING):
            self.shut_down()

    def shut_down(self) -> None:
        self._enter(Stage.STOPPED)

    def synchronise(self) -> None:
        self._enter(Stage.SYNCHRONISING, (1 - _CRANK - _WARM_UP) * self.start_s)

    def let_pass(self, seconds: float) -> None:
        """No more than `left_s`."""
        self.left_s -= seconds
        if self.left_s > 1e-6:
            return
        match self.stage:
            case Stage.MISFIRING:
                pause_s = min(self._misfire_s, _ATTEMPT_S) / 2
                self._misfire_s -= 2 * pause_s
                self._enter(Stage.PAUSED, pause_s)
            case Stage.PAUSED:
                self._crank()
            case Stage.CRANKING:
                self._enter(Stage.WARMING, _WARM_UP * self.start_s)
            case Stage.WARMING:
                self.synchronise()
            case Stage.SYNCHRONISING:
                self._enter(Stage.ON_LINE)
            case Stage.UNLOADING:
                self._enter(Stage.COOLING, COOL_DOWN_S)
            case _:
                self.shut_down()

    def _crank(self) -> None:
        if self._misfire_s > 1e-6:
            self._enter(Stage.MISFIRING, min(self._misfire_s, _ATTEMPT_S) / 2)
        elif self.late_s == math.inf:
            self.failed = True
            self.shut_down()
        else:
            self._enter(Stage.CRANKING, _CRANK * self.start_s)
