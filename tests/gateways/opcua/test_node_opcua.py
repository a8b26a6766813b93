"""The gateway against an OPC UA server written elsewhere. Needs `npm install` in node_peer."""

import json
import re
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from gateways.device import Outcome, Quality
from tests.gateways.certificates import save_pairs
from tests.gateways.rig import carry_out, command, run_async, running, settings, until, values
from tests.support import CHECKOUT, free_port, missing, need_program, wait_until

pytestmark = pytest.mark.slow
PEER = Path(__file__).parent / "node_peer"
MANUAL = CHECKOUT / "docs" / "devices.md"  # the client's certificate is made by its recipe


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    node = need_program("node")
    if not (PEER / "node_modules" / "node-opcua").exists():
        missing("node-opcua")
    folder, port = tmp_path_factory.mktemp("node"), free_port()
    save_pairs(folder, "server", "stranger")
    need_program("openssl")
    recipe = re.search(r"^openssl req .*?[^\\]$", MANUAL.read_text(), re.DOTALL | re.MULTILINE)[0]
    subprocess.run(recipe.replace("opcua.", "client."), shell=True, cwd=folder, check=True, capture_output=True)
    (folder / "password").write_text("tide table\n")
    (folder / "wrong-password").write_text("neap tide\n")
    log = folder / "log"
    words = [node, PEER / "server.js", str(port), folder]

    def events():
        return [json.loads(line) for line in log.read_text().splitlines() if line.startswith('{"')]

    with log.open("w") as out, subprocess.Popen(words, stdin=subprocess.PIPE, stdout=out, stderr=out) as server:
        try:
            wait_until(lambda: "ready\n" in log.read_text() or server.poll() is not None, "node-opcua")
            assert server.poll() is None, log.read_text()
            yield SimpleNamespace(url=f"opc.tcp://127.0.0.1:{port}", folder=folder, events=events)
        finally:
            server.kill()


def battery(peer, **changes):
    keys = {"certificate_file": "client.pem", "key_file": "client.key", "trust": "server.pem", "timeout_s": 20}
    keys |= {"user": "skerry", "password_file": "password", **changes}
    device = settings(peer.url, "plc-battery-opcua", **{key: value for key, value in keys.items() if value})
    return running({"battery": device}, folder=peer.folder, poll_s=0.1)


@run_async
async def test_gateway_reads_and_writes_over_an_encrypted_channel(peer):
    async with battery(peer) as gateway:
        readings = gateway.snapshot()["battery"]
        assert gateway.faults() == {}
        assert [readings[name].value for name in ("power_kw", "soc", "running")] == [-42.5, 0.625, True]
        assert (readings["frequency_hz"].value, readings["frequency_hz"].quality) == (None, Quality.BAD)
        assert "BadSensorFailure" in readings["frequency_hz"].reason
        assert "BadNodeIdUnknown for battery.voltage_v" in readings["voltage_v"].reason

        result = await carry_out(gateway, command(power_kw=120.25, reactive_kvar=-30.4), "battery")
        assert (result.outcome, result.reason) == (Outcome.DONE, "")
        await until(lambda: values(gateway, "battery")["power_kw"] == 120.25)

    events = peer.events()
    assert {"mode": "SignAndEncrypt"} in events
    assert {"name": "power_setpoint_kw", "type": "Float", "value": 120.25} in events
    assert {"name": "reactive_setpoint_kvar", "type": "Int32", "value": -30} in events
    assert {"name": "watchdog_s", "type": "UInt32", "value": 60} in events
    assert [event["value"] for event in events if event.get("name") == "power_enable"] == [True, False]


def test_server_is_commissioned_with_probe_alone(peer, skerry, monkeypatch):
    monkeypatch.chdir(peer.folder)
    saved = skerry("probe", peer.url, "--save-certificate", "seen.pem", "--timeout-s", 20)
    assert Path("seen.pem").read_bytes() == Path("server.pem").read_bytes()
    assert "SHA-256 " in saved.out
    login = (
        "--certificate-file client.pem --key-file client.key --trust seen.pem --user skerry --password-file password"
    )
    listed = skerry("probe", peer.url, *login.split(), "--browse", "--json", "--timeout-s", 20)
    assert json.loads(listed.out)["nsu=urn:skerry:plc;s=battery.soc"] == 0.625


@run_async
async def test_untrusted_server_is_refused_before_it_sees_the_password(peer):
    before = len(peer.events())
    async with battery(peer, trust="stranger.pem") as gateway:
        assert "the server's certificate is not trusted" in gateway.faults()["battery"]
        assert set(values(gateway, "battery").values()) == {None}
        assert (await carry_out(gateway, command(power_kw=1), "battery")).outcome is Outcome.FAILED
    assert peer.events()[before:] == []


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"password_file": "wrong-password"}, "check user and password_file"),
        ({"certificate_file": "stranger.pem", "key_file": "stranger.key"}, "trust this controller's certificate"),
        ({"security": "none", "certificate_file": None, "key_file": None, "trust": None}, "wants encryption"),
    ],
)
@run_async
async def test_refusal_by_the_server_says_what_to_mend(peer, changes, advice):
    async with battery(peer, **changes) as gateway:
        assert advice in gateway.faults()["battery"]
