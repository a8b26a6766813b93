"""What the page and the API cost a daemon: its memory, and the time between its control cycles.

One island with a month of history and 400 plans runs with no client, then with clients that hang, and others that ask
for the page, the metrics and a month's export as fast as they can. Run it as `python -m benchmarks.web`.
"""

import re
import socket
import tempfile
import threading
import time
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime, timedelta
from http.client import HTTPException
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from edge_runtime.control.records import Interval
from edge_runtime.database.file import Batch
from edge_runtime.database.writer import DatabaseWriter
from tests.web.served import prepared

PHASE_S = 20
STUCK_CLIENTS = 40


class Stamped(list):
    """The times at which the daemon fed its watchdog, which it does after each cycle."""

    def append(self, notice):
        if notice == "WATCHDOG=1":
            super().append(time.monotonic())


def fill_store(daemon):
    (record,) = daemon.rig.records("north").plans(node="north", last=1)
    hour, power_kw = (
        datetime.now(UTC).replace(minute=0, second=0, microsecond=0),
        dict.fromkeys(record.plan.assets, 9.0),
    )
    starts = [hour - timedelta(hours=count) for count in range(400, 0, -1)]
    plans = [replace(record, run=str(at), made_at=at, steps=replace(record.steps, start=at)) for at in starts]
    quarters = [hour - timedelta(minutes=15 * count) for count in range(31 * 96, 0, -1)]
    history = [Interval(start=at, power_kw=power_kw, potential_kw={}, soc={}, price=0.3) for at in quarters]
    with closing(DatabaseWriter(daemon.state)) as store:
        store.open()
        for part in range(40):  # the store takes only so much at once
            store.add(Batch(plans=plans[part * 10 :][:10], intervals=history[part * 96 :][:96]))
            store.flush()


def measure(daemon, title):
    cycles = daemon.process.notices = Stamped()
    time.sleep(PHASE_S)
    median, worst = 1000 * np.quantile(np.diff(list(cycles)), [0.5, 1])
    peak_kib = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{daemon.process.popen.pid}/status").read_text())[1]
    print(f"{title}: {median:.0f} ms between cycles, at worst {worst:.0f} ms; peak {int(peak_kib) * 1.024e-3:.0f} MB")


def main():
    with tempfile.TemporaryDirectory() as home, prepared(Path(home)) as daemon, ExitStack() as stack:
        daemon.start()
        daemon.process.end()
        fill_store(daemon)
        daemon.start()
        measure(daemon, "no client")
        done, answers = threading.Event(), []

        def keep_asking(path):
            while not done.is_set():
                with suppress(OSError, HTTPException):
                    answers.append(daemon.request(path).status)

        for _ in range(STUCK_CLIENTS):
            stack.enter_context(socket.create_connection(daemon.address)).sendall(b"GET /live HTTP/1.1\r\n")
        month = f"/api/v1/export/settlement.csv?from={datetime.now(UTC).date() - timedelta(days=29)}"
        for path in ["/live", "/metrics", "/api/v1/status"] * 3 + [month]:
            client = threading.Thread(target=keep_asking, args=[path])
            client.start()
            stack.callback(client.join)
        stack.callback(done.set)
        measure(daemon, "flooded")
        print(f"{answers.count(200)} of {len(answers)} requests were answered with 200")


if __name__ == "__main__":
    main()
