import asyncio
import json
import math
import struct
import subprocess
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import numpy as np
import pytest

from gateways.device import Quality, Reading
from gateways.scada.map_server import MapServer
from gateways.scada.northbound import Picture, mqtt_payload, plan_payload, register_map
from skerry.errors import SkerryError
from tests.gateways.rig import run_async
from tests.support import need_program

NOON = datetime(2025, 6, 17, 12, tzinfo=UTC)
PICTURE = Picture(
    node="north",
    time=NOON,
    now_s=100.0,
    rung="alone",
    rung_number=2,
    alarms=["The cable is open."],
    price=0.5,
    planned_import_kw=math.inf,
    readings={
        "battery": {
            "power_kw": Reading(-123.5, 99.5),
            "soc": Reading(None, 90.0, Quality.STALE, "no answer"),
            "running": Reading(True, 99.5),
        }
    },
    planned={"battery": {"power_kw": np.float64(-120.0), "soc": 0.25}},
)


@asynccontextmanager
async def served(**options):
    server = MapServer(["", "battery"], **options)
    await server.start("127.0.0.1", 0)
    server.update(PICTURE)
    try:
        yield server
    finally:
        await server.stop()


async def ask(server, pdu):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    writer.write(struct.pack(">HHHB", 7, 0, len(pdu) + 1, 1) + pdu)
    reply = await reader.read(300)
    writer.close()
    return reply[7:]


def test_json_gives_each_value_its_quality_and_null_for_what_is_not_known():
    assert json.loads(mqtt_payload(PICTURE)) == {
        "format": 1,
        "node": "north",
        "time": "2025-06-17T12:00:00Z",
        "rung": "alone",
        "shadow": False,
        "alarms": ["The cable is open."],
        "price": 0.5,
        "planned_import_kw": None,
        "measured_import_kw": None,
        "readings": {
            "battery": {
                "power_kw": {"value": -123.5, "quality": "good", "age_s": 0.5},
                "soc": {"value": None, "quality": "stale", "age_s": 10.0, "reason": "no answer"},
                "running": {"value": True, "quality": "good", "age_s": 0.5},
            }
        },
        "planned": {"battery": {"power_kw": -120.0, "soc": 0.25}},
    }


def test_plan_is_published_whole():
    payload = plan_payload("north", [NOON], np.array([0.5]), [3.0], {"diesel": {"running": np.array([True])}})
    head = {"format": 1, "node": "north", "starts": ["2025-06-17T12:00:00Z"], "price": [0.5], "import_kw": [3.0]}
    assert json.loads(payload) == head | {"assets": {"diesel": {"running": [True]}}}


def test_registers_stay_where_the_manual_says():
    words, nan = register_map(PICTURE, ["", "battery"], 65537), [0x7FC0, 0]
    assert len(words) == 300
    assert words[:8] == [1, 1, 2, 2, 1, 0, 0x6851, 0x58C0]
    assert words[10:16] == [0x3F00, 0, *nan, *nan]
    assert words[80:83] == [0x6E6F, 0x7274, 0x6800]
    assert words[100:112] == nan * 6
    assert words[200:206] == [0xC2F7, 0, *nan, *nan]
    assert words[230:235] == [1, *[0xFFFF] * 4]
    assert words[240:249] == [0xC2F0, 0, *nan, 0x3E80, 0, *nan, 0xFFFF]
    assert words[280:284] == [0x6261, 0x7474, 0x6572, 0x7900]


@pytest.mark.parametrize(
    ("pdu", "reply"),
    [
        ("03 00c8 0002", "03 04 c2f7 0000"),
        ("04 00c8 0002", "04 04 c2f7 0000"),
        ("06 00c8 0001", "86 01"),
        ("10 00c8 0001 02 0001", "90 01"),
        ("05 0000 ff00", "85 01"),
        ("03 012b 0002", "83 02"),
        ("03 0000 007e", "83 03"),
        ("03 00", "83 03"),
        ("", ""),
    ],
)
@run_async
async def test_map_answers_reads_and_refuses_all_else(pdu, reply):
    async with served() as server:
        assert await ask(server, bytes.fromhex(pdu)) == bytes.fromhex(reply)


@run_async
async def test_map_of_a_hung_controller_is_not_served():
    async with served(stale_s=0.0) as server:
        assert await ask(server, bytes.fromhex("03 0000 0001")) == b"\x83\x04"


@run_async
async def test_forgotten_connections_do_not_lock_the_scada_out():
    async with served() as server:
        idle = [await asyncio.open_connection("127.0.0.1", server.port) for _ in range(16)]
        assert await ask(server, bytes.fromhex("03 0000 0001")) == b"\x03\x02\0\1"
        assert await idle[0][0].read() == b""
        for _, writer in idle:
            writer.close()


@run_async
async def test_port_in_use_is_a_clear_error():
    async with served() as server:
        with pytest.raises(SkerryError, match="address already in use"):
            await MapServer([]).start("127.0.0.1", server.port)


@run_async
async def test_mbpoll_reads_the_map():
    async with served() as server:
        words = [need_program("mbpoll"), *f"-1 -0 -B -t 3:float -r 200 -o 10 -p {server.port} 127.0.0.1".split()]
        done = await asyncio.to_thread(subprocess.run, words, capture_output=True, text=True)
    assert "-123.5" in done.stdout
