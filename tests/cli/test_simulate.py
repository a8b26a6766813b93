"""`skerry simulate` as a process, read by clients that were written elsewhere."""

import json
import re
import socket
import struct
import subprocess
import sys
import tomllib
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from pytest import approx

from edge_runtime.config.site_file import SiteDevice
from skerry.schema import convert
from tests.simulators.plants import BATTERY, GRID, TOWN, line, write_cluster
from tests.support import need_program, wait_until


@contextmanager
def simulate(*words):
    """Gives the first device's settings."""
    command = [sys.executable, "-m", "skerry", "simulate", "--port", "0", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            text = "".join(iter(lambda: process.stdout.readline().strip(" ").removeprefix("\n"), ""))
            assert text, process.stderr.read()
            yield next(iter(tomllib.loads(text)["devices"].values()))
        finally:
            process.terminate()
            errors = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in errors) == (0, False), errors


def mbpoll(url, *options, write=()):
    at = urlsplit(url)
    link = ["-m", "rtu", "-b", "9600", "-P", "none"] if at.scheme == "serial" else ["-p", str(at.port)]
    command = [need_program("mbpoll"), "-0", "-1", "-B", "-o", "10", *link, *options, at.hostname or at.path, *write]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)]


@pytest.mark.parametrize("transport", ["tcp", "rtu"])
def test_mbpoll_reads_and_commands_a_battery(transport):
    need_program("mbpoll")
    with simulate("--profile", "plc-battery-modbus", "--transport", transport) as device:
        url = device["url"]
        assert mbpoll(url, "-t", "3:float", "-r", "0", "-c", "5") == [0, 0, 50, 400, 0.5]
        mbpoll(url, "-t", "4:float", "-r", "102", write=["7.5"])
        mbpoll(url, "-t", "4", "-r", "104", write=["1"])
        wait_until(lambda: mbpoll(url, "-t", "3:float", "-r", "0") == [7.5], "the battery to follow")


def test_mbpoll_reads_a_meter_on_a_given_serial_port(tmp_path):
    need_program("mbpoll")
    ends = [tmp_path / "ours", tmp_path / "theirs"]
    with subprocess.Popen([need_program("socat"), *(f"pty,raw,echo=0,link={end}" for end in ends)]) as cable:
        try:
            wait_until(lambda: all(end.exists() for end in ends), "socat")
            with simulate("--profile", "eastron-sdm630", "--serial", f"{ends[0]}?baud=9600", "--unit", 7):
                watts = mbpoll(f"serial://{ends[1]}", "-a", "7", "-t", "3:float", "-r", "52")
        finally:
            cable.terminate()
    assert watts == [(25 - 12 - 4 - 3 - 1) * 1000]


@pytest.mark.parametrize(
    ("profile", "kind", "power_kw"),
    [
        ("plc-renewable-modbus", "hydro", 1),
        ("plc-battery-modbus", "pumped_hydro", 0),
        ("plc-battery-modbus", "hydrogen", 0),
        ("plc-load-modbus", "dump_load", 0),
    ],
)
def test_a_template_is_served_as_another_of_its_kinds(skerry, profile, kind, power_kw):
    with simulate("--profile", profile, "--kind", kind) as device:
        result = skerry("probe", device["url"], "--profile", profile)
    assert result.status == 0, result.err
    assert float(re.search(r"^power_kw +(\S+)", result.out, re.MULTILINE)[1]) == power_kw


def test_pysunspec2_scans_the_sunspec_simulator():
    from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

    with simulate("--profile", "sunspec", "--models", 103, 701, 123, 704) as device:
        client = SunSpecModbusClientDeviceTCP(device["unit"], "127.0.0.1", urlsplit(device["url"]).port, timeout=30)
        client.scan()
        client.close()
    assert [model.model_id for model in client.model_list] == [1, 103, 701, 123, 704]
    assert client.models[1][0].Mn.value == "Skerry simulator"
    inverter = client.models[701][0]
    assert (inverter.W.cvalue, inverter.Hz.cvalue, inverter.LLV.cvalue) == approx((12_000, 50, 400))


def test_malformed_requests_get_exceptions_and_the_server_carries_on():
    replies = {
        b"\x04\x00\x00\x00\x00": b"\x84\x03",  # no registers
        b"\x04\x00": b"\x84\x03",  # cut short
        b"\x04\x10\x00\x00\x01": b"\x84\x02",  # not in the map
        b"\x06\x00\x66\x00\x01": b"\x86\x02",  # half of a float
        b"\x10\x00\x66\x00\x02\x04\x7f\xc0\x00\x00": b"\x90\x03",  # NaN
        b"\x41\x00\x00": b"\xc1\x01",
        b"\x04\x00\x04\x00\x02": b"\x04\x04" + struct.pack(">f", 50),
    }
    with simulate("--profile", "plc-battery-modbus") as device:
        assert urlsplit(device["url"]).hostname == "127.0.0.1"
        with socket.create_connection(("127.0.0.1", urlsplit(device["url"]).port), timeout=60) as client:
            for request, reply in replies.items():
                client.sendall(struct.pack(">HHHB", 9, 0, len(request) + 1, 1) + request)
                assert client.recv(300)[7:] == reply


def test_recorded_dump_replays_the_same_readings(skerry, tmp_path):
    def probe(device, *more):
        result = skerry(
            "probe", device["url"], "--profile", device["profile"], "--unit", device["unit"], "--json", *more
        )
        assert result.status == 0, result.err
        return json.loads(result.out)

    with simulate("--profile", "sunspec") as device:
        live = probe(device, "--record", tmp_path / "dump.json")
    with simulate("--dump", tmp_path / "dump.json", "--transport", "rtu-tcp") as device:
        assert probe(device) == live
    assert live["power_kw"] == approx(12)


def test_settings_are_written_for_each_island_and_nothing_else_is_overwritten(skerry, tmp_path):
    cluster = write_cluster(tmp_path / "cluster", GRID + line("a", "b"), a=BATTERY, b=TOWN)
    words = ("simulate", cluster, "--transport", "tcp", "--port", 0, "--for-s", 0, "--out")
    assert skerry(*words, tmp_path / "out").status == skerry(*words, tmp_path / "out").status == 0
    devices = convert(tomllib.loads((tmp_path / "out" / "a.toml").read_text())["devices"], dict[str, SiteDevice])
    assert {name: device.line for name, device in devices.items()} == {
        "battery": None,
        "meter-grid": "grid",
        "meter-b": "b",
    }
    assert skerry(*words, cluster / "islands").status == 2
    assert (cluster / "islands" / "a.toml").read_text().startswith("[assets]")


def test_accelerated_run_tells_each_fault_at_its_plant_time(skerry, tmp_path):
    (tmp_path / "s.toml").write_text('faults = [{ kind = "cloud", at = "10:20", for_s = 45 }]')
    timing = ("--start", "2025-06-17T10:00", "--speed", 20_000, "--for-s", 3600)
    result = skerry("simulate", "--profile", "sunspec", "--port", 0, "--scenario", tmp_path / "s.toml", *timing)
    assert result.err.splitlines()[1:] == ["10:20:00 every island: cloud begins", "10:20:45 every island: cloud ends"]


@pytest.mark.parametrize("profile", ["sunspec", pytest.param("plc-meter-opcua", marks=pytest.mark.slow)])
def test_port_in_use_is_named(skerry, profile):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = skerry("simulate", "--profile", profile, "--port", port)
    assert result.status == 1
    assert f"127.0.0.1:{port}: Address already in use" in result.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--unit", "3"], "--unit goes with --profile or --dump"),
        (["--profile", "sunspek"], "Did you mean sunspec"),
        (["--profile", "sunspec", "--kind", "diesel"], "not for a diesel"),
        (["--profile", "sunspec", "--transport", "opcua"], "--transport"),
        (["--start", "noon"], "must look like 2025-06-17"),
        (["--speed", "nan"], "must be from"),
        (["--serial", "/dev/null?baud=fast"], "--serial has baud"),
        (["--dump", "none.json"], "none.json: cannot be read"),
    ],
)
def test_bad_arguments_are_refused(skerry, words, message):
    result = skerry("simulate", *words)
    assert result.status == 2
    assert message in result.err
