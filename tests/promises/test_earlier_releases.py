"""The two promises, held against each earlier release as git has it. `make released` installs them."""

import csv
import json
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from tests.service.brokers import Mosquitto
from tests.service.rig import BRISK, THIS_RELEASE, Rig, starter
from tests.support import CHECKOUT, missing

pytestmark = pytest.mark.slow
RELEASES = re.search(r"^RELEASES := (.+)", (CHECKOUT / "Makefile").read_text(), re.M)[1].split()


@pytest.fixture(params=RELEASES)
def old(request):
    program = CHECKOUT / ".venv" / "released" / request.param / "bin" / "skerry"
    return (program,) if program.exists() else missing(f"release {request.param} (run `make released`)")


def output(program, *words):
    done = subprocess.run([*program, *words], capture_output=True, text=True, cwd="/")
    assert done.returncode == 0, done.stderr
    return done.stdout


def installed(old, name):
    (folder,) = old[0].parents[1].glob(f"lib/*/site-packages/{name}")
    return folder


@pytest.mark.parametrize("flags", [[], ["--off-grid"]])
def test_the_files_that_it_wrote_load(old, skerry, tmp_path, flags):
    output(old, "init", tmp_path / "isles", "--islands", "north,south", "--timezone", "UTC", *flags)
    output(old, "init", tmp_path / "isles", "--deploy", tmp_path / "out", "--broker", "127.0.0.1:8883")
    sites = sorted(tmp_path.glob("out/controllers/*/skerry/site.toml"))
    assert len(sites) == 2
    for site in sites:
        with_devices = re.sub(r"(?m)^# (?=\[devices|url =|profile =|line =)", "", site.read_text())
        hosts = iter(range(1, 99))
        site.write_text(re.sub("HOST", lambda _: f"127.0.0.{next(hosts)}", with_devices))  # noqa: B023
        assert "[devices.battery]\nurl" in site.read_text()
        output(old, "check", site)
    for path in (tmp_path / "isles", installed(old, "skerry/share/examples/three-islands"), *sites):
        checked = skerry("check", path)
        assert checked.status == 0, checked.err


def test_its_profiles_keep_their_names_and_its_copies_of_them_load(old, skerry):
    files = sorted(installed(old, "device_profiles").glob("*.toml"))
    assert files
    for file in files:
        for profile in (file.stem, file):
            shown = skerry("profiles", profile)
            assert shown.status == 0, shown.err


def test_its_commands_keep_their_flags(old, skerry):
    commands = re.findall(r"(?m)^    (\w+)  ", output(old, "--help"))
    assert "run" in commands
    for command in commands:
        before, now = (
            set(re.findall(r"--[a-z-]+", text))
            for text in (output(old, command, "--help"), skerry(command, "--help").out)
        )
        assert before <= now, command


def test_its_database_opens_whole_and_is_resumed_from(old, tmp_path):
    with Rig(tmp_path, starter(tmp_path / "isles", ["north"])) as rig:
        site = rig.site("north", simulation={"lockstep": True})
        times = [datetime.now(UTC) + timedelta(minutes=minutes) for minutes in range(-40, 1, 5)]
        rig.lockstep(site, *(moment.isoformat() for moment in times), program=old)
        rig.site("north")
        daemon = rig.start("north", program=old)
        daemon.wait_until(lambda: daemon.rung == "agreed" and (site.parent / "state/address").exists(), "a plan")
        output(old, "order", site, "out-of-service", "diesel", "--for", "10h")
        daemon.wait_for_log("has a plan")
        assert daemon.end() == 0
        before = shutil.copytree(site.parent / "state", tmp_path / "before")
        tables = ("plans", "history", "settlement", "alarms", "events", "writes")
        exported = {table: list(csv.DictReader(output(old, "export", site, table).splitlines())) for table in tables}
        assert all(exported[table] for table in ("plans", "history", "events", "writes"))
        for table, rows in exported.items():
            again = list(csv.DictReader(output(THIS_RELEASE, "export", site, table).splitlines()))
            assert [{column: row[column] for column in rows[0]} for row in again] == rows, table

        daemon = rig.start("north")
        daemon.wait_until(lambda: daemon.rung == "agreed" and (site.parent / "state/address").exists(), "its plan")
        status = json.loads(output(THIS_RELEASE, "status", site, "--json"))
        assert daemon.end() == 0
    assert [(override["kind"], override["asset"]) for override in status["overrides"]] == [("out_of_service", "diesel")]
    assert not {"state", "store"} & {alarm["key"] for alarm in status["alarms"]}
    assert "(no plan)" not in daemon.log
    with (
        closing(sqlite3.connect(before / "skerry.db")) as then,
        closing(sqlite3.connect(site.parent / "state/skerry.db")) as now,
    ):
        for table in ("plans", "history", "events", "writes"):
            columns = ", ".join(row[1] for row in then.execute(f"PRAGMA table_info({table})"))
            query = f"SELECT {columns} FROM {table}"
            assert set(then.execute(query)) <= set(now.execute(query)), table


@pytest.mark.parametrize("off_grid", [False, True], ids=["on grid", "off grid"])
@pytest.mark.parametrize("upgraded", ["north", "south"], ids=["new leads", "old leads"])
def test_an_old_and_a_new_daemon_agree_a_plan(old, tmp_path, upgraded, off_grid):
    islands = ("north", "south")
    with Rig(tmp_path, starter(tmp_path / "isles", islands, off_grid)) as rig, Mosquitto(tmp_path) as broker:
        for island in islands:
            rig.site(island, broker.url, BRISK | {"peer_timeout_s": 30})
        daemons = [rig.start(island, program=THIS_RELEASE if island == upgraded else old) for island in islands]

        def one_run():
            plans = [plan for island in islands for plan in rig.records(island).plans(node=island, last=1)]
            whole = len(plans) == 2 and all(plan.whole for plan in plans) and plans[0].run == plans[1].run
            return whole and all(daemon.rung == "agreed" for daemon in daemons) and plans

        north, south = daemons[0].wait_until(one_run, "an agreed plan")
    assert north.leader == south.leader == ("north" if off_grid else "mainland")
    assert north.plan.downstream["south"].power_kw == pytest.approx(south.plan.import_kw, rel=0.02, abs=1)
    assert not any("refused" in daemon.log for daemon in daemons)
