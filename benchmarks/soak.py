"""Memory, processor time and disk writes of real daemons: over 30 accelerated days, and idling at real speed.

    python benchmarks/soak.py [--days 30] [--idle-s 120]

The example's three islands, moved to London across the autumn clock change, with the default schedule. Each daemon
carries all that it can: TLS to Mosquitto, Modbus, OPC UA and the page. island-2 has ten devices, and an engine that
needs the mixed-integer solver. Exits 1 above 150 MB resident, above 3 MB of growth over the last half, or above 3% of a
core.
"""

import argparse
import asyncio
import os
import shutil
import sys
import tempfile
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import tomli_w

from edge_runtime.config.folder import load_folder
from edge_runtime.control.records import Interval
from edge_runtime.database.file import Batch
from edge_runtime.database.queries import Records, WriteRecord, Written
from edge_runtime.database.writer import BATCH_S, DatabaseWriter
from edge_runtime.deploy.bundles import write_bundles
from edge_runtime.deploy.mosquitto import Address
from simulators.demo.cluster import Lockstep
from simulators.demo.processes import DaemonProcess
from simulators.demo.sites import write_site
from simulators.devices.bench import Bench
from simulators.devices.layout import Wiring
from skerry import toml_files
from skerry.bundled import bundled
from tests.service.brokers import Mosquitto
from tests.service.rig import Rig
from tests.support import free_port

CLOCK_CHANGE = datetime(2025, 10, 26, tzinfo=UTC)
CONTROL = {"write": True, "trust_clock": True, "join_s": 600, "peer_timeout_s": 120}
WEB = {"listen": "127.0.0.1:0"}
MORE_ASSETS = """
[assets.standby]
kind = "diesel"
rated_kw = 150
min_kw = 50
start_cost = 20
cost_per_kwh = 1.2

[assets.roofs]
kind = "pv"
rated_kw = 60
available_kw = 0
cost_per_kwh = 0
"""


def proc(pid: int, file: str, key: str) -> float:
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(f"{key}:"))


def resident_mb(pid: int, key: str = "VmRSS") -> float:
    return proc(pid, "status", key) * 1024 / 1e6


def cluster_in(home: Path) -> Path:
    folder = Path(shutil.copytree(bundled("examples") / "three-islands", home / "cluster"))
    cluster, island = folder / "cluster.toml", folder / "islands" / "island-2.toml"
    cluster.write_text(cluster.read_text().replace("Asia/Shanghai", "Europe/London"))
    island.write_text(island.read_text() + MORE_ASSETS)
    return folder


def access(out: Path, address: Address, island: str) -> dict[str, Any]:
    tls = out / "controllers" / island / "skerry" / "tls"
    files = {"ca_file": "ca.crt", "certificate_file": "island.crt", "key_file": "island.key"}
    return {"url": address.url} | {key: str(tls / name) for key, name in files.items()}


async def soak(home: Path, cluster: Path, address: Address, days: int) -> bool:
    folder, start = load_folder(cluster), CLOCK_CHANGE - timedelta(days=days // 2)
    async with Bench(folder, start) as bench:
        await bench.advance(0)
        daemons = {}
        for island in folder.islands:
            site = write_site(home / island, island, bench, None)
            changes = {"control": CONTROL, "web": WEB, "broker": access(home / "out", address, island)}
            site.write_text(tomli_w.dumps(toml_files.read(site) | changes))
            daemons[island] = DaemonProcess(island, site)
        try:
            for daemon in daemons.values():
                await daemon.launch()
            return await run_days(Lockstep(bench, daemons, lambda news: None), start, days)
        finally:
            await asyncio.gather(*(daemon.stop() for daemon in daemons.values()))


async def run_days(lockstep: Lockstep, start: datetime, days: int) -> bool:
    pids = {island: daemon.process.pid for island, daemon in lockstep.daemons.items()}
    await lockstep.agree()
    print("day  " + "  ".join(f"{island + ' MB':>12}" for island in pids) + "  rungs")
    memory = []
    for day in range(1, days + 1):
        await lockstep.run_until(start + timedelta(days=day))
        memory.append({island: resident_mb(pid) for island, pid in pids.items()})
        rungs = ", ".join(sorted({answer.rung for answer in lockstep.answers.values()}))
        print(f"{day:3}  " + "  ".join(f"{mb:12.1f}" for mb in memory[-1].values()) + f"  {rungs}", flush=True)
    passed = True
    for island, pid in pids.items():
        records = Records(lockstep.daemons[island].site_file.parent / "state")
        plans = records.plans(node=island)
        peak_mb, growth_mb = resident_mb(pid, "VmHWM"), memory[-1][island] - memory[(days - 1) // 2][island]
        print(
            f"{island}: peak {peak_mb:.0f} MB, {growth_mb:+.1f} MB over the last half, "
            f"{proc(pid, 'io', 'write_bytes') / days / 1e6:.1f} MB written a day with its log, "
            f"database {records.path.stat().st_size / 1e6:.1f} MB, {len(records.history())} intervals, "
            f"{len(plans)} plans kept, {sum(not plan.whole for plan in plans)} of them without a peer"
        )
        alarms = records.alarms()
        for key, last in {alarm.key: alarm for alarm in alarms}.items():
            print(f"  {sum(alarm.key == key for alarm in alarms)} x {key}, last at {last.since}: {last.message}")
        passed &= peak_mb <= 150 and growth_mb <= 3
    return passed


def idle(home: Path, cluster: Path, address: Address, seconds: float) -> bool:
    (home / "idle").mkdir()
    with Rig(home / "idle", cluster, Wiring()) as rig:
        for island in rig.folder.islands:
            rig.site(island, control=CONTROL, broker=access(home / "out", address, island))
        daemons = {island: rig.start(island) for island in rig.folder.islands}
        watched = daemons["island-2"]
        watched.wait_until(lambda: watched.rung == "agreed", "a plan", timeout_s=300)
        time.sleep(10)
        before_s, began_s = watched.processor_s, time.monotonic()
        time.sleep(seconds)
        share = (watched.processor_s - before_s) / (time.monotonic() - began_s)
        count = len(rig.bench.settings("island-2"))
        print(f"Idle with {count} devices: {share:.1%} of a core, {resident_mb(watched.popen.pid):.0f} MB resident")
    return share <= 0.03


def busiest_day(home: Path) -> None:
    """The store alone, with a setpoint that changes in every cycle of a day."""
    store, before = DatabaseWriter(home / "busy"), proc(os.getpid(), "io", "write_bytes")
    store.open()
    reason = "battery discharging at 127 kW: it makes up 12 kW of load that was not forecast"
    for second in range(86400):
        moment = CLOCK_CHANGE + timedelta(seconds=second)
        command = Written(power_kw=second / 1000, reactive_kvar=34.551)
        store.add(
            Batch(writes=[WriteRecord(time=moment, device="battery", command=command, reason=reason, outcome="done")])
        )
        if second % 900 == 0:
            store.add(Batch(intervals=[Interval(start=moment, power_kw={}, potential_kw={}, soc={})]))
        if second % BATCH_S == 0:
            store.flush()
    store.close()
    written_mb = (proc(os.getpid(), "io", "write_bytes") - before) / 1e6
    print(f"A setpoint that changes each second adds {written_mb:.0f} MB a day")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=30, help="0 leaves the soak out")
    parser.add_argument("--idle-s", type=float, default=120, help="0 leaves the idling out")
    args, passed = parser.parse_args(), True
    with ExitStack() as stack:
        # /tmp may be in memory, where writes are not counted.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/var/tmp")))
        cluster, address = cluster_in(home), Address("127.0.0.1", free_port())
        write_bundles(load_folder(cluster), home / "out", address, {})
        stack.enter_context(Mosquitto.deployed(home / "out" / "broker", address.port))
        busiest_day(home)
        if args.idle_s:
            passed &= idle(home, cluster, address, args.idle_s)
        if args.days:
            passed &= asyncio.run(soak(home, cluster, address, args.days))
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
