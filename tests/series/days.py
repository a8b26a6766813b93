"""Stamps for test files, made with the standard library alone."""

from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from edge_runtime.series.horizon import Horizon


def steps(day, zone="Europe/Berlin", minutes=60, days=1):
    """The local start and end of each step."""
    zone, step = ZoneInfo(zone), timedelta(minutes=minutes)
    first, last = (
        datetime.combine(date.fromisoformat(day) + timedelta(later), time(), zone).astimezone(UTC)
        for later in (0, days)
    )
    edges = [(first + index * step).astimezone(zone) for index in range((last - first) // step + 1)]
    return list(pairwise(edges))


def iso(intervals):
    return [start.isoformat(timespec="minutes") for start, _ in intervals]


def horizon(day, zone="Europe/Berlin", minutes=60):
    return Horizon.of_day(date.fromisoformat(day), ZoneInfo(zone), minutes)
