"""The time that plans are made and applied by: the system's, or a simulated one that processes share through a file."""

import math
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from skerry.errors import InputError

_LAST_INSTANT = 32_000_000_000  # the year 2984


class ClockSetting(msgspec.Struct, frozen=True, kw_only=True):
    """At the real Unix time `at`, the simulated Unix time was `time`. It runs `speed` times as fast, up to `until`."""

    time: float
    at: float
    speed: float = 1.0
    until: float | None = None

    def __post_init__(self) -> None:
        if not (0 <= self.time < _LAST_INSTANT and 0 <= self.speed <= 1e6):
            raise ValueError("time must be a Unix time, and speed from 0 to a million")

    def reading(self, real_s: float) -> float:
        limit = math.inf if self.until is None else max(self.until, self.time)
        return min(self.time + max(real_s - self.at, 0) * self.speed, limit, _LAST_INSTANT)


def set_clock(path: Path, start: datetime, speed: float, until: datetime | None = None) -> ClockSetting:
    """Make every process that reads `path` show `start` now. A speed of 0 holds the clock."""
    until_s = until.timestamp() if until else None
    setting = ClockSetting(time=start.timestamp(), at=time.time(), speed=speed, until=until_s)
    draft = path.with_name(f".{path.name}.new")
    draft.write_bytes(msgspec.json.encode(setting))
    draft.replace(path)  # a reader sees the old setting or the new, never half of one
    return setting


class Clock:
    def now(self) -> datetime:
        return datetime.now(UTC)

    @property
    def speed(self) -> float:
        return 1.0


class SimulatedClock(Clock):
    """Reads its file each time, so that a bench can hold, speed up or step the time of several daemons at once."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._setting = self._read()
        except (OSError, msgspec.DecodeError) as error:
            reason = error.strerror if isinstance(error, OSError) else error
            raise InputError(f"{path}: is not a clock file: {reason}. See docs/site.md for what it holds.") from None

    def _read(self) -> ClockSetting:
        return msgspec.json.decode(self._path.read_bytes(), type=ClockSetting)

    def now(self) -> datetime:
        with suppress(OSError, msgspec.DecodeError):  # being rewritten by hand: carry on as before
            self._setting = self._read()
        return datetime.fromtimestamp(self._setting.reading(time.time()), UTC)

    @property
    def speed(self) -> float:
        return self._setting.speed
