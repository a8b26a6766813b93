"""Move whole arrays between instants and wall-clock times. Both are seconds since 1970."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Seconds = NDArray[np.int64]

MINUTE, HOUR, DAY = 60, 3600, 86400
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_BLOCK = 32 * DAY
_FIXED = re.compile(r"(?:UTC|GMT)? ?([+-])([01]?\d)(?::?([0-5]\d))?", re.IGNORECASE)


def zone_named(name: str) -> tzinfo | None:
    """An IANA zone, or a fixed offset such as "+10:00" or "UTC+1"."""
    if match := _FIXED.fullmatch(name.strip()):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    try:
        return ZoneInfo("UTC" if name.strip().upper() in ("UTC", "Z") else name.strip())
    except (KeyError, ValueError, OSError):
        return None


def moment(instant: int | np.int64, zone: tzinfo) -> datetime:
    return (EPOCH + timedelta(seconds=int(instant))).astimezone(zone)


def shown(instant: int | np.int64, zone: tzinfo) -> str:
    return moment(instant, zone).isoformat(timespec="seconds" if instant % MINUTE else "minutes")


def offsets_at(instants: Seconds, zone: tzinfo) -> Seconds:
    if not len(instants):
        return instants
    blocks = range(int(instants.min()) // _BLOCK, int(instants.max()) // _BLOCK + 1)
    table = np.array([row for block in blocks for row in _offsets_in(block, zone)], dtype=np.int64)
    offsets: Seconds = table[np.searchsorted(table[:, 0], instants, side="right") - 1, 1]
    return offsets


def wall_times(instants: Seconds, zone: tzinfo) -> Seconds:
    return instants + offsets_at(instants, zone)


def instants_of(wall: Seconds, zone: tzinfo) -> tuple[Seconds, Seconds, NDArray[np.bool_]]:
    """The earlier and the later instant at which the clock shows each time, and whether it ever does."""
    before, after = (wall - offsets_at(wall + shift, zone) for shift in (-DAY, DAY))
    before_fits, after_fits = (wall_times(instants, zone) == wall for instants in (before, after))
    earlier = np.where(after_fits & ~before_fits, after, before)
    return earlier, np.where(after_fits, after, before), before_fits | after_fits


def weekdays(wall: Seconds) -> Seconds:
    """Monday is 0."""
    return (wall // DAY + 3) % 7


def months(wall: Seconds) -> Seconds:
    """January is 1."""
    return wall.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1


@lru_cache(maxsize=1024)
def _offsets_in(block: int, zone: tzinfo) -> tuple[tuple[int, int], ...]:
    """Rows of (from this instant, this offset). zoneinfo does not list its transitions, so they are searched for."""

    def offset(instant: int) -> int:
        return int((moment(instant, zone).utcoffset() or timedelta()).total_seconds())

    rows = [(block * _BLOCK, offset(block * _BLOCK))]
    for day in range(block * _BLOCK, (block + 1) * _BLOCK, DAY):
        low, high = day, day + DAY
        if offset(high) != rows[-1][1]:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == rows[-1][1] else (low, middle)
            rows.append((high, offset(high)))
    return tuple(rows)
