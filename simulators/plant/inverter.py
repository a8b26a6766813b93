"""What stores and renewables share: an order takes time to reach their output."""

import math
from collections import deque

from simulators.plant.unit import Unit


class InverterUnit(Unit):
    """`setpoint_kw` is the order in effect. Each new one takes effect `lag_s` after it is given."""

    def __init__(self, lag_s: float, max_reactive_kvar: float, rated_kva: float | None) -> None:
        super().__init__(max_reactive_kvar, rated_kva)
        self._lag_s, self._clock_s = lag_s, 0.0
        self._on_the_way: deque[tuple[float, float | None]] = deque()  # with the time at which each arrives

    def aim(self, setpoint_kw: float | None) -> None:
        if setpoint_kw != (self._on_the_way[-1][1] if self._on_the_way else self.setpoint_kw):
            arrives_s = self._clock_s + self.lag_s(setpoint_kw)
            while self._on_the_way and self._on_the_way[-1][0] >= arrives_s:  # overtaken
                self._on_the_way.pop()
            self._on_the_way.append((arrives_s, setpoint_kw))

    def lag_s(self, setpoint_kw: float | None) -> float:
        return self._lag_s

    def changes_output(self, setpoint_kw: float | None) -> bool:
        return True

    def steady_for_s(self) -> float:
        arrivals_s = (at_s for at_s, setpoint_kw in self._on_the_way if self.changes_output(setpoint_kw))
        return min(super().steady_for_s(), next(arrivals_s, math.inf) - self._clock_s)

    def commit(self, seconds: float) -> None:
        self._clock_s += seconds
        while self._on_the_way and self._on_the_way[0][0] <= self._clock_s + 1e-6:
            self.setpoint_kw = self._on_the_way.popleft()[1]
        super().commit(seconds)
