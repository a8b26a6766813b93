"""The server's life beside the daemon's."""

import asyncio
import signal
import socket
from types import SimpleNamespace

import pytest
from aiohttp.test_utils import make_mocked_request

from edge_runtime.config import web
from edge_runtime.config.web import WebSettings
from edge_runtime.service.site.token import check_token_file, daemon_token
from edge_runtime.web import daemon_bridge, supervisor
from edge_runtime.web.access import AccessControl
from edge_runtime.web.routes import Routes
from skerry.errors import SkerryError
from skerry.schema import KeyFault
from tests.support import free_port
from tests.web.served import ANY_PORT, prepared

TOKEN = "correct-horse-battery"


@pytest.mark.slow
def test_a_port_in_use_is_an_alarm_and_control_goes_on_until_it_is_free(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with prepared(tmp_path, listen=f"127.0.0.1:{port}") as daemon:
            daemon.start(serving=False)
            daemon.process.wait_for_log(f"Alarm web: The page cannot be served at 127.0.0.1:{port}: Address already")
            daemon.process.wait_until(lambda: daemon.rig.taken("north/battery", "power"), "a setpoint")
            other.close()
            daemon.until(lambda status: "web" not in [alarm["key"] for alarm in status["alarms"]])


@pytest.mark.slow
def test_overrides_and_the_token_survive_a_kill_and_a_reload_changes_token_and_address(tmp_path, skerry):
    with prepared(tmp_path) as daemon:
        daemon.start()
        token = daemon.token
        daemon.order(order="hold", asset="battery", power_kw=20, minutes=60)
        daemon.process.end(signal.SIGKILL)
        daemon.start()
        assert daemon.token == token
        daemon.until(lambda status: status["assets"]["battery"]["setpoint_kw"] == 20)

        daemon.site.with_name("secret").write_text(TOKEN)
        daemon.configure(**ANY_PORT, token_file="secret")
        daemon.process.popen.send_signal(signal.SIGHUP)
        daemon.process.wait_until(lambda: daemon.order(order="replan").status == 401, "the old token to lapse")
        assert skerry("order", daemon.site, "resume", "battery").status == 0

        daemon.configure(listen="0.0.0.0:0", token_file="secret")
        daemon.process.popen.send_signal(signal.SIGHUP)
        daemon.process.wait_for_log("The page is at http://0.0.0.0:")
        assert daemon.request("/api/v1/status").status == 401
        daemon.process.wait_until(lambda: skerry("status", daemon.site).status == 0, "the status, by the token")

        assert daemon.process.end() == 0
        assert "Traceback" not in daemon.process.log
        stopped = skerry("status", daemon.site)
        assert (stopped.status, "does not answer" in stopped.err) == (1, True)
        assert "battery held at 20 kW" in skerry("export", daemon.site, "events").out


def test_with_no_address_set_a_second_daemon_takes_another_port(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as first:
        monkeypatch.setattr(web, "USUAL_ADDRESS", first.getsockname())
        with supervisor._listen(WebSettings()) as second:
            assert second.getsockname()[0] == "127.0.0.1"
            assert second.getsockname() != first.getsockname()


def test_it_listens_on_loopback_unless_told_otherwise():
    assert WebSettings().address == ("127.0.0.1", 8470)
    assert WebSettings(listen="[::1]:80").address == ("::1", 80)
    for listen in ("8470", ":8470", "0.0.0.0", "0.0.0.0:70000", "http://0.0.0.0:80"):
        with pytest.raises(KeyFault, match="an IP address and a port"):
            WebSettings(listen=listen)


def test_off_loopback_all_that_tells_of_the_island_needs_the_token():
    async def handler(_):
        return SimpleNamespace(status=200)

    async def status_of(path, **headers):
        request = make_mocked_request("GET", path, {"Host": "localhost", **headers})
        return (await AccessControl(TOKEN, on_loopback=False).check(request, handler)).status

    for path in ("/api/v1/status", "/metrics", "/live", "/api/v1/export/history.csv"):
        assert asyncio.run(status_of(path)) == 401
        assert asyncio.run(status_of(path, Authorization=f"Bearer {TOKEN}")) == 200
    assert asyncio.run(status_of("/")) == asyncio.run(status_of("/healthz")) == 200


def test_a_control_loop_that_hangs_fails_the_health_check(monkeypatch):
    monkeypatch.setattr(daemon_bridge, "_SNAPSHOT_S", 0.01)
    stopped_loop = asyncio.new_event_loop()
    routes = Routes(daemon_bridge.DaemonBridge(None, stopped_loop))
    assert asyncio.run(routes.health(None)).status == 503
    stopped_loop.run_until_complete(asyncio.sleep(0.01))
    stopped_loop.close()


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_token_file_may_come_from_any_editor(tmp_path, encoding):
    (tmp_path / "secret").write_bytes(f"{TOKEN}\r\n".encode(encoding))
    assert daemon_token(WebSettings(token_file="secret"), tmp_path, tmp_path) == TOKEN


@pytest.mark.parametrize("text", ["", "hunter2", f"{TOKEN}\n{TOKEN}"])
def test_a_weak_token_is_refused_without_being_repeated(tmp_path, text):
    (tmp_path / "secret").write_text(text)
    with pytest.raises(KeyFault, match="16 to 200") as refusal:
        check_token_file(WebSettings(token_file="secret"), tmp_path)
    assert not text or text not in str(refusal.value)


def test_an_own_token_that_a_power_cut_emptied_is_made_anew(tmp_path):
    (tmp_path / "token").touch()
    token = daemon_token(WebSettings(), tmp_path, tmp_path)
    assert len(token) == 48
    assert daemon_token(WebSettings(), tmp_path, tmp_path) == token
    with pytest.raises(SkerryError, match="No such file"):
        daemon_token(WebSettings(), tmp_path, tmp_path / "missing")


def test_status_says_when_nothing_listens(tmp_path, skerry):
    (tmp_path / "site.toml").write_text(f'island = "north"\n[web]\nlisten = "127.0.0.1:{free_port()}"\n')
    result = skerry("status", tmp_path / "site.toml")
    assert result.status == 1
    assert "The daemon of north does not answer" in result.err
