"""The daemon in this process, where its solver, its disk and its controller can be made to fail."""

import asyncio
import logging
import threading
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import msgspec
import pytest

from edge_runtime.control.controller import Controller
from edge_runtime.control.operator.orders import Hold, Replan
from edge_runtime.control.runs.run import SolverJob
from edge_runtime.database.file import Database
from edge_runtime.service import daemon as daemons
from edge_runtime.service.daemon import Daemon
from edge_runtime.service.host.clock import SystemClock
from edge_runtime.service.host.logs import logging_to_stderr
from edge_runtime.service.host.systemd import SystemdNotifier
from edge_runtime.service.site.setup import load_setup
from skerry.errors import InputError
from tests.service.rig import BRISK, Rig, starter
from tests.service.waiting import until

BATTERY = "north/battery"


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path, starter(tmp_path / "isles", ["north"])) as running:
        running.site("north", control=BRISK | {"cycle_s": 0.02})
        yield running


@pytest.fixture
def series_files(monkeypatch):
    fed = []
    monkeypatch.setattr(SystemdNotifier, "feed_watchdog", lambda _: fed.append(True))
    return fed


@asynccontextmanager
async def running(rig):
    daemon = Daemon(load_setup(rig.home / "north" / "site.toml"), SystemClock())
    await daemon.start()
    await daemon.take_control()
    duties = [asyncio.create_task(duty) for duty in (daemon.keep_cycling(), daemon.keep_series_fresh())]
    try:
        await until(lambda: daemon.status().control.rung == "agreed")
        yield daemon
    finally:
        for duty in duties:
            duty.cancel()
        await daemon.stop()


async def cycles(daemon, count):
    before = daemon.status().cycles
    await until(lambda: daemon.status().cycles >= before + count)


def test_cycle_waits_for_neither_the_solver_nor_the_disk_but_a_stuck_solver_starves_the_watchdog(
    rig, series_files, monkeypatch
):
    free, solving = threading.Event(), threading.Event()

    async def scenario():
        async with running(rig) as daemon:
            monkeypatch.setattr(SolverJob, "run", lambda _: solving.set() or free.wait())
            monkeypatch.setattr(Database, "write", lambda *_: free.wait())
            order = asyncio.create_task(daemon.order(Hold(asset="battery", power_kw=42, minutes=5)))
            await until(lambda: solving.is_set() and rig.taken(BATTERY, "power")[-1].power_kw == 42)
            series_files.clear()
            await cycles(daemon, 5)
            assert series_files and daemon.healthy and not order.done()

            monkeypatch.setattr(daemons, "STUCK_SOLVER_S", 0.0)
            series_files.clear()
            await cycles(daemon, 5)
            assert not series_files and not daemon.healthy
            free.set()

    try:
        asyncio.run(scenario())
    finally:
        free.set()


def test_failing_cycles_do_not_feed_the_watchdog_nor_flood_the_log(rig, series_files, monkeypatch, caplog):
    async def scenario():
        async with running(rig) as daemon:
            with monkeypatch.context() as patch:
                patch.setattr(Controller, "cycle", lambda *_: 1 / 0)
                series_files.clear()
                await until(lambda: daemon.status().failed_cycles >= 16)
                assert not series_files
            await until(lambda: series_files)
            assert caplog.text.count("The control cycle failed") == daemon.status().failed_cycles.bit_length()

    asyncio.run(scenario())


def test_order_is_stored_before_it_is_confirmed_and_outlives_a_reload_and_a_restart(rig):
    async def scenario():
        async with running(rig) as daemon:
            with pytest.raises(InputError, match="Did you mean battery"):
                await daemon.order(Hold(asset="batery", power_kw=1, minutes=5))
            assert await daemon.order(Hold(asset="battery", power_kw=-17, minutes=5, by="Ann"))
            assert "Ann" in daemon.records.events(kind="order")[0].text
            assert await daemon.reload()
            assert [override.power_kw for override in daemon.status().control.overrides] == [-17]
        rig.orders.clear()
        async with running(rig) as daemon:
            assert (await until(lambda: rig.taken(BATTERY, "power")))[0].power_kw == -17
            await daemon.order(Replan())
            await until(lambda: daemon.status().writes)
            assert msgspec.json.decode(msgspec.json.encode(daemon.status()))["control"]["node"] == "north"

    asyncio.run(scenario())


def test_stop_straight_after_a_reload_still_hands_back_what_the_old_configuration_steered(rig):
    async def scenario():
        daemon = Daemon(load_setup(rig.home / "north" / "site.toml"), SystemClock())
        await daemon.start()
        await daemon.take_control()
        await until(lambda: daemon.session.cycle() and rig.follows_plan("north"))
        rig.orders.clear()
        assert await daemon.reload() and await daemon.reload()
        assert not rig.taken(BATTERY, "release")
        await daemon.stop()
        assert rig.taken(BATTERY, "release")

    asyncio.run(scenario())


def test_reload_cannot_move_the_state_folder(rig):
    async def scenario():
        async with running(rig) as daemon:
            rig.site("north", state_folder="elsewhere")
            assert not await daemon.reload()
            (alarm,) = await until(lambda: daemon.status().control.alarms)
            assert "state_folder cannot change in a reload" in alarm.message

    asyncio.run(scenario())


def test_renewed_tariff_file_reaches_the_next_plan_and_a_spoilt_one_raises_an_alarm(rig, monkeypatch):
    monkeypatch.setattr(daemons, "SERIES_EVERY_S", 0.02)
    cluster, prices = rig.folder.public.path, rig.folder.public.path.with_name("prices.csv")
    text = cluster.read_text()
    line = next(line for line in text.splitlines() if line.startswith("buy_price"))
    cluster.write_text(text.replace(line, 'buy_price = { file = "prices.csv", column = "buy" }'))

    def publish(price):
        now = datetime.now(UTC)
        rows = [f"{now + timedelta(hours=hour):%Y-%m-%dT%H:00:00+00:00},{price}\n" for hour in range(-30, 30)]
        prices.with_suffix(".new").write_text("time,buy\n" + "".join(rows))
        prices.with_suffix(".new").replace(prices)

    async def scenario():
        async with running(rig) as daemon:
            prices.write_text("<html>Service unavailable</html>")
            await until(lambda: "series" in [alarm.key for alarm in daemon.status().control.alarms])
            publish(0.255)
            await until(lambda: "series" not in [alarm.key for alarm in daemon.status().control.alarms])
            assert max(daemon.status().control.plan.plan.price) < 0.15
            await daemon.order(Replan())
            await until(lambda: min(daemon.status().control.plan.plan.price) > 0.15)

    publish(0.1)
    asyncio.run(scenario())


def test_text_from_outside_cannot_forge_a_log_line_and_libraries_stay_quiet(capsys):
    logging.getLogger().setLevel(logging.WARNING)
    with logging_to_stderr(verbose=True):
        logging.getLogger("gateways.runtime.poller").debug("name: %s", "x\n<2>forged\x1b[2J")
        logging.getLogger("asyncua.client").debug("a whole packet")
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith("debug   name: x <2>forged [2J")
