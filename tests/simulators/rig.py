"""A bench with the real gateway connected to it."""

import asyncio
import time
from contextlib import asynccontextmanager
from pathlib import Path

import simulators
from edge_runtime.config.folder import load_folder
from gateways.device import Command
from gateways.runtime.gateway import Gateway
from gateways.settings import DeviceSettings
from simulators.devices.bench import Bench
from simulators.devices.layout import Wiring
from simulators.devices.scenario import Serving
from skerry.schema import convert
from tests.simulators.plants import MIDNIGHT

TEST_BED = Path(simulators.__file__).parent / "test_bed"


def one_device(profile, kind, scenario=None, **serving):
    name = "bed/meter-grid" if kind == "meter" else f"bed/{kind}"
    return Bench(load_folder(TEST_BED), MIDNIGHT, scenario, Wiring(only=(name, Serving(profile=profile, **serving))))


@asynccontextmanager
async def connected(bench, node="bed", **more):
    async with bench:
        await bench.advance(0)
        given = {name: settings | more for name, settings in bench.settings(node).items()}
        devices = {
            name: convert({key: value for key, value in settings.items() if key != "line"}, DeviceSettings)
            for name, settings in given.items()
        }
        gateway = Gateway(devices, poll_s=0.2)
        await gateway.start()
        try:
            assert await gateway.ready(90)
            yield gateway
        finally:
            await gateway.stop(hand_back=False)


async def order(gateway, device, **fields):
    """Returns the results."""
    gateway.command(device, Command(expires_at=time.monotonic() + 300, **fields))
    await gateway.flush()
    return gateway.drain_results()


async def read(gateway, device):
    await gateway.refresh()
    return {name: reading.value for name, reading in gateway.snapshot()[device].items()}


async def eventually(condition, timeout_s=90):
    async with asyncio.timeout(timeout_s):
        while not condition():
            await asyncio.sleep(0.02)
