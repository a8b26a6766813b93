"""Effects: what the controller asks its driver to write, send, store and solve."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from edge_runtime.control.records import Alarm, Event, Interval, PlanRecord
from gateways.device import Command


class Publication(NamedTuple):
    """For QoS 0, not retained. Drop it if the broker is away: whatever matters is sent again."""

    topic: str
    payload: bytes


class Job(Protocol):
    """Solver work. Call `run` on any thread, then pass the job to `Controller.finished`. It never raises."""

    def run(self) -> None: ...


@dataclass(slots=True)
class Effects:
    commands: dict[str, Command] = field(default_factory=dict)  # by device; in shadow mode, only handing back
    reasons: dict[str, str] = field(default_factory=dict)  # by device, for each command
    publications: list[Publication] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)
    saves: dict[str, bytes] = field(default_factory=dict)  # keep the latest of each key, for the next start
    plans: list[PlanRecord] = field(default_factory=list)  # newly made, for the archive
    intervals: list[Interval] = field(default_factory=list)  # keep them, for the next start
    alarms: list[Alarm] = field(default_factory=list)  # raised, acknowledged or cleared
    events: list[Event] = field(default_factory=list)

    def extend(self, later: "Effects") -> None:
        self.commands |= later.commands
        self.reasons |= later.reasons
        self.publications += later.publications
        self.jobs += later.jobs
        self.saves |= later.saves
        self.plans += later.plans
        self.intervals += later.intervals
        self.alarms += later.alarms
        self.events += later.events
