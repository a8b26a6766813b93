"""When the day-ahead runs fall due.

APScheduler's triggers do the calendar. Its scheduler is not used: it sleeps on the system clock, so it cannot follow a
simulated one, stalls when the clock steps back, and drops a job that is a second late. The cycle asks instead.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from apscheduler.triggers.cron import CronTrigger

_LONGEST_GAP = timedelta(hours=50)  # between two runs of a daily time, even where a zone skips a day


class DayAheadSchedule:
    """Each time of day is due once a local day. Any number of missed runs are made up by one."""

    def __init__(self, times: Sequence[time], zone: ZoneInfo, last_run: datetime | None) -> None:
        self._triggers = [CronTrigger(hour=t.hour, minute=t.minute, second=t.second, timezone=zone) for t in times]
        self._zone = zone
        self.last_run = last_run
        self.next_run = self._after(last_run) if last_run else None

    def due(self, now: datetime) -> bool:
        if not self._triggers:
            return False
        # A last run far ahead was timed by a wrong clock. After a short step back, the run is not made twice.
        if self.last_run is None or self.last_run - now > timedelta(hours=24):
            self.last_run, self.next_run = now, self._after(now)
        if self.next_run is None or now < self.next_run:
            return False
        self.last_run, self.next_run = now, self._after(now)
        return True

    def _after(self, moment: datetime) -> datetime | None:
        return min((self._next_of(trigger, moment) for trigger in self._triggers), default=None)

    def _next_of(self, trigger: CronTrigger, moment: datetime) -> datetime:
        # Walk up from well before: asked from within the repeated hour, a trigger cannot tell which pass it is in.
        cursor = moment.astimezone(UTC) - _LONGEST_GAP
        while True:
            fire: datetime = trigger.get_next_fire_time(None, cursor.astimezone(self._zone))
            first_pass = fire.replace(fold=0).astimezone(UTC)  # 01:30 comes twice on the autumn day
            if first_pass > moment:
                return first_pass
            cursor = max(cursor, fire.astimezone(UTC)) + timedelta(hours=3)
