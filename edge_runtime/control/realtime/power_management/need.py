"""The need: what an island's sets must be able to do, and the recent peak of that."""

import math
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

from msgspec import Struct

_BUCKET_S = 10.0


class Genset(Struct, frozen=True):
    """One set, as the choice of a line-up sees it."""

    name: str
    floor_kw: float
    capacity_kw: float
    forms: bool  # it can form the grid


class Need(NamedTuple):
    """Each is what is left for the sets, after renewables, stores and cables. The larger, the more they must do."""

    capacity_kw: float = -math.inf  # for the load and the reserve
    headroom_kw: float = -math.inf  # for a stated reserve, which is to be held on the island itself
    survivors_kw: float = -math.inf  # for the load, after the loss of the largest set
    forming_kw: float = -math.inf
    formers: int = 0

    def relieved_by(self, import_kw: float) -> "Need":
        capacity_kw, headroom_kw, survivors_kw, forming_kw, formers = self
        return Need(capacity_kw - import_kw, headroom_kw, survivors_kw - import_kw, forming_kw, formers)

    def at_least(self, other: "Need") -> "Need":
        return Need(*map(max, self, other))  # type: ignore[arg-type]

    def shortfall_kw(self, sets: Collection[Genset]) -> float:
        """At most 0 where these sets meet it. A missing former counts for more than any power."""
        capacity_kw = forming_kw = floor_kw = largest_kw = 0.0
        formers = 0
        for one in sets:
            capacity_kw, floor_kw = capacity_kw + one.capacity_kw, floor_kw + one.floor_kw
            forming_kw, formers = forming_kw + one.forms * one.capacity_kw, formers + one.forms
            largest_kw = max(largest_kw, one.capacity_kw)
        short_kw = max(
            self.capacity_kw - capacity_kw,
            self.headroom_kw - capacity_kw + floor_kw,
            self.survivors_kw - capacity_kw + largest_kw,
            self.forming_kw - forming_kw,
        )
        return max(short_kw, 0.0) + 1e9 * (self.formers - formers) if formers < self.formers else short_kw


class PeakNeed:
    """The most that was needed within the last `span_s`."""

    def __init__(self, span_s: float) -> None:
        self._span_s = span_s
        self._buckets: deque[tuple[float, Need]] = deque()
        self._earlier = Need()  # of all buckets but the newest
        self._since_s = math.inf
        self.complete = False  # it has watched for that long

    @property
    def peak(self) -> Need:
        return self._earlier.at_least(self._buckets[-1][1]) if self._buckets else self._earlier

    def stands_for_s(self, now_s: float, notable_kw: float) -> float:
        """Until the peak has come down to about the present need, if that lasts."""
        present_kw = self._buckets[-1][1].capacity_kw if self._buckets else math.inf
        higher_s = [at_s for at_s, need in self._buckets if need.capacity_kw > present_kw + notable_kw]
        return max([self._since_s, *higher_s]) + self._span_s + 1 - now_s

    def add(self, now_s: float, need: Need) -> None:
        self._since_s = min(self._since_s, now_s)
        self.complete = now_s - self._since_s >= self._span_s
        if self._buckets and now_s - self._buckets[-1][0] < _BUCKET_S:
            self._buckets[-1] = self._buckets[-1][0], self._buckets[-1][1].at_least(need)
            return
        while self._buckets and now_s - self._buckets[0][0] > self._span_s:
            self._buckets.popleft()
        self._earlier = Need(*map(max, zip(Need(), *(earlier for _, earlier in self._buckets), strict=True)))
        self._buckets.append((now_s, need))
