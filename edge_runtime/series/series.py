"""Values over time, and their mean over each step of a horizon."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np

from edge_runtime.series import zones
from edge_runtime.series.horizon import Array, Horizon
from edge_runtime.series.zones import DAY, MINUTE, Seconds
from skerry.errors import InputError


class Series(ABC):
    @abstractmethod
    def partly_over(self, horizon: Horizon) -> Array:
        """The mean of each step, so energy is kept; NaN for a step that is not wholly covered."""

    def over(self, horizon: Horizon) -> Array:
        """As `partly_over`, but raise InputError unless every step is covered."""
        return self.partly_over(horizon)


@dataclass(frozen=True)
class Constant(Series):
    value: float

    def partly_over(self, horizon: Horizon) -> Array:
        return np.full(horizon.steps, float(self.value))


@dataclass(frozen=True, eq=False)
class Recorded(Series):
    """`values[i]` holds from `edges[i]` to `edges[i + 1]`; NaN marks a gap. `name` says where they came from."""

    name: str
    edges: Seconds
    values: Array

    @classmethod
    def of_steps(cls, name: str, start: datetime, step_minutes: int, values: Sequence[float] | Array) -> "Recorded":
        edges = int(start.timestamp()) + np.arange(len(values) + 1) * (step_minutes * MINUTE)
        return cls(name, edges, np.array(values, dtype=float))

    def partly_over(self, horizon: Horizon) -> Array:
        return step_means(self.edges, self.values, edges_of(horizon))

    def over(self, horizon: Horizon) -> Array:
        means = self.partly_over(horizon)
        if len(missing := np.flatnonzero(np.isnan(means))):
            steps = edges_of(horizon)
            first, last, since, until = (
                zones.shown(instant, horizon.zone)
                for instant in (self.edges[0], self.edges[-1], steps[missing[0]], steps[missing[-1] + 1])
            )
            raise InputError(
                f"{self.name}: covers {first} to {last}, and has no value for {len(missing)} of the steps from "
                f"{since} to {until}. Add those rows, or choose a day that it covers."
            )
        return means


@dataclass(frozen=True, eq=False)
class TimeOfDayProfile(Series):
    """Follows the wall clock. `values[month, weekday, slot]`; an axis of length one holds for all months or days."""

    values: Array
    zone: tzinfo

    def partly_over(self, horizon: Horizon) -> Array:
        steps = edges_of(horizon)
        months, weekdays, slots = self.values.shape
        grain = int(np.gcd(DAY // slots, 15 * MINUTE))  # every zone's offset is whole quarter hours
        edges = np.arange(steps[0] // grain * grain, steps[-1] + grain, grain)
        wall = zones.wall_times(edges[:-1], self.zone)
        held = self.values[
            (zones.months(wall) - 1) % months, zones.weekdays(wall) % weekdays, wall % DAY * slots // DAY
        ]
        return step_means(edges, held, steps)


@dataclass(frozen=True, eq=False)
class TypicalYear(Series):
    """One year of 365 days, dated 1970, that serves every year. 29 February repeats the 28th."""

    year: Recorded
    zone: tzinfo

    def partly_over(self, horizon: Horizon) -> Array:
        steps = edges_of(horizon)
        grain = int(np.gcd.reduce(self.year.edges, initial=15 * MINUTE))
        edges = np.arange(steps[0] // grain * grain, steps[-1] + grain, grain)
        rows = np.searchsorted(self.year.edges, time_of_year(zones.wall_times(edges[:-1], self.zone)), side="right")
        return step_means(edges, np.concatenate([[np.nan], self.year.values, [np.nan]])[rows], steps)

    def over(self, horizon: Horizon) -> Array:
        means = self.partly_over(horizon)
        if len(missing := np.flatnonzero(np.isnan(means))):
            start = horizon.starts[missing[0]]
            raise InputError(f"{self.year.name}: the typical year has no value for {start:%d %B, %H:%M}. Add that row.")
        return means


def time_of_year(wall: Seconds) -> Seconds:
    """The same date and time in 1970."""
    month = wall.astype("datetime64[s]").astype("datetime64[M]")
    into_month = wall - month.astype("datetime64[s]").astype(np.int64)
    number = month.astype(np.int64) % 12
    into_month[(number == 1) & (into_month >= 28 * DAY)] -= DAY
    return number.astype("datetime64[M]").astype("datetime64[s]").astype(np.int64) + into_month


def edges_of(horizon: Horizon) -> Seconds:
    return int(horizon.start.timestamp()) + np.arange(horizon.steps + 1) * (horizon.step_minutes * MINUTE)


def step_means(edges: Seconds, values: Array, steps: Seconds) -> Array:
    """The time-weighted mean between each pair of `steps`. It reads only the rows that it needs."""
    if len(steps) < 2:
        return np.empty(0)
    first, last = np.searchsorted(edges, steps[[0, -1]])
    cuts = np.union1d(edges[first:last], steps)
    rows = np.searchsorted(edges, cuts[:-1], side="right") - 1
    covered = (rows >= 0) & (rows < len(values))
    pieces = np.full(len(rows), np.nan)
    pieces[covered] = values[rows[covered]]
    opening = np.searchsorted(cuts, steps[:-1])
    step_of = np.searchsorted(steps, cuts[:-1], side="right") - 1
    # Summing departures from the step's first value returns a steady value exactly, with no rounding.
    departures = (pieces - pieces[opening][step_of]) * np.diff(cuts)
    means: Array = pieces[opening] + np.add.reduceat(departures, opening) / np.diff(steps)
    return means
