"""The relays of an area with no grid: under-frequency load shedding, reverse power, and the reclosing of feeders."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from simulators.plant.engines import EngineUnit
from simulators.plant.governors import Loading
from simulators.plant.loads import FEEDERS, LoadUnit
from simulators.plant.unit import Unit

IncidentKind = Literal["blackout", "trip", "shedding", "restored"]
Finding = tuple[IncidentKind, str]

COLLAPSE = 0.7  # an overload at which the frequency falls too fast for shedding to catch it
SLIGHT = 0.1
OVERLOAD_DELAYS_S = ((COLLAPSE, 0.5), (0.3, 2.0), (SLIGHT, 5.0), (0.005, 60.0))  # above this overload, this delay
REVERSE, REVERSE_S = 0.05, 10.0
RESET_S = 300.0  # until someone has reset a unit that a relay tripped
STAGE = FEEDERS // 5  # the feeders that open or close together; the last stage is never shed
_AFTER_SHEDDING_S, _BETWEEN_STAGES_S = 60.0, 10.0


@dataclass(frozen=True)
class Incident:
    """Something that happened to the supply of a synchronous area."""

    time: datetime
    nodes: tuple[str, ...]
    kind: IncidentKind
    cause: str

    def __str__(self) -> str:
        return f"{' and '.join(self.nodes)}: {self.kind}: {self.cause}"


class Relays:
    """The protection of one area. `see` takes each balance; `act` lets time pass in the last of them."""

    def __init__(self, loads: Sequence[LoadUnit]) -> None:
        self._loads = loads
        self._loading = Loading()
        self._delay_s, self._room_kw = math.inf, 0.0
        self._overload_run = 0.0  # the share of its delay that has passed
        self._reverse_for_s = self._reclose_in_s = 0.0
        self._reversed = False

    def see(self, loading: Loading, backing_kw: float, *, blocked: bool) -> None:
        self._room_kw = loading.headroom_kw + backing_kw
        self._loading, self._delay_s = loading, math.inf
        if loading.overload and not blocked:
            self._delay_s = next((s for above, s in OVERLOAD_DELAYS_S if loading.overload > above), math.inf)
        self._reversed = loading.reverse > REVERSE and not blocked

    def steady_for_s(self) -> float:
        return min(
            (1 - self._overload_run) * self._delay_s,
            REVERSE_S - self._reverse_for_s if self._reversed else math.inf,
            max(self._reclose_in_s, 0.1) if self._feeders_that_fit() else math.inf,
        )

    def act(self, seconds: float, formers: Sequence[Unit]) -> list[Finding]:
        self._overload_run = self._overload_run + seconds / self._delay_s if self._delay_s < math.inf else 0.0
        self._reverse_for_s = self._reverse_for_s + seconds if self._reversed else 0.0
        self._reclose_in_s -= seconds
        if self._overload_run > 1 - 1e-6:
            self._overload_run = 0.0
            return self._relieve(formers)
        if self._reverse_for_s > REVERSE_S - 1e-6:
            self._reverse_for_s = 0.0
            unit = min(formers, key=lambda unit: (not isinstance(unit, EngineUnit), unit.max_kw))
            unit.lock_out(RESET_S)
            return [("trip", f"{unit.name} on reverse power, with a surplus of {self._loading.reverse:.0%}")]
        if self._reclose_in_s < 1e-6 and (count := self._feeders_that_fit()):
            self._reclose_in_s = _BETWEEN_STAGES_S
            for load in self._loads:
                load.feeders_open = max(load.feeders_open - count, 0)
            if not any(load.feeders_open for load in self._loads):
                return [("restored", "every feeder is closed again")]
        return []

    def open_all(self) -> None:
        """On a dead bus, so that the first unit back is not thrown off by the whole load."""
        self._overload_run = self._reverse_for_s = self._reclose_in_s = 0.0
        for load in self._loads:
            load.feeders_open = FEEDERS

    def _relieve(self, formers: Sequence[Unit]) -> list[Finding]:
        overload = self._loading.overload
        if overload > COLLAPSE or all(load.feeders_open >= FEEDERS - STAGE for load in self._loads):
            for unit in formers:
                unit.lock_out(RESET_S)
            return [("trip", f"{unit.name} on under-frequency, at an overload of {overload:.0%}") for unit in formers]
        self._reclose_in_s = _AFTER_SHEDDING_S
        for load in self._loads:
            load.feeders_open = max(min(load.feeders_open + STAGE, FEEDERS - STAGE), load.feeders_open)
        return [("shedding", f"relays open a fifth of the feeders, at an overload of {overload:.0%}")]

    def _feeders_that_fit(self) -> int:
        if not (waiting := [load for load in self._loads if load.feeders_open]):
            return 0
        each_kw = sum(load.demand_kw for load in waiting) / FEEDERS
        return int(min(max(self._room_kw + 1e-6, 0) / each_kw, STAGE)) if each_kw else STAGE
