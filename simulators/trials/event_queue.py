"""The event queue that keeps virtual time."""

import heapq
from collections.abc import Callable
from itertools import count


class EventQueue:
    """Things due at one instant happen in the order in which they were set, so a run never varies."""

    def __init__(self) -> None:
        self.now_s = 0.0
        self._due: list[tuple[float, int, Callable[[], object]]] = []
        self._order = count()

    def after(self, delay_s: float, action: Callable[[], object]) -> None:
        self.at(self.now_s + delay_s, action)

    def at(self, time_s: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._due, (max(time_s, self.now_s), next(self._order), action))

    def run(self, seconds: float, until: Callable[[], object] | None = None) -> bool:
        """Returns whether `until` came true in that time."""
        end_s = self.now_s + seconds
        while not (until and until()):
            if not self._due or self._due[0][0] > end_s:
                self.now_s = end_s
                return False
            self.now_s, _, action = heapq.heappop(self._due)
            action()
        return True
