"""Site time: whether it can be believed, and a steady time that does not step."""

from dataclasses import dataclass
from datetime import datetime, timedelta

STEP_S = 30.0  # site time has stepped when it parts from the monotonic clock by more than this
SETTLE_S = 60.0
SKEW_S = 60.0  # two controllers' clocks agree within this


@dataclass(frozen=True, slots=True)
class Now:
    """Plans run on site time, which can step or be wrong. Timeouts run on the monotonic clock, which cannot."""

    site: datetime  # in UTC
    monotonic_s: float
    synchronised: bool | None = True  # what the system says of its clock; None where it does not say
    driven: bool = False  # a simulation sets site time: it may stand still or leap, and is always right


class SiteClock:
    """Site time, and whether it is trusted.

    Trust, once given, lasts until the clock steps: losing the time server does not make a running clock wrong.
    """

    def __init__(self, now: Now, last_seen: datetime | None, trust_clock: bool) -> None:
        self.now = now
        self.steady_s = 0.0  # site time with the steps taken out; devices' timers run on it
        self.trusted = False
        self.doubt = ""
        self._last_seen = last_seen
        self._trust_clock = trust_clock
        self._settled_at_s = now.monotonic_s
        self._judge()

    def move_to(self, now: Now) -> timedelta | None:
        """Returns the size of the step, if there was one."""
        before, self.now = self.now, now
        site_s, passed_s = (now.site - before.site).total_seconds(), now.monotonic_s - before.monotonic_s
        self.steady_s += max(site_s if now.driven else passed_s, 0)
        stepped = not now.driven and abs(site_s - passed_s) > STEP_S
        if stepped:
            self.trusted, self._settled_at_s = False, now.monotonic_s + SETTLE_S
        self._judge()
        return timedelta(seconds=site_s - passed_s) if stepped else None

    def vouch(self) -> None:
        """A neighbour with a trusted clock shows the same time, or the operator says that it is right."""
        self.trusted, self.doubt, self._last_seen = True, "", None

    def _judge(self) -> None:
        if not self.trusted:
            self.doubt = self._doubt()
            if not self.doubt:
                self.vouch()

    def _doubt(self) -> str:
        now = self.now
        if now.driven or now.synchronised:
            return ""
        if self._last_seen and now.site < self._last_seen - timedelta(seconds=SKEW_S):
            return f"the clock is behind the last time recorded, {self._last_seen:%Y-%m-%d %H:%M} UTC"
        if now.synchronised is False and not self._trust_clock:
            return "the clock is not synchronised"
        return "the clock has just stepped" if now.monotonic_s < self._settled_at_s else ""
