"""`skerry rehearse`, with real daemons and Mosquittos."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.simulators.rehearsal.deployments import add, deploy, fingerprint, replace, site_of
from tests.support import need_program, wait_until

pytestmark = pytest.mark.slow
DEVICES = """
[devices.store]
asset = "battery"
url = "modbus://192.0.2.7:502"
profile = "sunspec-storage"

[devices.village]
url = "serial:///dev/ttyUSB0?baud=9600"
profile = "eastron-sdm630"
invert = true
"""


@contextmanager
def rehearsal(*words):
    need_program("mosquitto")
    command, lines = [sys.executable, "-m", "skerry", "rehearse", *words], []
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, bufsize=1, **streams) as process:
        reader = threading.Thread(target=lambda: [lines.append(line) for line in process.stdout])
        reader.start()

        def said(words, count=1):
            def has():
                ended = not reader.is_alive()
                return "".join(lines).count(words) >= count or (ended and pytest.fail(f"it ended before {words!r}"))

            return wait_until(has, repr(words), timeout_s=240)

        try:
            yield process, said
        finally:
            process.terminate()
            reader.join()
            print("".join(lines))


def children(process):
    return [Path("/proc", pid) for pid in Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()]


def is_alive(child):
    try:
        return "State:\tZ" not in (child / "status").read_text()
    except OSError:
        return False


def test_two_islands_steer_simulators_over_bridged_brokers_and_their_files_stay_untouched(tmp_path):
    out = deploy(tmp_path / "my site", "--bridge", "north=192.0.2.1", "--bridge", "south=192.0.2.2")
    add(site_of(out, "south"), DEVICES)
    for island in ("north", "south"):
        replace(site_of(out, island), "write = false", "write = false\nheartbeat_s = 1\npeer_timeout_s = 8")
    before = fingerprint(out)
    with rehearsal(out) as (process, said):
        said("Passed")
        print("order south hold battery -50 --for 10m", file=process.stdin)
        said("south/battery: power -50 kW")
        print("stop broker-south", file=process.stdin)
        said("(holding)")
        print("start broker-south\nstop suoth", file=process.stdin)
        said("has cleared")
        said("Did you mean")
        started = children(process)
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 0 and said("Stopped.")
    assert len(started) >= 4 and not any(map(is_alive, started))
    assert fingerprint(out) == before


def test_an_island_that_the_broker_shuts_out_fails_it(tmp_path):
    out = deploy(tmp_path)
    replace(out / "broker" / "acl", "user south", "user sooth")
    with rehearsal(out, "--once", "--within-s", "15") as (process, said):
        assert process.wait(240) == 1 and said("has not passed") and said("\n  south ")


def test_no_process_outlives_a_rehearsal_that_is_killed(tmp_path):
    with rehearsal(deploy(tmp_path), "--out", tmp_path / "kept") as (process, said):
        said("Started")
        started = children(process)
        os.kill(process.pid, signal.SIGKILL)
        assert len(started) == 3 and wait_until(lambda: not any(map(is_alive, started)), "its children to end")
