"""Back-off after a failed run, and a limit on the rate of runs."""

import math

_FIRST_RETRY_S = 1.0
_LONGEST_RETRY_S = 120.0
_BURST = 10
_SUSTAINED_GAP_S = 30.0


class Retry:
    """Waits twice as long after each failure in a row."""

    def __init__(self) -> None:
        self.failures = 0
        self.at_s = -math.inf

    def failed(self, now_s: float) -> None:
        self.at_s = now_s + min(_FIRST_RETRY_S * 2 ** min(self.failures, 20), _LONGEST_RETRY_S)
        self.failures += 1

    def reset(self) -> None:
        self.failures, self.at_s = 0, -math.inf


class RateLimit:
    """Lets a burst of events each have its run at once, and keeps a chattering contact from filling the link."""

    def __init__(self) -> None:
        self.at_s = -math.inf

    def spend(self, now_s: float) -> None:
        self.at_s = max(self.at_s, now_s - (_BURST - 1) * _SUSTAINED_GAP_S) + _SUSTAINED_GAP_S
