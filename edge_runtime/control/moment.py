"""The time, as the controller is told it."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True, slots=True)
class Now:
    """Plans run on site time, which can step or be wrong. Timeouts run on the monotonic clock, which cannot."""

    site: datetime  # in UTC
    monotonic_s: float
    synchronised: bool | None = True  # what the system says of its clock; None where it does not say
    driven: bool = False  # a simulation sets site time: it may stand still or leap, and is always right
