"""Which scheduled run is due, and the steps that a run covers.

What is due follows from the time and the plans held, not from a timer. So a run that was missed, for whatever reason
and however often, is made up exactly once.
"""

import math
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta

from edge_runtime.config.cluster import Cluster
from edge_runtime.config.control import ControlSettings
from edge_runtime.control.peers.heartbeat import Reason
from edge_runtime.control.records import PlanRecord, Steps
from edge_runtime.control.runs.calendar import last_day_ahead

LEAD = timedelta(minutes=2)
"""A scheduled plan is agreed this long before it starts, so that all islands switch to it at the same instant."""


class Timetable:
    """The schedule of rolling and day-ahead runs."""

    def __init__(self, cluster: Cluster, settings: ControlSettings) -> None:
        self._zone, self._settings = cluster.zone, settings
        self._step = timedelta(minutes=cluster.step_minutes)
        self._slot = self._step * math.ceil(settings.rolling_minutes / cluster.step_minutes)
        self.lead = min(LEAD, self._step / 2)

    def from_now(self, now: datetime) -> Steps:
        return self._from(self._floor(now, self._step))

    def after_drift(self, now: datetime) -> Steps:
        """A plan takes its first step to be whole. With under half of this one left, the next is the better start."""
        return self.from_now(now + self._step / 2)

    def due(self, now: datetime, plans: Sequence[PlanRecord]) -> tuple[Reason, Steps] | None:
        soon = now + self.lead
        coming = [plan for plan in plans if plan.steps.index_at(soon) is not None]
        if self._settings.rolling:
            slot = self._floor(soon, self._slot)
            if not any(plan.made_at >= slot - 2 * self.lead for plan in coming):
                return Reason.ROLLING, self._from(self._floor(soon, self._step))
        elif not coming:
            return Reason.DAY_AHEAD, self._from(self._floor(soon, self._step))
        if last := self._last_day_ahead(now):
            at, start, end = last
            made = any(plan.made_at >= at and plan.steps.start < end <= plan.steps.end for plan in plans)
            if now < end and not made:
                late = self.from_now(now)
                return Reason.DAY_AHEAD, self._between(start, end) if now < start else self._longer(late, end)
        return None

    def _last_day_ahead(self, now: datetime) -> tuple[datetime, datetime, datetime] | None:
        """When the latest day-ahead run was to be made, and the day that it plans."""
        if not (last := last_day_ahead(now, self._settings.day_ahead_at, self._zone)):
            return None
        at, day = last
        return at, self._on(day + timedelta(days=1)), self._on(day + timedelta(days=2))

    def _from(self, start: datetime) -> Steps:
        if not self._settings.rolling:
            return self._between(start, self._on(start.astimezone(self._zone).date() + timedelta(days=1)))
        return self._between(start, start + max(timedelta(hours=self._settings.horizon_hours), 2 * self._step))

    def _longer(self, steps: Steps, end: datetime) -> Steps:
        return self._between(steps.start, max(steps.end, end))

    def _between(self, start: datetime, end: datetime) -> Steps:
        return Steps(start=start, step_minutes=self._step.seconds // 60, count=math.ceil((end - start) / self._step))

    def _floor(self, moment: datetime, length: timedelta) -> datetime:
        """Counted from local midnight, since some zones are offset by half an hour."""
        midnight = self._on(moment.astimezone(self._zone).date())
        return midnight + (moment - midnight) // length * length

    def _on(self, day: date) -> datetime:
        return datetime.combine(day, time(), self._zone).astimezone(UTC)
