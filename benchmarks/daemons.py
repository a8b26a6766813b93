"""How long three real daemons take to agree a day's plan through Mosquitto: on loopback, and on a bad link.

    python benchmarks/daemons.py [--repeats 5] [--bad-repeats 2]

A cold run is timed from the last daemon's first cycle, and a re-plan from a forecast message that moves a load by 5%,
until every island has stored the new plan. The bad link takes 300 ms each way and loses 5% of all messages.
It also times a restart after kill -9.
Exits 1 if the median is above 2 s on loopback, or any run takes more than two minutes on the bad link.
"""

import argparse
import json
import signal
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from edge_runtime.control.records import PlanRecord
from skerry.bundled import bundled
from tests.service.brokers import Mosquitto, Onlooker
from tests.service.proxy import BadLink
from tests.service.rig import Process, Rig, starter
from tests.support import wait_until

CONTROL = {"write": True, "trust_clock": True, "join_s": 600, "day_ahead_at": []}


class Run(NamedTuple):
    seconds: float
    processor_s: float  # of all three daemons: unlike the seconds, it hardly depends on what else the machine does
    record: PlanRecord


def agree(rig: Rig, daemons: list[Process], but: str | None) -> Run:
    """Goes by what the daemons have stored: their reports on MQTT could be lost."""

    def stored_by_all() -> PlanRecord | None:
        plans = [plan for island in rig.folder.islands for plan in rig.records(island).plans(node=island, last=1)]
        whole = [plan for plan in plans if plan.whole and plan.run == plans[0].run != but]
        return whole[0] if len(whole) == len(rig.folder.islands) else None

    began_s, before_s = time.monotonic(), sum(daemon.processor_s for daemon in daemons)
    record = wait_until(stored_by_all, "an agreed plan", timeout_s=900)
    return Run(time.monotonic() - began_s, sum(daemon.processor_s for daemon in daemons) - before_s, record)


def trial(home: Path, one_way_s: float, loss: float, seed: int) -> tuple[Run, Run]:
    """A cold run, and a re-plan."""
    rig = Rig(home, bundled("examples") / "three-islands")
    with Mosquitto(home) as broker, BadLink(broker.port, one_way_s, loss, seed) as link, rig:
        for island in rig.folder.islands:
            rig.site(island, link.url if one_way_s else broker.url, CONTROL)
        daemons = [rig.start(island) for island in rig.folder.islands]
        wait_until(lambda: all("READY=1" in daemon.notices for daemon in daemons), "the daemons")
        first = agree(rig, daemons, None)
        cold = first.record
        time.sleep(2 + 4 * one_way_s)
        load_kw = cold.plan.assets["town"].forecast_kw or []
        forecast = {"start": cold.steps.start.isoformat(), "values": [1.05 * kw for kw in load_kw]}
        with Onlooker(broker.port) as scada:
            scada.publish(f"skerry/three-islands/{cold.node}/forecast/town", json.dumps(forecast))
            return first, agree(rig, daemons, cold.run)


def restart(home: Path) -> None:
    """After kill -9, how soon the battery has its setpoint again."""
    with Rig(home, starter(home / "isles", ["north"])) as rig:
        rig.site("north", control=CONTROL)
        daemon = rig.start("north")
        wait_until(lambda: rig.follows_plan("north"), "a setpoint")
        daemon.end(signal.SIGKILL)
        began_s, daemon = time.monotonic(), rig.start("north")
        wait_until(lambda: daemon.lines, "the first line of the log")
        loaded_s = time.monotonic()
        wait_until(lambda: rig.follows_plan("north", began_s), "the stored plan's setpoint")
        print(f"Restart: {loaded_s - began_s:.2f} s to load, then {time.monotonic() - loaded_s:.2f} s to the setpoint")


def measure(name: str, repeats: int, one_way_s: float, loss: float) -> list[list[float]]:
    trials = []
    for seed in range(repeats):
        with tempfile.TemporaryDirectory() as home:
            trials.append(trial(Path(home), one_way_s, loss, seed))
    for kind, runs in zip(("cold", "re-plan"), zip(*trials, strict=True), strict=False):
        each = ", ".join(f"{run.seconds:.2f} s in {run.record.rounds} rounds" for run in runs)
        seconds, processor_s = (statistics.median(run[field] for run in runs) for field in (0, 1))
        print(f"{name}, {kind}: median {seconds:.2f} s, {processor_s:.2f} s of processor time ({each})", flush=True)
    return [[run.seconds for run in runs] for runs in zip(*trials, strict=True)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--bad-repeats", type=int, default=2)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as home:
        restart(Path(home))
    quick = all(statistics.median(times) <= 2 for times in measure("Loopback", args.repeats, 0, 0))
    patient = all(max(times) <= 120 for times in measure("Bad link", args.bad_repeats, 0.3, 0.05))
    return 0 if quick and patient else 1


if __name__ == "__main__":
    sys.exit(main())
