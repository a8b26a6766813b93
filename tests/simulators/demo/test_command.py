"""`skerry demo` as a user runs it."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from pytest import approx

from edge_runtime.config.assets import Load, Storage
from edge_runtime.config.folder import load_folder
from tests.simulators.plants import BATTERY, GRID, PV, TOWN, diesel, line, write_cluster
from tests.support import free_port, need_program, wait_until

DEMO = [sys.executable, "-m", "skerry", "demo"]


def demo(*words, **options):
    done = subprocess.run([*DEMO, *map(str, words)], capture_output=True, text=True, timeout=500, **options)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    return done.stdout


def total_costs(printed):
    return [float(cell.replace(",", "")) for cell in re.search(r"^total +(\S+) +(\S+)$", printed, re.M).groups()]


def shed_and_kept_kwh(folder, plan):
    """What an hourly plan sheds, and what its stores could still give at its end."""
    shed_kwh = kept_kwh = 0.0
    for node, file in folder.islands.items():
        for name, asset in file.island.assets.items():
            planned = plan["nodes"][node]["assets"][name]
            if isinstance(asset, Load):
                shed_kwh += sum(planned["forecast_kw"]) + sum(planned["power_kw"])
            elif isinstance(asset, Storage):
                store = asset.battery
                kept_kwh += (planned["soc"][-1] - store.min_soc) * store.capacity_kwh * store.discharge_efficiency
    return shed_kwh, kept_kwh


def passes_referee(shared, case, out, *more):
    folder = shared / "cases" / case
    day = json.loads((folder / "expected.json").read_text())["date"]
    printed = demo(folder, "--date", day, "--once", "--out", out, *more)
    verdict = subprocess.run(
        [sys.executable, shared / "referee.py", folder, out / "plan.json"], capture_output=True, text=True
    )
    assert verdict.returncode == 0, verdict.stdout + verdict.stderr
    assert "new plan" not in printed, printed  # nothing went wrong, so nothing may be planned around
    assert not re.search(r": (blackout|trip|shedding): ", printed), printed
    (planned, measured), plan = total_costs(printed), json.loads((out / "plan.json").read_text())
    if not plan["gave_way"]:
        assert measured == approx(planned, rel=0.01)
        return
    # Load is shed only for a measured shortage, so the charge that the plan kept for the day's end serves it instead.
    shed_kwh, kept_kwh = shed_and_kept_kwh(load_folder(folder), plan)
    unserved_kwh = float(re.search(r"^Load not served: (\S+) kWh", printed, re.M)[1].replace(",", ""))
    assert measured < planned
    assert unserved_kwh == approx(shed_kwh - kept_kwh, abs=0.05 * shed_kwh)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["three-islands", "commitment-off-grid", "clock-change"])
def test_plan_of_the_daemons_passes_the_referee(shared, tmp_path, case):
    passes_referee(shared, case, tmp_path)


@pytest.mark.slow
def test_plan_passes_the_referee_over_mosquitto(shared, tmp_path):
    port, config = free_port(), tmp_path / "mosquitto.conf"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")

    def listens():
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([need_program("mosquitto"), "-c", config], stderr=subprocess.DEVNULL) as broker:
        try:
            wait_until(listens, "Mosquitto")
            passes_referee(shared, "three-islands", tmp_path / "out", "--broker", f"mqtt://127.0.0.1:{port}")
        finally:
            broker.terminate()
    assert not (tmp_path / "out" / "controllers" / "broker.log").exists()


@pytest.mark.slow
def test_lone_off_grid_island_runs_in_quarter_hours_from_any_folder(tmp_path):
    write_cluster(
        tmp_path / "lone", "", head='timezone = "Europe/London"\nstep_minutes = 15', a=TOWN + BATTERY + diesel()
    )
    printed = demo("lone", "--date", "2025-03-30", "--once", "--out", "out", cwd=tmp_path)
    assert len(json.loads((tmp_path / "out" / "plan.json").read_text())["starts"]) == 23 * 4
    assert total_costs(printed) == approx([2300, 2300], rel=0.01)


def children_of(pid):
    found = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            found += map(int, path.read_text().split())
    return found


def is_running(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


@contextmanager
def under_way(tmp_path, until):
    """Two islands behind a junction. Gives the demo's process and its children, once it has printed `until`."""
    network = GRID + line("j", "a") + line("j", "b")
    cluster = write_cluster(tmp_path / "pair", network, root="j", a=TOWN + BATTERY, b=TOWN + PV)
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([*DEMO, cluster], env=os.environ | {"TMPDIR": str(tmp_path)}, **options) as process:
        try:
            assert any(until in printed for printed in process.stdout), process.stderr.read()
            children = children_of(process.pid)
            assert len(children) == 3
            yield process, children
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "until"),
    [(signal.SIGINT, "daemons"), (signal.SIGINT, "Carrying on"), (signal.SIGTERM, "03:00"), (signal.SIGKILL, "03:00")],
)
def test_no_process_outlives_the_demo(tmp_path, number, until):
    with under_way(tmp_path, until) as (process, children):
        os.killpg(process.pid, number)  # as a terminal sends it
        errors = process.communicate(timeout=120)[1]
        if number == signal.SIGKILL:
            wait_until(lambda: not any(map(is_running, children)), "the children to end")
        else:
            assert (process.returncode, errors) == (0, "")
            assert not any(map(is_running, children))
            assert not list(tmp_path.glob("skerry-demo-*"))


@pytest.mark.slow
def test_daemon_that_dies_ends_the_demo_with_its_name(tmp_path):
    with under_way(tmp_path, "01:00") as (process, children):
        os.kill(max(children), signal.SIGKILL)
        errors = process.communicate(timeout=120)[1]
        assert process.returncode == 1
        assert re.match(r"The daemon of [ab] stopped", errors)
        assert not any(map(is_running, children))


def test_missing_broker_package_is_explained(skerry, monkeypatch):
    monkeypatch.setitem(sys.modules, "iotcore", None)
    result = skerry("demo", "--once")
    assert result.status == 1
    assert "pip install" in result.err and "--broker" in result.err


def test_more_daemons_than_fit_in_memory_are_refused(skerry, monkeypatch):
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 50_000, "SC_PAGE_SIZE": 4096}.get)
    result = skerry("demo", "--once")
    assert (result.status, "this machine has 204 MB" in result.err) == (1, True)


def test_broker_that_does_not_answer_is_named(skerry):
    url = f"mqtt://127.0.0.1:{free_port()}"
    result = skerry("demo", "--once", "--broker", url)
    assert (result.status, url in result.err) == (1, True)


@pytest.mark.parametrize("words", [["--date", "17/06/2025"], ["--broker", "localhost"], ["nowhere"], ["--speed", "0"]])
def test_bad_arguments_are_refused(skerry, words):
    assert skerry("demo", "--once", *words).status == 2


def test_folder_that_the_demo_did_not_make_is_left_alone(skerry, tmp_path):
    (tmp_path / "controllers").mkdir()
    (tmp_path / "controllers" / "mine.toml").write_text("keep")
    assert skerry("demo", "--once", "--out", tmp_path).status == 2
    assert (tmp_path / "controllers" / "mine.toml").read_text() == "keep"
