"""The start and stop sequence of one generating set, as its readings show it.

A set is on line by its breaker or, with no such reading, by its power. `running` alone proves nothing: it is true while
the set cranks and cools, and it flickers during a start.
"""

import math
from collections.abc import Mapping
from enum import StrEnum

from edge_runtime.config.assets import Engine

CARRYING = 0.02  # of the rating: less than this is no load
_IDLE_S = 15.0  # at no load for longer, for no known reason, a set with no breaker reading is off line
_STOP_ECHO_S = 60.0  # a stop that was taken back may still open the breaker
_CRANK_S = 20.0  # preheating included


class EngineState(StrEnum):
    STOPPED = "stopped"
    STARTING = "starting"
    ON_LINE = "on_line"
    UNLOADING = "unloading"
    COOLING = "cooling"


class EngineSequence:
    """Follows one set through its states. A reading that is lost leaves them as they were."""

    def __init__(self, engine: Engine) -> None:
        self.on_line: bool | None = None
        self.turning: bool | None = None
        self.changed_s: float | None = None  # when it last came on line or went off
        self.ordered: bool | None = None  # to run, by the last command sent
        self.ordered_s = -math.inf
        self.start_s = engine.start_s  # or the last start's time, if that was longer
        self._engine = engine
        self._now_s, self._carried_s, self._told_to_stop_s = 0.0, -math.inf, -math.inf
        self._warm = True  # it has been on line since it last stood still
        self._faltered = False

    @property
    def state(self) -> EngineState | None:
        if self.on_line:
            return EngineState.UNLOADING if self.unloading else EngineState.ON_LINE
        if self.ordered or (self.turning and not self._warm and self.ordered is None):
            return EngineState.STARTING
        if self.turning:
            return EngineState.COOLING
        return None if self.on_line is None else EngineState.STOPPED

    @property
    def unloading(self) -> bool:
        return bool(self.on_line) and self.ordered is False

    @property
    def stands(self) -> bool:
        """Whether it is known to be at rest. With no reading but its power, a set at no load may be idling."""
        return self.turning is False or (self.turning is None and self.on_line is False and self._engine.min_kw > 0)

    @property
    def has_carried(self) -> bool:
        """Whether it has shown load since it came on line."""
        return self.changed_s is None or self._carried_s >= self.changed_s

    @property
    def leaving(self) -> bool:
        """Whether it was told to stop while on line, a moment ago."""
        return self._now_s - self._told_to_stop_s <= _STOP_ECHO_S

    def is_late(self, *, pressing: bool) -> bool:
        """Whether a start should no longer be counted on. It goes on all the same."""
        if not self.ordered or self.on_line:
            return False
        waited_s = self._now_s - self.ordered_s
        if not pressing:
            return waited_s > 1.5 * self.start_s
        standing = self.turning is False and (self._faltered or waited_s > max(_CRANK_S, self.start_s / 3))
        return standing or waited_s > 1.1 * self.start_s

    def order(self, running: bool | None) -> None:
        if running != self.ordered:
            self.ordered, self.ordered_s, self._faltered = running, self._now_s, False
        if running is False and self.on_line:
            self._told_to_stop_s = self._now_s

    def read(self, now_s: float, values: Mapping[str, float], *, may_idle: bool, bus_dead: bool) -> bool:
        """`may_idle` says that no load is to be expected of it. Returns whether it has stopped against its order."""
        self._now_s, was_on_line = now_s, self.on_line
        if "running" in values:
            self._faltered |= bool(self.turning and not values["running"])
            self.turning = bool(values["running"])
        self.on_line = self._is_on_line(values, may_idle, bus_dead)
        if "running" not in values and self.on_line != was_on_line:
            self.turning = self.on_line or None
        self._warm = bool(self.on_line or (self._warm and self.turning is not False))
        if was_on_line is None or self.on_line == was_on_line:
            return False
        self.changed_s = now_s
        if self.on_line and self.ordered:
            self.start_s = min(max(now_s - self.ordered_s, self._engine.start_s), 3 * self._engine.start_s)
        elif self.ordered:
            self.ordered_s = now_s
        return bool(was_on_line and self.ordered and not self.leaving)

    def _is_on_line(self, values: Mapping[str, float], may_idle: bool, bus_dead: bool) -> bool | None:
        power_kw, least_kw = values.get("power_kw"), CARRYING * self._engine.max_kw
        stands = values.get("running") == 0
        carrying = power_kw is not None and (power_kw > least_kw or (power_kw < -least_kw and not stands))
        if carrying:
            self._carried_s = self._now_s
        if "breaker_closed" in values:  # some breakers are worked by hand, and stay closed when the set stops
            return bool(values["breaker_closed"]) and (carrying or not stands)
        if power_kw is None:
            return self._by_speed(values)
        if carrying or stands or bus_dead or not self.on_line or self.ordered is False:
            return carrying
        self._carried_s = self._now_s if may_idle else self._carried_s
        return self._now_s - self._carried_s <= _IDLE_S

    def _by_speed(self, values: Mapping[str, float]) -> bool | None:
        """With neither reading there is only the time that a start takes."""
        if "running" not in values:
            return self.on_line
        started = self.on_line or not self.ordered or self._now_s - self.ordered_s >= self._engine.start_s
        return bool(values["running"]) and self.ordered is not False and started
