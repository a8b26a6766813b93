"""Every shipped profile, driven through the real gateway against its simulator."""

import asyncio
from typing import get_args

import pytest
from msgspec.structs import replace
from pytest import approx

from edge_runtime.config.folder import load_folder
from gateways.catalog import load_profile, profile_files
from gateways.device import FLAGS, NUMBERS, Outcome
from gateways.profiles.profile import Kind
from simulators.devices.bench import Bench
from simulators.devices.layout import Wiring
from tests.simulators.plants import MIDNIGHT
from tests.simulators.rig import TEST_BED, connected, one_device, order, read

PROFILES = {name: load_profile(name) for name in profile_files()}
MODBUS = [(name, profile.kinds[0]) for name, profile in PROFILES.items() if profile.protocol == "modbus"]
# Each setpoint differs from what the test bed's asset does by itself.
SETPOINTS_KW = {"pv": [5], "wind": [2], "wave": [1], "load": [-11], "battery": [-7, 4, 0], "vessel": [-7, 4]}
SETPOINTS_KW |= {"hydro": [0.5], "dump_load": [-11], "pumped_hydro": [-7, 4], "hydrogen": [-7, 4]}
OWN_KW = {"pv": 12, "wind": 4, "wave": 3, "load": -25, "battery": 0, "vessel": 0}
OWN_KW |= {"hydro": 1, "dump_load": 0, "pumped_hydro": 0, "hydrogen": 0}


async def agrees_with_plant(bench, gateway, name):
    device = bench.devices[f"bed/{name}"]
    truth, seen = device.values, await read(gateway, name)
    assert "power_kw" in seen, gateway.faults()
    for reading in device.profile.readings.keys() & truth.keys() & (NUMBERS.keys() | FLAGS.keys()):
        if reading.endswith("_kwh") and seen[reading] is None and truth[reading] < 0.001:
            continue  # to SunSpec, a counter at 0 is one that is not implemented
        slack = 0.011 if reading.startswith("soc") else 0.51  # the coarsest registers count whole percent and kW
        assert seen[reading] == approx(truth[reading], rel=0.002, abs=slack), (name, reading)
    return seen


async def exercise(bench, gateway, name):
    async def leads_to(expected_kw, **command):
        results = await order(gateway, name, **command)
        assert [result.outcome for result in results] == [Outcome.DONE], results
        await bench.advance(200)
        assert (await agrees_with_plant(bench, gateway, name))["power_kw"] == approx(expected_kw, abs=0.05), command

    await agrees_with_plant(bench, gateway, name)
    can = gateway.capabilities()[name]
    if can.start_stop:
        await leads_to(24, running=True)
        if can.set_power:
            await leads_to(9, running=True, power_kw=9)
        await leads_to(0, running=False)
    elif can.set_power or can.limit_power:
        for power_kw in SETPOINTS_KW[name]:
            await leads_to(power_kw, power_kw=power_kw)
        if can.set_reactive:
            await leads_to(3, power_kw=3, reactive_kvar=-2)
            assert bench.plant.read("bed", name)["reactive_kvar"] == approx(-2, abs=0.01)
        await leads_to(OWN_KW[name], release=True)


def run_one(profile, kind, **serving):
    async def scene():
        bench = one_device(profile, kind, **serving)
        async with connected(bench, timeout_s=20) as gateway:
            await exercise(bench, gateway, bench.slots[0].name)

    asyncio.run(scene())


@pytest.mark.parametrize(
    ("profile", "kind"),
    # A Huawei wants a pause after connecting and between requests, which adds up to seconds.
    [pytest.param(*case, marks=[pytest.mark.slow] * case[0].startswith("huawei")) for case in MODBUS],
)
def test_modbus_profile_reads_and_drives_its_simulator(profile, kind):
    run_one(profile, kind)


def test_the_test_bed_has_every_kind_that_a_profile_can_name():
    assert set(get_args(Kind)) - {"meter"} <= load_folder(TEST_BED).islands["bed"].island.assets.keys()


@pytest.mark.parametrize(
    ("profile", "kind", "models"),
    [
        ("sunspec", "pv", (701, 702, 704)),
        ("sunspec", "pv", (113, 121, 123)),
        ("sunspec-storage", "battery", (103, 124)),
        ("sunspec-storage", "battery", (802, 704)),
        ("sunspec-meter", "meter", (213,)),
    ],
)
def test_other_sunspec_model_chains_work_too(profile, kind, models):
    run_one(profile, kind, models=models)


@pytest.mark.parametrize(
    ("profile", "kind", "added"),
    [
        ("plc-generator-opcua", "diesel", {"breaker_closed"}),
        ("plc-battery-opcua", "battery", {"max_charge_kw", "max_discharge_kw"}),
    ],
)
def test_a_plc_without_the_optional_nodes_is_still_read_and_driven(profile, kind, added):
    async def scene():
        bench = one_device(profile, kind)
        device = bench.devices[f"bed/{kind}"]
        readings = {name: point for name, point in device.profile.readings.items() if name not in added}
        device.profile = replace(device.profile, readings=readings)
        async with connected(bench, timeout_s=20) as gateway:
            await exercise(bench, gateway, kind)
            assert {name for name, value in (await read(gateway, kind)).items() if value is None} == added
            assert not gateway.faults()

    asyncio.run(scene())


@pytest.mark.parametrize("transport", ["opcua", "rtu", "rtu-tcp"])
def test_templates_of_all_kinds_share_one_server(transport):
    async def scene():
        bench = Bench(load_folder(TEST_BED), MIDNIGHT, wiring=Wiring(transport=transport))
        async with connected(bench, timeout_s=20, poll_s=30) as gateway:
            assert len({settings["url"] for settings in bench.settings("bed").values()}) == 1
            for name in bench.settings("bed") if transport == "opcua" else ("battery", "meter-grid"):
                await exercise(bench, gateway, name)
        return {slot.profile_name for slot in bench.slots}

    used = asyncio.run(scene())
    if transport == "opcua":
        assert used == {name for name, profile in PROFILES.items() if profile.protocol == "opcua"}
