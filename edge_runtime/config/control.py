"""The `[control]` table of a site file."""

from datetime import time
from typing import Annotated, Literal

from msgspec import Meta

from skerry.schema import Fraction, KeyFault, NonNegative, Positive, Table

LONGEST_HORIZON_HOURS = 48


class ControlSettings(Table, frozen=True, kw_only=True):
    """How a controller plans and steers. docs/operation.md explains each key."""

    write: bool = False
    cycle_s: Positive = 1.0

    day_ahead_at: tuple[time, ...] = (time(16),)
    rolling: bool = True
    rolling_minutes: Annotated[int, Meta(ge=1, le=1440)] = 60
    horizon_hours: Annotated[float, Meta(gt=0, le=LONGEST_HORIZON_HOURS)] = 24.0
    replan_on_drift: bool = True
    drift_soc: Fraction = 0.1
    learn: bool = True
    strategy: Literal["admm", "published"] = "admm"

    balance: bool = True
    hold_exchange: bool = False  # keep to the planned import, where the plan's band would allow a cheaper one
    deadband_kw: NonNegative | None = None  # None: 0.5% of the island's largest rating
    grid_former: tuple[str, ...] = ()
    device_timeout_s: Positive = 10.0
    follow_s: Positive = 60.0
    start_s: Positive = 600.0
    stop_delay_s: NonNegative = 300.0

    # These four run on the monotonic clock even where site time is simulated.
    heartbeat_s: Positive = 5.0
    peer_timeout_s: Positive = 30.0
    join_s: NonNegative = 5.0
    run_timeout_s: Positive = 900.0  # choosing engines across a cluster can take hundreds of rounds
    hold_hours: NonNegative = 6.0
    trust_clock: bool = False

    def __post_init__(self) -> None:
        if self.peer_timeout_s < 3 * self.heartbeat_s:
            raise KeyFault(
                "peer_timeout_s",
                f"is {self.peer_timeout_s:g}, so one lost heartbeat would lose a peer. "
                f"Make it at least three times heartbeat_s: {3 * self.heartbeat_s:g}.",
            )
        if 1440 % self.rolling_minutes:
            raise KeyFault("rolling_minutes", f"is {self.rolling_minutes}, but must divide a day: 15, 60 or 240, say.")
        if self.horizon_hours * 60 < 2 * self.rolling_minutes and self.rolling:
            raise KeyFault(
                "horizon_hours",
                f"is {self.horizon_hours:g}, so one missed run would leave no plan. "
                "Make it at least twice rolling_minutes.",
            )
        if any(moment.tzinfo for moment in self.day_ahead_at):
            raise KeyFault("day_ahead_at", 'has a UTC offset, but its times are local. Write them like "16:00".')
