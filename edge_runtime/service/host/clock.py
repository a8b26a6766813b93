"""The time, and whether the system vouches for it."""

import ctypes
import time
from datetime import UTC, datetime

from edge_runtime.control.clock import Now

_TIME_ERROR = 5
_TIMEX_BYTES = 512  # more than struct timex takes on any Linux


class SystemClock:
    def __init__(self) -> None:
        self._adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)

    def now(self) -> Now:
        return Now(datetime.now(UTC), time.monotonic(), self._is_synchronised())

    def _is_synchronised(self) -> bool | None:
        """The kernel's flag, which chrony, ntpd and timesyncd all keep. With `modes` zero the call only reads."""
        if self._adjtimex is None:
            return None
        state: int = self._adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES))
        return None if state < 0 else state != _TIME_ERROR


class DrivenClock(SystemClock):
    """Site time stands where a simulation put it. Timeouts still run in real seconds."""

    def __init__(self, site: datetime) -> None:
        self.site = site

    def now(self) -> Now:
        return Now(self.site.astimezone(UTC), time.monotonic(), driven=True)
