"""The frequency of a bus from several devices, of which some may be wrong and some late."""

import math
from collections.abc import Mapping

_DISPUTE = 0.004  # of the frequency
_LATE_S = 15.0


class FrequencyVote:
    """The median. Of two middle values that differ, the one that moved first is believed, until both should agree."""

    def __init__(self) -> None:
        self.unanimous = False  # two devices or more read it, and all agree
        self._before_hz: dict[str, float] = {}
        self._first: str | None = None
        self._disputed_s, self._agreed_s = 0.0, math.inf  # for how long

    @property
    def disputed(self) -> bool:
        return self._disputed_s > 0

    def count(self, readings_hz: Mapping[str, float], elapsed_s: float) -> float | None:
        """`readings_hz` is by device."""
        before_hz, self._before_hz = self._before_hz, dict(readings_hz)
        self.unanimous = False
        if not readings_hz:
            return None
        ranked = sorted(readings_hz, key=readings_hz.__getitem__)
        middle = ranked[(len(ranked) - 1) // 2], ranked[len(ranked) // 2]
        low_hz, high_hz = (readings_hz[device] for device in middle)
        if high_hz - low_hz <= _DISPUTE * high_hz:
            self._disputed_s, self._agreed_s = 0.0, self._agreed_s + elapsed_s
            self.unanimous = len(ranked) > 1 and readings_hz[ranked[-1]] - readings_hz[ranked[0]] <= _DISPUTE * high_hz
            return (low_hz + high_hz) / 2
        if self._agreed_s > _LATE_S:  # any sooner, and this may be the late echo of the last dispute
            moves_hz = {d: abs(hz - before_hz.get(d, hz)) for d, hz in readings_hz.items()}
            mover = max(middle, key=moves_hz.__getitem__)
            self._first = mover if moves_hz[mover] else None
        self._disputed_s, self._agreed_s = self._disputed_s + min(elapsed_s, 2.0), 0.0
        if self._first and self._first in readings_hz and self._disputed_s <= 2 * _LATE_S:
            return min(max(readings_hz[self._first], low_hz), high_hz)
        return (low_hz + high_hz) / 2
