"""When the next day-ahead run falls due.

APScheduler's triggers do the calendar. Its scheduler is not used: it sleeps on the system clock, so it cannot follow a
simulated one, stalls when the clock steps back, and drops a job that is a second late. The cycle asks instead.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from apscheduler.triggers.cron import CronTrigger


class DayAheadSchedule:
    """Each time of day is due once a local day. Any number of missed runs are made up by one."""

    def __init__(self, times: Sequence[time], zone: ZoneInfo, now: datetime) -> None:
        self._triggers = [CronTrigger(hour=t.hour, minute=t.minute, second=t.second, timezone=zone) for t in times]
        self._zone = zone
        self._set_from(now)

    def due(self, now: datetime) -> bool:
        # After a short step back the run is not made twice. After a long one, the clock was wrong before.
        if self._since - now > timedelta(hours=24):
            self._set_from(now)
        if self.next_run is None or now < self.next_run:
            return False
        self._set_from(now)
        return True

    def _set_from(self, now: datetime) -> None:
        self._since = now
        self.next_run = min((self._next_of(trigger, now) for trigger in self._triggers), default=None)

    def _next_of(self, trigger: CronTrigger, moment: datetime) -> datetime:
        # Walk up from well before: asked from within the repeated hour, a trigger cannot tell which pass it is in.
        cursor = moment.astimezone(UTC) - timedelta(days=2)
        while True:
            fire: datetime = trigger.get_next_fire_time(None, cursor.astimezone(self._zone))
            first_pass = fire.replace(fold=0).astimezone(UTC)  # 01:30 comes twice on the autumn day
            if first_pass > moment:
                return first_pass
            cursor = max(cursor, fire.astimezone(UTC)) + timedelta(hours=3)
