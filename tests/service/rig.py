"""Real `skerry run` processes, in real time, against simulated devices. The benchmarks use it too."""

import asyncio
import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import tomli_w

from edge_runtime.config.folder import load_folder
from edge_runtime.database.queries import Records
from edge_runtime.deploy.allotment import default_hosts
from edge_runtime.deploy.starter import write_starter
from simulators.devices.bench import Bench
from simulators.devices.layout import Wiring
from tests.support import wait_until

THIS_RELEASE = (sys.executable, "-m", "skerry")
# One plan a day and quick timeouts, so that all that happens in a test is what the test does.
BRISK = {
    "write": True,
    "trust_clock": True,
    "cycle_s": 0.2,
    "rolling": False,
    "day_ahead_at": [],
    "replan_on_drift": False,
    "heartbeat_s": 0.5,
    "peer_timeout_s": 5,
    "join_s": 60,
}


def starter(folder, islands, off_grid=False):
    """In a zone where it is about noon, so that no test meets the end of a day.

    Power gets cheaper by the hour, so a battery is planned to work at once, and an idle one shows.
    """
    zone = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"
    write_starter(folder, name="isles", islands=islands, timezone=zone, currency="EUR", off_grid=off_grid)
    cluster, falling = folder / "cluster.toml", [round(0.7 - 0.025 * hour, 3) for hour in range(24)]
    cluster.write_text(re.sub("buy_price = .*", f"buy_price = {{ daily = {falling} }}", cluster.read_text()))
    return folder


class Process:
    """`notices` is what systemd would have been told."""

    def __init__(self, site_file, *flags, program=THIS_RELEASE):
        self.lines, self.notices = [], []
        self._systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        name = f"skerry-test-{os.urandom(6).hex()}"
        self._systemd.bind(f"\0{name}")
        environment = os.environ | {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "1000", "TZ": "UTC"}
        command = [*program, "run", site_file, *flags]
        self.popen = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment)
        self._readers = [threading.Thread(target=read, daemon=True) for read in (self._read_log, self._read_notices)]
        for reader in self._readers:
            reader.start()

    def _read_log(self):
        with self.popen.stderr as log:
            for line in log:
                self.lines.append(line)

    def _read_notices(self):
        with self._systemd:
            while notice := self._systemd.recv(4096):
                self.notices.append(notice.decode())

    @property
    def log(self):
        return "".join(self.lines)

    def wait_until(self, condition, what, timeout_s=90):
        def met():
            assert self.popen.poll() is None, f"the daemon ended:\n{self.log}"
            return condition()

        try:
            return wait_until(met, what, timeout_s)
        except AssertionError:
            print(self.log)
            raise

    def wait_for_log(self, words, count=1):
        self.wait_until(lambda: self.log.count(words) >= count, f"{words!r} in the log")

    def wait_for_cycles(self, count):
        before = self.notices.count("WATCHDOG=1")
        self.wait_until(lambda: self.notices.count("WATCHDOG=1") >= before + count, "healthy cycles")

    @property
    def processor_s(self):
        fields = Path(f"/proc/{self.popen.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    @property
    def rung(self):
        shown = [notice for notice in self.notices if notice.startswith("STATUS=")]
        return shown[-1].split(": ")[1].split(",")[0] if shown else None

    def end(self, number=signal.SIGTERM):
        self.popen.send_signal(number)
        status = self.popen.wait(60)
        with suppress(OSError):
            self._systemd.shutdown(socket.SHUT_RDWR)
        for reader in self._readers:
            reader.join(10)
        return status


class Rig:
    """`orders` holds the time, the device's full name and the order, for each that a device has taken."""

    def __init__(self, home, cluster_folder, wiring=None, scenario=None):
        self.home, self.folder = home, load_folder(cluster_folder)
        self.bench = Bench(self.folder, datetime.now(UTC), scenario, wiring or Wiring(transport="tcp"))
        self.orders = []
        for device in self.bench.devices.values():
            device.on_order = lambda device, order: self.orders.append((time.monotonic(), device.name, order))
        self._stack, self._serving, self._done = ExitStack(), threading.Event(), threading.Event()

    def __enter__(self):
        thread = threading.Thread(target=lambda: asyncio.run(self._serve()))
        thread.start()
        self._stack.callback(thread.join)
        self._stack.callback(self._done.set)
        assert self._serving.wait(120)
        return self

    def __exit__(self, *_):
        self._stack.close()

    async def _serve(self):
        async with self.bench:
            last_s = time.monotonic()
            while not self._done.is_set():
                passed_s, last_s = time.monotonic() - last_s, time.monotonic()
                await self.bench.advance(passed_s, passed_s)
                self._serving.set()
                await asyncio.sleep(0.1)

    def site(self, island, broker_url=None, control=BRISK, **more):
        settings = {
            "island": island,
            "cluster_file": str(self.folder.public.path.absolute()),
            "hosts": default_hosts(self.folder.cluster, self.folder.islands)[island],
            "control": control,
            "web": {"listen": "127.0.0.1:0"},
            "devices": self.bench.settings(island),
        }
        path = self.home / island / "site.toml"
        path.parent.mkdir(exist_ok=True)
        path.write_text(tomli_w.dumps(settings | ({"broker": {"url": broker_url}} if broker_url else {}) | more))
        return path

    def start(self, island, *flags, program=THIS_RELEASE):
        process = Process(self.home / island / "site.toml", *flags, program=program)
        self._stack.callback(process.end, signal.SIGKILL)
        return process

    def records(self, island):
        return Records(self.home / island / "state")

    def taken(self, device, action, since_s=0.0):
        return [
            order for at_s, name, order in self.orders if (name, order.action) == (device, action) and at_s >= since_s
        ]

    def planned_kw(self, record):
        power_kw = record.plan.assets["battery"].power_kw[record.steps.index_at(datetime.now(UTC))]
        assert abs(power_kw) > 5, "the test could not tell this plan from an idle battery"
        return power_kw

    def follows_plan(self, island, since_s=0.0):
        """Whether the battery has been given the setpoint of the newest stored plan, but for a small correction."""
        orders = self.taken(f"{island}/battery", "power", since_s)
        plans = self.records(island).plans(node=island, last=1)
        return plans and any(abs(order.power_kw - self.planned_kw(plans[0])) < 2 for order in orders)

    def forecast(self, value):
        """For the later hours of the day, so that it makes a new plan and no error to correct."""
        start = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) + timedelta(hours=3)
        return json.dumps({"start": start.isoformat(), "values": [value] * 24})

    def lockstep(self, site_file, *times, program=THIS_RELEASE):
        """Run a daemon through these times, letting it finish planning at each. Returns its last answer at each."""
        command = [*program, "run", site_file]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as daemon:

            def settled(moment):
                print(moment, file=daemon.stdin, flush=True)
                answer = json.loads(daemon.stdout.readline())
                return not answer["planning"] and answer

            answers = [wait_until(lambda moment=moment: settled(moment), "a plan") for moment in times]
        assert daemon.returncode == 0
        return answers
