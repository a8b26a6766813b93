"""The steps that a plan covers."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Horizon:
    """Equal steps of elapsed time. `start` is kept in UTC, since local arithmetic slips at a clock change."""

    start: datetime
    step_minutes: int
    steps: int
    zone: ZoneInfo

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", self.start.astimezone(UTC))

    @classmethod
    def of_day(cls, day: date, zone: ZoneInfo, step_minutes: int) -> "Horizon":
        """The local calendar day: 23, 24 or 25 hours."""
        start, end = (datetime.combine(day + timedelta(days), time(), zone).astimezone(UTC) for days in (0, 1))
        return cls(start, step_minutes, (end - start) // timedelta(minutes=step_minutes), zone)

    @property
    def step(self) -> timedelta:
        return timedelta(minutes=self.step_minutes)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def end(self) -> datetime:
        return self.start + self.steps * self.step

    @property
    def starts(self) -> list[datetime]:
        """Each step's start, in local time."""
        return [(self.start + index * self.step).astimezone(self.zone) for index in range(self.steps)]

    def index_at(self, moment: datetime) -> int | None:
        index = (moment - self.start) // self.step
        return index if 0 <= index < self.steps else None
