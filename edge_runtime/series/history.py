"""What an asset has measured, as the forecaster takes it."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from edge_runtime.series.horizon import Array
from edge_runtime.series.zones import DAY, EPOCH, MINUTE, Seconds

Kind = Literal["load", "pv", "wind", "wave", "hydro"]
Flags = NDArray[np.bool_]

HISTORY_DAYS = 56
"""Older values are not used."""

_FINEST_STEP_MINUTES = 15


@dataclass(frozen=True, eq=False)
class History:
    """Mean power of equal steps, positive for loads too, and NaN where nothing was measured.

    Record what the asset could have done. For a load that is demand: served plus shed, and NaN in a blackout. For PV,
    wind and wave it is the available power if the device reports it; if not, record the output and set `curtailed` for
    each step in which a limit held it down, so that it counts as "at least this". Out of service is NaN, never zero.
    """

    start: datetime = EPOCH
    step_minutes: int = 60
    values_kw: Array = field(default_factory=lambda: np.empty(0))
    curtailed: Flags | None = None

    def before(self, now: datetime) -> "Past":
        """The steps that had ended by `now`. Everything that is forecast passes through here."""
        start, step = int(self.start.timestamp()), self.step_minutes * MINUTE
        ended = (int(now.timestamp()) - start) // step
        last = min(max(ended, 0), len(self.values_kw))
        # After a long outage, what was learnt before it is better than nothing.
        first = max(last - HISTORY_DAYS * DAY // step, 0)
        values = np.asarray(self.values_kw[first:last], dtype=float)
        known = np.flatnonzero(np.isfinite(values))
        curtailed = np.zeros(len(values), bool) if self.curtailed is None else np.asarray(self.curtailed[first:last])
        past = Past(
            step, start + (first + known) * step + step // 2, np.maximum(values[known], 0), curtailed[known] > 0
        )
        return past.coarsened(_FINEST_STEP_MINUTES * MINUTE) if self.step_minutes < _FINEST_STEP_MINUTES else past


@dataclass(frozen=True, eq=False)
class Past:
    """The measured steps only, each timed at its middle."""

    step: int
    times: Seconds
    values_kw: Array
    curtailed: Flags

    def coarsened(self, step: int) -> "Past":
        _, group, counts = np.unique(self.times // step, return_inverse=True, return_counts=True)
        times, values, curtailed = (
            np.bincount(group, weights=column) / counts for column in (self.times, self.values_kw, self.curtailed)
        )
        return Past(step, times.astype(np.int64), values, curtailed > 0)
