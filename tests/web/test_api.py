"""The API and the operator's commands, against a real daemon."""

import csv
import io
import json
import re
import socket
import stat
from contextlib import ExitStack, suppress
from datetime import datetime, timedelta

import msgspec
import pytest
from prometheus_client.parser import text_string_to_metric_families

from edge_runtime.control.records import Rung
from edge_runtime.web.client import Client
from edge_runtime.web.server import MOST_CONNECTIONS
from edge_runtime.web.tables import TABLES
from tests.support import CHECKOUT
from tests.web.served import ODD_NAME

MANUAL = (CHECKOUT / "docs" / "api.md").read_text()
HOLD = {"order": "hold", "asset": "battery", "power_kw": -37, "minutes": 180}
READS = (
    "/api/v1/status",
    "/api/v1/plan",
    "/api/v1/export/plans.csv",
    "/metrics",
    "/live",
    "/api/v1/report/2025-06.html",
)


def test_status_gives_the_rung_local_time_and_a_reason_for_each_asset(daemon):
    status = daemon.until(lambda status: status["state"] == "ok")
    assert (status["island"], status["rung"], status["summary"]) == ("north", "agreed", "All is well")
    assert datetime.fromisoformat(status["time"]).hour in (12, 13)
    assert re.match(r"diesel .*price", status["assets"]["diesel"]["reason"])
    assert status["devices"]["battery"]["up"]
    assert daemon.request("/healthz").text == "ok\n"


def test_fields_of_the_status_are_those_in_the_manual(daemon):
    daemon.order(**HOLD)
    status = daemon.status()
    device = status["devices"]["battery"]
    parts = {
        "`assets`": status["assets"]["battery"],
        "`links`": status["links"][0],
        "`devices`": device | device["readings"]["soc"],
        "`negotiation`": status["negotiation"],
        "`overrides`": status["overrides"][0],
    }
    rows = dict(re.findall(r"^\| (.+?) \| (.+) \|$", MANUAL.split("## Status")[1].split("\n## ")[0], re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", " ".join(rows))) == set(status)
    for row, part in parts.items():
        assert set(part) <= set(re.findall(r"`(\w+)`", rows[row])), row


def test_a_hold_reaches_the_device_is_planned_around_and_is_logged(daemon):
    assert daemon.order(**HOLD, by="Morag").json == {"stored": True}
    daemon.until(lambda status: status["assets"]["battery"]["planned_kw"] == pytest.approx(-37, abs=0.01))
    daemon.process.wait_until(lambda: daemon.rig.taken("north/battery", "power")[-1].power_kw == -37, "the setpoint")
    plan = daemon.request("/api/v1/plan").json
    assert plan["plan"]["assets"]["battery"]["power_kw"][1] == pytest.approx(-37, abs=0.01)
    assert len(plan["starts"]) == len(plan["plan"]["price"])
    assert "Morag ordered: battery held at -37 kW" in daemon.request("/api/v1/export/events.csv").text


def test_an_override_expires(daemon):
    assert daemon.order(order="out_of_service", asset="diesel", minutes=0.01).status == 200
    daemon.process.wait_for_log("Expired: diesel out of service")
    daemon.until(lambda status: not status["overrides"])


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (HOLD | {"power_kw": 151}, "takes -150 to 150 kW"),
        (HOLD | {"asset": "batery"}, "Did you mean battery?"),
        (HOLD | {"minutes": 0}, "above 0"),
        (HOLD | {"minutes": 1e300}, "90 days"),
        (HOLD | {"power": 1}, "unknown field"),
        (HOLD | {"by": "a\nb"}, "one line"),
        ({"order": "shadow"}, "minutes"),
        (b'{"order": "hold", "asset": "battery", "power_kw": NaN, "minutes": 1}', "not an order"),
        (b'{"order": "resume", "asset": "\xff"}', "not an order"),
    ],
)
def test_a_bad_order_is_refused_with_the_reason_and_changes_nothing(daemon, body, words):
    answer = daemon.request("/api/v1/orders", body, token=daemon.token)
    assert answer.status == 400
    assert words in answer.json["error"]
    assert not daemon.status()["overrides"]


def test_an_order_needs_the_token_and_the_daemons_own_page(daemon):
    def sent(token=daemon.token, **headers):
        return daemon.request("/api/v1/orders", HOLD, token=token, **headers).status

    assert [sent(token) for token in (None, daemon.token[:-1], daemon.token + "0", "ü" * 48)] == [401] * 4
    assert sent(Origin="http://other.example") == sent(Origin="null") == sent(Origin="http://127.0.0.1:1") == 403
    assert sent(Sec_Fetch_Site="same-site") == 403
    assert sent(Content_Type="text/plain") == 415
    assert daemon.request("/api/v1/orders", b" " * 5000, token=daemon.token).status == 413
    assert daemon.request("/api/v1/orders", token=daemon.token).status == 405
    assert not daemon.status()["overrides"]
    assert sent(Origin=daemon.url.rstrip("/")) == 200


@pytest.mark.parametrize("headers", [{"Host": "other.example"}, {"Host": "["}, {"X_Forwarded_For": "192.0.2.1"}])
def test_a_read_under_another_name_or_through_a_proxy_needs_the_token(daemon, headers):
    assert [daemon.request(path, **headers).status for path in READS] == [401] * len(READS)
    assert daemon.request("/api/v1/status", token=daemon.token, **headers).status == 200


def test_the_token_is_private_and_is_not_shown_or_logged(daemon):
    assert stat.S_IMODE((daemon.state / "token").stat().st_mode) == 0o600
    with socket.create_connection(daemon.address) as client:
        client.sendall(f"GET / HTTP/1.1\r\nAuthorization : Bearer {daemon.token}\r\n\r\n".encode())
        assert b" 400 " in client.recv(100)
    assert not any(daemon.token in daemon.request(path).text for path in ("/", *READS))
    assert daemon.token not in daemon.process.log
    assert "Traceback" not in daemon.process.log


def test_every_answer_forbids_outside_resources_and_framing(daemon):
    for path in ("/", "/live", "/nothing"):
        policy = daemon.request(path).headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy


def test_an_odd_name_stays_text_in_the_page_the_metrics_and_csv(daemon):
    parts = daemon.request("/live").json["parts"]
    assert "&lt;b id=" in parts["assets"]
    assert not any("<b " in part for part in parts.values())
    families = {family.name: family for family in text_string_to_metric_families(daemon.request("/metrics").text)}
    assert ODD_NAME in {sample.labels["asset"] for sample in families["skerry_asset_power_watts"].samples}
    assert f"'{ODD_NAME}.power_kw" in next(csv.reader(io.StringIO(daemon.request("/api/v1/export/plans.csv").text)))


def test_metrics_are_in_watts_and_are_those_in_the_manual(daemon):
    daemon.order(**HOLD)
    daemon.until(lambda status: status["assets"]["battery"]["setpoint_kw"] == -37)
    text = daemon.request("/metrics").text
    assert 'skerry_asset_power_watts{asset="battery",kind="battery",source="setpoint"} -37000.0' in text
    assert 'skerry_rung{rung="agreed"} 1.0' in text
    assert set(re.findall(r"# TYPE (\w+)", text)) == set(re.findall(r"`(skerry_\w+)`", MANUAL))


def test_every_view_answers_and_a_mistyped_view_or_month_says_how_to_mend_it(daemon):
    for view, part in {"totals": "period", "history": "alarms", "engineer": "negotiation"}.items():
        parts = daemon.request(f"/live?view={view}&period=year&day=1971-01-01").json["parts"]
        assert part in parts and not any("<b " in one or "fault in Skerry" in one for one in parts.values())
    for path, words in {
        "/live?view=all": "one of now",
        "/live?before=2025-06-17": "a time like",
        "/api/v1/report/2025-13.html": "like 2025-06",
    }.items():
        answer = daemon.request(path)
        assert (answer.status, words in answer.json["error"]) == (400, True)


def test_the_day_is_sent_again_only_when_it_has_changed(daemon):
    def left_out():
        version = daemon.request("/live").json["version"]
        return version and "day" not in daemon.request(f"/live?have={version}").json["parts"]

    daemon.process.wait_until(left_out, "an update without the day")
    daemon.process.wait_until(lambda: "day" in daemon.request("/live?have=other").json["parts"], "the day")


def test_every_table_is_served_and_a_bad_range_is_refused(daemon):
    for name, (_, columns) in TABLES.items():
        assert daemon.request(f"/api/v1/export/{name}.csv").text.startswith(columns.replace(" ", ","))
    assert daemon.request("/api/v1/export/plans.json").json[-1]["run"]
    for query in ("from=monday", "from=2025-01-01&to=2025-03-01", "from=2025-02-02&to=2025-02-01", "to=9999-12-31"):
        assert daemon.request(f"/api/v1/export/history.csv?{query}").status == 400


def test_stuck_clients_neither_stop_the_cycle_nor_lock_others_out_nor_pile_up(daemon):
    with ExitStack() as stack:
        stuck = []
        for _ in range(MOST_CONNECTIONS + 20):
            stuck.append(stack.enter_context(socket.create_connection(daemon.address, timeout=60)))
            stuck[-1].sendall(b"GET /live HTTP/1.1\r\nHost: local")
            if len(stuck) % 16 == 0:
                assert daemon.request("/healthz").status == 200
        daemon.process.wait_for_cycles(3)
        assert daemon.order(**HOLD).status == 200
        with suppress(ConnectionResetError):
            assert stuck[0].recv(1) == b""


def test_commands_give_each_order_and_status_shows_it(daemon, skerry):
    site = daemon.site
    assert skerry("order", site, "hold", "battery", "-12.5", "--for", "1h30m", "--by", "Morag").status == 0
    assert skerry("order", site, "out-of-service", "diesel", "--for", "2 days").status == 0
    assert skerry("order", site, "shadow", "--for", "30m").status == 0
    overrides = json.loads(skerry("status", site, "--json").out)["overrides"]
    lengths = [datetime.fromisoformat(o["until"]) - datetime.fromisoformat(o["since"]) for o in overrides]
    assert lengths == [timedelta(minutes=90), timedelta(days=2), timedelta(minutes=30)]
    shown = skerry("status", site).out
    assert re.search(r"battery is held at -12.5 kW until .*, by Morag", shown)
    assert "shadow: nothing is written" in shown
    for asset in (["battery"], ["diesel"], []):
        assert skerry("order", site, "resume", *asset).status == 0
    assert not daemon.status()["overrides"]
    assert skerry("order", site, "replan").status == 0
    daemon.process.wait_for_log("asked for a new plan")
    assert skerry("page", site).out == f"{daemon.url}#token={daemon.token}\n"


def test_status_names_each_rung_as_the_page_does_and_its_json_keeps_the_code(daemon, skerry, monkeypatch):
    view, body = Client(daemon.site).status()
    for rung, name in {"agreed": "On plan", "held": "Holding", "alone": "On its own", "safe": "No plan"}.items():
        answer = msgspec.structs.replace(view, rung=Rung(rung), rung_reason="why"), body
        monkeypatch.setattr(Client, "status", lambda _, answer=answer: answer)
        assert f"\n  ladder  {name}: why\n" in skerry("status", daemon.site).out
    monkeypatch.undo()
    assert json.loads(skerry("status", daemon.site, "--json").out)["rung"] == "agreed"


def test_an_alarm_fails_the_check_and_stands_when_acknowledged(daemon, skerry):
    daemon.rig.bench.plant.trip("north", "diesel")
    try:
        daemon.until(lambda status: status["state"] == "critical")
        assert skerry("order", daemon.site, "acknowledge", "tripped:diesel").status == 0
        checked = skerry("status", daemon.site, "--check")
        assert checked.status == 1
        assert re.search(r"CRITICAL tripped:diesel, since .*, acknowledged", checked.out)
    finally:
        daemon.rig.bench.plant.trip("north", "diesel", False)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("hold battery 5", "hold ASSET KW --for TIME"),
        ("hold battery 5 --for 30", "with its unit"),
        ("hold battery 5 --for 2months", "with its unit"),
        ("hold battery nan --for 1h", "number of kW"),
        ("hold battery 999 --for 1h", "takes -150 to 150 kW"),
        ("replann", "Did you mean replan?"),
        ("acknowledge nothing", 'no alarm "nothing"'),
    ],
)
def test_a_mistyped_order_says_how_to_mend_it(daemon, skerry, words, message):
    result = skerry("order", daemon.site, *words.split())
    assert result.status == 2
    assert message in result.err


def test_a_command_does_not_take_another_islands_daemon_for_its_own(daemon, skerry, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(f'island = "south"\n[web]\nlisten = "127.0.0.1:{daemon.address[1]}"\n')
    result = skerry("order", site, "replan")
    assert result.status == 1
    assert "the daemon of north answers, not the daemon of south" in result.err
