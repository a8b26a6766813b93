"""Agreements: the flows that a node and a neighbour have planned together for the cable between them."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from edge_runtime.control.records import PlanRecord, Steps
from edge_runtime.coordination.outcome import Flow
from edge_runtime.dispatch.schedule import Values, rounded


class Agreement(Struct, frozen=True, kw_only=True):
    run: str
    steps: Steps
    flow: Flow
    voltage_pu: list[float]
    usual_price: float

    def reversed(self) -> "Agreement":
        """The same flow, counted from the cable's other end."""
        power_kw, kvar = (rounded(-np.array(values)) for values in (self.flow.power_kw, self.flow.reactive_kvar))
        return replace(self, flow=Flow(power_kw=power_kw, reactive_kvar=kvar))

    def in_steps(self, step_minutes: int, zone: ZoneInfo) -> "Agreement":
        """On the steps of another cluster file. Each takes the mean over the part of it that was agreed."""
        old = self.steps
        early = old.start.astimezone(zone).minute % step_minutes
        if old.step_minutes == step_minutes and not early:
            return self
        step_of_minute = (np.arange(old.count * old.step_minutes) + early) // step_minutes
        minutes = np.bincount(step_of_minute)

        def means(values: Values) -> Values:
            return rounded(np.bincount(step_of_minute, np.repeat(values, old.step_minutes)) / minutes)

        return replace(
            self,
            steps=Steps(start=old.start - timedelta(minutes=early), step_minutes=step_minutes, count=len(minutes)),
            flow=Flow(power_kw=means(self.flow.power_kw), reactive_kvar=means(self.flow.reactive_kvar)),
            voltage_pu=means(self.voltage_pu),
        )


class Cable(Struct, kw_only=True):
    agreements: list[Agreement] = []  # oldest first
    unconfirmed: str = ""  # at the parent's end: a run that the child has yet to name
    contact: datetime | None = None  # when the neighbour could last be planned with
    open_here: bool = False
    open_there: bool = False
    to_parent: bool | None = None  # which way its flows are counted; the first release did not store this

    @property
    def open(self) -> bool:
        return self.open_here or self.open_there

    @property
    def runs(self) -> tuple[str, ...]:
        return tuple(agreement.run for agreement in self.agreements)

    def agreed_at(self, moment: datetime, until: datetime | None) -> Agreement | None:
        """What binds in the step that starts at `moment`, if the hold has not ended by then."""
        return None if self.open or (until and moment >= until) else newest_at(self.agreements, moment)

    def drop(self, run: str, now: datetime) -> bool:
        """Returns whether it still mattered: it was in force, or had yet to start."""
        in_force = newest_at(self.agreements, now)
        mattered = any(a.run == run and (a is in_force or a.steps.start > now) for a in self.agreements)
        self.agreements = [agreement for agreement in self.agreements if agreement.run != run]
        return mattered


Dated = TypeVar("Dated", Agreement, PlanRecord)


def newest_at(items: Sequence[Dated], moment: datetime) -> Dated | None:
    return next((item for item in reversed(items) if item.steps.index_at(moment) is not None), None)


def pruned(items: Sequence[Dated], now: datetime) -> list[Dated]:
    """Keep what can still come into force, and what would if the newest were withdrawn."""

    def hidden(item: Dated, newer: Sequence[Dated]) -> bool:
        start = max(item.steps.start, now)
        return any(other.steps.start <= start and other.steps.end >= item.steps.end for other in newer)

    return [item for n, item in enumerate(items) if item.steps.end > now and not hidden(item, items[n + 1 : -1])][-16:]
