"""The instants of the day-ahead runs.

APScheduler's triggers do the calendar. Its scheduler is not used: it sleeps on the system clock, so it cannot follow a
simulated one, stalls when the clock steps back, and drops a job that is a second late. The timetable asks instead.
"""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from apscheduler.triggers.cron import CronTrigger


@lru_cache(maxsize=256)  # every cycle asks
def _run_on(day: date, at: time, zone: ZoneInfo) -> datetime:
    """Asked from noon before, so a time that the autumn day repeats gives its first pass."""
    trigger = CronTrigger(*day.timetuple()[:3], hour=at.hour, minute=at.minute, second=at.second, timezone=zone)
    fire: datetime = trigger.get_next_fire_time(None, datetime.combine(day - timedelta(days=1), time(12), zone))
    return fire.astimezone(UTC)


def _runs_around(now: datetime, times: Sequence[time], zone: ZoneInfo) -> list[tuple[datetime, date]]:
    days = [now.astimezone(zone).date() + timedelta(days=days) for days in (-1, 0, 1)]
    return [(_run_on(day, at, zone), day) for day in days for at in times]


def last_day_ahead(now: datetime, times: Sequence[time], zone: ZoneInfo) -> tuple[datetime, date] | None:
    """When the latest run was to be made, and on which local day."""
    return max((run for run in _runs_around(now, times, zone) if run[0] <= now), default=None)


def next_day_ahead(now: datetime, times: Sequence[time], zone: ZoneInfo) -> datetime | None:
    return min((at for at, _ in _runs_around(now, times, zone) if at > now), default=None)
