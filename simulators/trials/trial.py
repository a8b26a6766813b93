"""One trial: a cluster, its faults and its verdict, all from one seed."""

import traceback
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from random import Random

from edge_runtime.config.control import ControlSettings
from edge_runtime.control.effects import Effects
from simulators.trials.broker import LinkQuality
from simulators.trials.clusters import random_cluster
from simulators.trials.faults import Faults
from simulators.trials.host import ControllerHost
from simulators.trials.invariants import CheckedPlans, SetpointLimits, SwitchingRule, Violation
from simulators.trials.world import World, sites_of

# A day's timetable in half an hour, so that plans and holds run out within a trial.
SETTINGS = ControlSettings(
    write=True,
    cycle_s=15,
    day_ahead_at=(),
    rolling_minutes=10,
    horizon_hours=1 / 3,
    hold_hours=1 / 15,
    heartbeat_s=10,
    peer_timeout_s=30,
    run_timeout_s=120,
)
FAULTS_END_S = 1200.0
RECOVERY_S = 300.0  # a run that is under way, the longest wait before a retry, and the run that follows


@dataclass
class TrialResult:
    seed: int
    violation: str = ""  # empty if every invariant held
    invariant: str = ""
    trace: str = ""  # a digest of every message and command
    seen: Counter[str] = field(default_factory=Counter)
    longest_s: Counter[str] = field(default_factory=Counter)


def run_trial(seed: int, tell: Callable[[str], None] | None = None) -> TrialResult:
    """`tell` is given the faults and the controllers' logs as they happen."""
    random, verdict = Random(seed), TrialResult(seed)
    folder = random_cluster(random)
    start = datetime(2025, 1, 1, tzinfo=UTC) + timedelta(days=random.randrange(365), seconds=random.randrange(86400))
    world = World(folder, start, sites_of(folder, SETTINGS), seed)
    world.network.link_quality = LinkQuality(delay_s=random.choice([0.002, 0.02, 0.05]), jitter_s=0.005)

    def say(line: str) -> None:
        if tell:
            tell(f"{world.events.now_s:8.2f}  {line}")

    def log(station: ControllerHost, effects: Effects) -> None:
        for event in effects.events:
            say(f"{station.node}: {event.text}")
        for alarm in effects.alarms:
            say(f"{station.node}: {'cleared' if alarm.cleared_at else 'ALARM'} {alarm.key}: {alarm.message}")

    for station in world.stations.values():
        station.clock_error_s = random.uniform(-5, 5)
        station.boot()
        station.on_effects += [log] if tell else []
    SetpointLimits(world, verdict.seen)
    CheckedPlans(world, verdict.seen)
    rule = SwitchingRule(world, verdict.seen)
    Faults(world, random, FAULTS_END_S, say).scatter(random.randint(2, 7))
    try:
        world.run(FAULTS_END_S)
        if not world.run(RECOVERY_S, until=world.agreed):
            raise Violation("recovery", f"the cluster has not agreed {RECOVERY_S:g} s after the last fault ended")
        rule.longest_s["recovery"] = round(world.events.now_s - FAULTS_END_S)
    except Violation as violation:
        verdict.invariant, verdict.violation = violation.invariant, f"at {world.events.now_s:.1f} s, {violation}"
    except Exception:  # in the daemon, this would have cost a cycle or a message
        verdict.invariant, verdict.violation = "error", f"at {world.events.now_s:.1f} s, {traceback.format_exc()}"
    verdict.trace, verdict.longest_s = world.network.trace.hexdigest()[:16], rule.longest_s
    return verdict
