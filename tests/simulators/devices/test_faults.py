"""Each fault of a scenario file, as the real gateway sees it."""

import asyncio
from datetime import timedelta

import pytest
from pytest import approx

from edge_runtime.config.folder import load_folder
from gateways.device import Outcome
from simulators.devices.bench import Bench
from simulators.devices.layout import Wiring
from simulators.devices.scenario import load_scenario
from skerry.bundled import bundled
from skerry.errors import InputError
from tests.simulators.plants import BATTERY, GRID, MIDNIGHT, PV, TOWN, diesel, line, write_cluster
from tests.simulators.rig import connected, eventually, one_device, order, read

MODBUS, OPCUA = "plc-battery-modbus", "plc-battery-opcua"


def scenario(tmp_path, text):
    (tmp_path / "scenario.toml").write_text(text)
    return load_scenario(tmp_path / "scenario.toml")


def fault(kind, more="", after_s=10):
    return f'[[faults]]\nkind = "{kind}"\ndevice = "battery"\nafter_s = {after_s}\nfor_s = 10\n{more}\n'


def play(tmp_path, text, script, profile=MODBUS, **settings):
    async def scene():
        bench = one_device(profile, "battery", scenario(tmp_path, text))
        async with connected(bench, **settings) as gateway:
            await script(bench, gateway)

    asyncio.run(scene())


async def lost_then_found(bench, gateway):
    def soc():
        return gateway.snapshot()["battery"]["soc"]

    await eventually(lambda: soc().good)
    await bench.advance(10)
    await eventually(lambda: not soc().good)
    await bench.advance(10)
    await eventually(lambda: soc().good)


@pytest.mark.parametrize(("kind", "more"), [("silence", ""), ("late_replies", "delay_s = 1"), ("exceptions", "")])
def test_device_is_lost_for_the_length_of_the_fault(tmp_path, kind, more):
    play(tmp_path, fault(kind, more), lost_then_found, timeout_s=0.3)


def test_frozen_values_hide_what_the_plant_does(tmp_path):
    async def script(bench, gateway):
        await bench.advance(10)
        await order(gateway, "battery", power_kw=5)
        await bench.advance(5)
        assert (await read(gateway, "battery"))["power_kw"] == 0
        assert bench.plant.read("bed", "battery")["power_kw"] == 5
        await bench.advance(5)
        assert (await read(gateway, "battery"))["power_kw"] == 5

    play(tmp_path, fault("frozen_values"), script)


@pytest.mark.parametrize("profile", [MODBUS, pytest.param(OPCUA, marks=pytest.mark.slow)])
def test_frozen_plc_goes_stale_and_one_whose_plant_is_held_still_does_not(tmp_path, profile):
    async def script(bench, gateway):
        def soc():
            return gateway.snapshot()["battery"]["soc"]

        for _ in range(3):
            await gateway.refresh(900)
            assert soc().good
        signs = set()
        await eventually(lambda: signs.add(gateway.snapshot()["battery"]["life_sign"].value) or len(signs) > 2)
        await bench.advance(10)
        await gateway.refresh()
        await gateway.refresh(900)
        assert soc().value is None and "frozen" in soc().reason
        await bench.advance(10)
        await gateway.refresh(10)
        assert soc().good

    play(tmp_path, fault("frozen_values"), script, profile)


@pytest.mark.parametrize(("read_back", "outcome"), [("old", Outcome.IGNORED), ("new", Outcome.DONE)])
def test_ignored_write_is_acknowledged_and_moves_nothing(tmp_path, read_back, outcome):
    async def script(bench, gateway):
        await bench.advance(10)
        assert (await order(gateway, "battery", power_kw=5))[0].outcome is outcome
        await bench.advance(1)
        assert (await read(gateway, "battery"))["power_kw"] == 0

    play(tmp_path, fault("ignored_writes", f'read_back = "{read_back}"'), script)


def test_restart_closes_the_port_and_forgets_the_setpoint(tmp_path):
    async def script(bench, gateway):
        await order(gateway, "battery", power_kw=5)
        await bench.advance(11)
        assert bench.plant.read("bed", "battery")["power_kw"] == 0
        with pytest.raises(ConnectionRefusedError):
            await asyncio.open_connection(*bench.settings("bed")["battery"]["url"].split("//")[1].split(":"))
        await eventually(gateway.faults)
        await bench.advance(10)
        await eventually(lambda: not gateway.faults())

    play(tmp_path, fault("restart"), script)


@pytest.mark.slow
def test_opc_ua_device_shows_its_faults_too(tmp_path):
    async def script(bench, gateway):
        for _ in range(3):
            await lost_then_found(bench, gateway)
        await bench.advance(10)
        assert (await order(gateway, "battery", power_kw=5))[-1].outcome is Outcome.IGNORED

    kinds = ("silence", "exceptions", "restart", "ignored_writes")
    play(tmp_path, "".join(fault(kind, after_s=10 + 20 * n) for n, kind in enumerate(kinds)), script, OPCUA)


@pytest.mark.parametrize("profile", [MODBUS, "sunspec-storage"])
def test_revert_timer_runs_in_real_seconds_and_takes_the_device_back(tmp_path, profile):
    async def scene():
        bench = one_device(profile, "battery")
        async with connected(bench, revert_s=500) as gateway:
            await order(gateway, "battery", power_kw=1)
            await bench.advance(3600, real_s=499)
            assert bench.plant.read("bed", "battery")["power_kw"] == approx(1)
            await bench.advance(1, real_s=2)
            assert bench.plant.read("bed", "battery")["power_kw"] == 0
            assert bench.devices["bed/battery"].held["power_enable"] == 0

    asyncio.run(scene())


@pytest.mark.parametrize("profile", ["plc-renewable-modbus", "plc-renewable-opcua"])
@pytest.mark.parametrize(("lasting", "later_kw"), [(True, 5), (False, 12)])
def test_a_lasting_limit_outlives_its_controller(profile, lasting, later_kw):
    async def scene():
        bench = one_device(profile, "pv")
        async with connected(bench, timeout_s=20) as gateway:
            await order(gateway, "pv", power_kw=5, lasting=lasting)
            await bench.advance(10, real_s=1e6)
            assert bench.plant.read("bed", "pv")["power_kw"] == approx(later_kw)

    asyncio.run(scene())


def test_a_watchdog_of_65535_never_runs_out():
    bench = one_device(MODBUS, "battery")
    battery = bench.devices["bed/battery"]
    battery.written({"watchdog_s": 65535.0, "heartbeat": 1.0, "power_setpoint_kw": 1.0, "power_enable": 1.0})
    battery.let_pass(1e6)
    bench.plant.advance(10)
    assert bench.plant.read("bed", "battery")["power_kw"] == 1


def test_late_readings_show_the_plant_as_it_was_however_long_the_step(tmp_path):
    async def script(bench, gateway):
        await order(gateway, "battery", power_kw=5)
        for seconds in (100, 1, 2, 10):
            await bench.advance(seconds)
            socs.append((bench.plant.read("bed", "battery")["soc"], (await read(gateway, "battery"))["soc"]))

    socs = []
    play(tmp_path, 'faults = [{ kind = "late_readings", device = "battery", after_s = 0, delay_s = 3 }]', script)
    lost = 3 / 3600 * 5 / 0.95 / 30  # in three seconds
    assert [socs[n][1] - socs[n][0] for n in (0, 2, 3)] == approx([lost] * 3, rel=0.01)


@pytest.mark.parametrize(
    ("text", "device", "during"),
    [
        ('kind = "shutdown"', "b/diesel", {"running": False, "tripped": False, "power_kw": 0}),
        ('kind = "shutdown"', "a/battery", {"running": False, "tripped": False}),
        ('kind = "manual"', "b/diesel", {"remote": False, "power_kw": 60}),
        ('kind = "derating", factor = 0.25', "a/battery", {"max_charge_kw": 30, "max_discharge_kw": 30}),
        ('kind = "derating", factor = 0.25', "b/diesel", {"power_kw": 30, "rated_kw": 120}),
    ],
)
def test_a_fault_of_an_asset_shows_in_its_readings(tmp_path, text, device, during):
    bench = two_islands(tmp_path, f'faults = [{{ {text}, device = "{device}", after_s = 5 }}]')

    async def scene():
        async with bench:
            await bench.advance(60)

    asyncio.run(scene())
    assert {name: bench.devices[device].values[name] for name in during} == during


@pytest.mark.parametrize(("text", "on_line_s"), [('"late_start", delay_s = 20', 65), ('"no_start"', None)])
def test_a_start_can_be_made_late_or_to_fail(tmp_path, text, on_line_s):
    async def scene():
        given = scenario(tmp_path, f'faults = [{{ kind = {text}, device = "diesel", after_s = 0 }}]')
        async with (bench := one_device("plc-generator-modbus", "diesel", given)):
            await bench.advance(0)
            bench.devices["bed/diesel"].written({"run_request": 1.0})
            for second in range(1, 200):
                await bench.advance(1)
                if bench.devices["bed/diesel"].values["breaker_closed"]:
                    return second
        return None

    assert asyncio.run(scene()) == on_line_s


def two_islands(tmp_path, text):
    folder = write_cluster(tmp_path, GRID + line("a", "b"), a=TOWN + PV + BATTERY, b=TOWN + diesel("initial_kw = 60.0"))
    return Bench(load_folder(folder), MIDNIGHT, scenario(tmp_path, text), Wiring(transport="tcp"))


def test_plant_faults_begin_and_end_on_time_however_long_the_step(tmp_path):
    bench = two_islands(
        tmp_path,
        """faults = [
            { kind = "cloud", at = "01:00", for_s = 1800, factor = 0.2 },
            { kind = "cloud", at = 01:15:00, for_s = 900, factor = 0.5, island = "a" },
            { kind = "load_step", at = 2025-06-17T02:00:00, for_s = 360, device = "a/town", add_kw = 50.0 },
            { kind = "trip", at = "03:00", device = "diesel" },
            { kind = "cable_trip", at = "03:30", for_s = 900, between = ["b", "a"] },
        ]""",
    )

    async def scene():
        async with bench:
            await bench.advance(4 * 3600)

    asyncio.run(scene())
    totals = bench.plant.totals
    assert bench.plant.now == MIDNIGHT + timedelta(hours=4)
    assert totals("a", "pv").fed_kwh == approx(150 * (3.5 + 0.25 * 0.2 + 0.25 * 0.1))
    assert totals("a", "town").drawn_kwh == approx(405)
    assert totals("b", "diesel").fed_kwh == approx(180)
    assert totals("b", "town").unserved_kwh == approx(25)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 1", "faults is missing"),
        ('faults = [{ kind = "silense" }]', r"faults\[1\].kind .* Did you mean silence"),
        ('faults = [{ kind = "silence", device = "pv" }]', r"faults\[1\].at is missing"),
        ('faults = [{ kind = "silence", device = "pv", at = "25:00" }]', "must be a local time"),
        ('faults = [{ kind = "silence", device = "town", after_s = 0 }]', "more than one island"),
        ('faults = [{ kind = "silence", device = "a/batery", after_s = 0 }]', "Did you mean a/battery"),
        ('faults = [{ kind = "cloud", after_s = 0, factor = 20 }]', "Did you mean 0.2"),
        ('faults = [{ kind = "cloud", after_s = 0, island = "b" }]', "b has no PV"),
        ('faults = [{ kind = "cloud", at = 2020-01-01T10:00:00, for_s = 5 }]', "over before the start"),
        ('faults = [{ kind = "load_step", device = "pv", after_s = 0, add_kw = 5 }]', "needs a load"),
        ('faults = [{ kind = "no_start", device = "pv", after_s = 0 }]', "only an engine"),
        ('faults = [{ kind = "derating", device = "a/town", after_s = 0 }]', "Use load_step"),
        ('faults = [{ kind = "derating", device = "battery", after_s = 0, factor = 50 }]', "Did you mean 0.5"),
        ('faults = [{ kind = "cable_trip", between = ["b", "grid"], after_s = 0 }]', "no cable joins them"),
        ('devices.pv = { profile = "sunspek" }', r'devices."pv".profile .* Did you mean sunspec'),
        ('devices.pv = { profile = "eastron-sdm630" }', "not for a pv"),
        ('devices.pv = { profile = "sunspec", transport = "opcua" }', "is for modbus"),
        ('devices.pv = { profile = "sunspec", models = [9999] }', "not a published"),
        ("devices = { pv = { port = 5555, unit = 1 }, battery = { port = 5555, unit = 1 } }", "a/pv has on that port"),
    ],
)
def test_bad_scenario_is_refused_with_its_file_and_key(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"scenario\.toml: .*{message}"):
        two_islands(tmp_path, text)


@pytest.mark.parametrize("name", ["bad-day", "vendor-devices"])
def test_example_scenario_fits_the_example_cluster(name):
    examples = bundled("examples")
    loaded = load_scenario(examples / "scenarios" / f"{name}.toml")
    bench = Bench(load_folder(examples / "three-islands"), MIDNIGHT, loaded)
    assert loaded.faults or not all(slot.profile_name.startswith("plc-") for slot in bench.slots)
