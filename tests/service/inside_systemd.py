"""Install and try the shipped unit, as docs/install.md does. test_unit.py runs this in namespaces of its own."""

import os
import shutil
import signal
import subprocess
import sys
import time
import traceback
from pathlib import Path

import tomli_w

from edge_runtime.cli.main import main
from edge_runtime.database.queries import Records
from simulators.devices.layout import Wiring
from simulators.devices.scenario import Scenario, Serving
from tests.service.brokers import Mosquitto
from tests.service.rig import Rig, starter
from tests.support import wait_until

LOG, SITE, UNITS = Path("/var/log/skerry.log"), Path("/etc/skerry/site.toml"), Path("/run/units")
# All that differs from the shipped unit: there is no boot to wait for and no journal.
DROP_IN = f"""
[Unit]
DefaultDependencies=no
[Service]
StandardOutput=append:{LOG}
"""


def systemctl(*words):
    return subprocess.run(["systemctl", *words], capture_output=True, text=True, check=False)


def shown(name):
    return systemctl("show", "--value", "--property", name, "skerry").stdout.strip()


def install(rig, bundle):
    shutil.copy(bundle / "skerry.service", UNITS)
    (UNITS / "skerry.service.d").mkdir()
    (UNITS / "skerry.service.d" / "test.conf").write_text(DROP_IN)
    subprocess.run(["systemd-sysusers", bundle / "skerry.sysusers"], check=True)
    shutil.copytree(bundle / "skerry", SITE.parent)
    devices = rig.bench.settings("north")
    text = SITE.read_text().replace("write = false", "write = true\ntrust_clock = true")
    SITE.write_text(text + tomli_w.dumps({"devices": devices}))
    subprocess.run(["chown", "-R", "root:skerry", SITE.parent], check=True)
    subprocess.run(["chmod", "-R", "u=rwX,g=rX,o=", SITE.parent], check=True)
    port = devices["battery"]["url"].removeprefix("serial://").partition("?")[0]
    shutil.chown(port, "root", "dialout")
    Path(port).chmod(0o660)
    assert systemctl("daemon-reload").returncode == 0


def make_key_a_credential():
    Path("/etc/credstore").mkdir(mode=0o700)
    shutil.move(SITE.parent / "tls" / "island.key", "/etc/credstore/mqtt-key")
    SITE.write_text(SITE.read_text().replace("tls/island.key", "mqtt-key"))
    (UNITS / "skerry.service.d" / "key.conf").write_text("[Service]\nLoadCredential=mqtt-key:/etc/credstore/mqtt-key\n")
    assert systemctl("daemon-reload").returncode == 0


def logged(words, count=1):
    wait_until(lambda: LOG.read_text().count(words) >= count, f"{words!r} in the log")


def try_unit(rig):
    def steered(since_s):
        return shown("StatusText") == "north: agreed" and any(
            order.power_kw for order in rig.taken("north/battery", "power", since_s)
        )

    started = systemctl("start", "skerry")
    assert started.returncode == 0, started.stderr
    wait_until(lambda: steered(0) and rig.taken("north/diesel", "stop"), "setpoints by serial line and OPC UA")
    logged("Connected to the broker")
    pid = shown("MainPID")
    status = Path(f"/proc/{pid}/status").read_text()
    assert Path(f"/proc/{pid}").owner() == "skerry" and "Seccomp:\t2" in status and f"CapEff:\t{0:016}" in status
    logged("The page is at")
    print("step: started, hardened, steering")

    good = SITE.read_text()
    SITE.write_text(good + "\nmistake")
    assert systemctl("reload", "skerry").returncode != 0
    logged("the old configuration holds")
    SITE.write_text(good)
    assert systemctl("reload", "skerry").returncode == 0
    logged("Connected to the broker", 2)
    assert (shown("MainPID"), shown("NRestarts")) == (pid, "0")
    print("step: bad reload refused, good one taken")

    make_key_a_credential()
    os.kill(int(pid), signal.SIGSTOP)
    hung_s = time.monotonic()
    wait_until(lambda: shown("NRestarts") == "1" and steered(hung_s + 10), "the watchdog", timeout_s=150)
    assert shown("MainPID") != pid
    print(f"step: watchdog restarted the hung daemon, steering again after {time.monotonic() - hung_s:.0f} s")

    logged("Connected to the broker", 3)
    assert systemctl("reload", "skerry").returncode == 0
    logged("Connected to the broker", 4)
    print("step: started and reloaded with the key as a credential")

    since_s = time.monotonic()
    assert systemctl("stop", "skerry").returncode == 0 and shown("Result") == "success"
    assert rig.taken("north/battery", "release", since_s)
    assert Records(Path("/var/lib/skerry")).plans() and "Traceback" not in LOG.read_text()
    print("step: stopped, control handed back")


def run():
    assert Path("/run/units/idle.target").exists(), "this must only run under under_systemd.sh"
    wait_until(lambda: systemctl("is-active", "idle.target").returncode == 0, "systemd")
    home = Path("/tmp")
    isles = starter(home / "isles", ["north"])
    with (isles / "islands" / "north.toml").open("a") as island:
        island.write("min_kw = 60\nstart_cost = 5\n")  # so that the mixed-integer solver runs under the filters too
    assert main(["init", str(isles), "--deploy", str(home / "out"), "--broker", "127.0.0.1"]) == 0
    scenario = Scenario(devices={"battery": Serving(transport="rtu"), "diesel": Serving(transport="opcua")})
    with Rig(home, isles, Wiring(transport="tcp"), scenario) as rig, Mosquitto.deployed(home / "out" / "broker", 8883):
        install(rig, home / "out" / "controllers" / "north")
        try_unit(rig)


if __name__ == "__main__":
    try:
        run()
    except BaseException:
        traceback.print_exc(file=sys.stdout)
        print(systemctl("status", "skerry").stdout, LOG.read_text() if LOG.exists() else "")
    print("finished", flush=True)
