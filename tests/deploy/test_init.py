import json
import re
from datetime import UTC, datetime, timedelta

import pytest

from edge_runtime.deploy import certificates
from edge_runtime.service.site.check import check_site
from edge_runtime.service.site.setup import load_setup
from skerry.bundled import bundled


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def isles(tmp_path, skerry):
    assert skerry("init", tmp_path / "isles").status == 0
    return tmp_path / "isles"


@pytest.fixture
def deploy(isles, tmp_path, skerry):
    return lambda *flags: skerry("init", isles, "--deploy", tmp_path / "out", *(flags or ("--broker", "127.0.0.1")))


@pytest.mark.parametrize(
    ("flags", "day", "steps"),
    [
        ([], "2031-02-28", 24),
        (["--timezone", "Europe/London", "--islands", "Fair Isle, Øst,c"], "2025-10-26", 25),
        (["--off-grid", "--timezone", "America/New_York"], "2026-03-08", 23),
        (["--off-grid", "--islands", "alone"], "1999-12-31", 24),
    ],
)
def test_starter_is_checked_and_planned_on_any_date_with_nothing_shed(tmp_path, skerry, flags, day, steps):
    folder = tmp_path / "My Isles!"
    assert skerry("init", folder, *flags).status == skerry("check", folder).status == 0
    plan = json.loads(skerry("plan", folder, "--date", day, "--json").out)
    assert len(plan["starts"]) == steps
    assert max(price for node in plan["nodes"].values() for price in node["price"]) < 1  # shedding costs 5


def test_starter_overwrites_nothing(isles, skerry):
    (isles / "cluster.toml").unlink()
    (isles / "islands" / "south.toml").write_text("my work")
    before = contents(isles)
    result = skerry("init", isles)
    assert (result.status, contents(isles)) == (2, before) and "is there already" in result.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--islands", "a,../b"], '--islands is "../b"'),
        (["--islands", "a,A"], "the name A is taken"),
        (["--islands", "mainland"], "the name mainland is taken"),
        (["--timezone", "Europe/Londn"], "Did you mean Europe/London?"),
        (["--currency", 'E"R'], "--currency"),
        (["--broker", "127.0.0.1"], "Add --deploy"),
        (["--deploy", "x", "--off-grid"], "--off-grid is for a starter cluster"),
    ],
)
def test_bad_flags_are_refused_and_nothing_is_written(tmp_path, skerry, flags, words):
    result = skerry("init", tmp_path / "isles", *flags)
    assert (result.status, contents(tmp_path)) == (2, {}) and words in result.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--bridge", "north=127.0.0.1"], "Add --bridge south=HOST"),
        (["--bridge", "nort=127.0.0.1"], "Did you mean north?"),
        (["--bridge", "north"], "such as north="),
        (["--broker", "mqtt://127.0.0.1"], "--broker takes a host name"),
        (["--broker", "a b"], "--broker takes a host name"),
    ],
)
def test_bad_brokers_are_refused_and_nothing_is_written(deploy, tmp_path, flags, words):
    result = deploy(*flags)
    assert result.status == 2 and words in result.err and not (tmp_path / "out").exists()


def test_each_controller_gets_its_own_files_and_no_others(tmp_path, skerry):
    example, out = bundled("examples") / "three-islands", tmp_path / "out"
    assert skerry("init", example, "--deploy", out, "--broker", "127.0.0.1").status == 0
    for island, hosts in (("island-1", ("mainland",)), ("island-2", ()), ("island-3", ())):
        home = out / "controllers" / island / "skerry"
        assert {match for name in contents(home) for match in re.findall(r"island-\d", name)} == {island}
        assert [name for name, content in contents(home).items() if b"PRIVATE KEY" in content] == ["tls/island.key"]
        site = load_setup(home / "site.toml").file
        assert (site.hosts, site.control.write) == (hosts, False)
    assert {path.stat().st_mode & 0o777 for path in out.rglob("*.key")} == {0o600}


def test_devices_of_a_new_site_file_load_once_they_are_filled_in(deploy, tmp_path):
    deploy()
    path = tmp_path / "out" / "controllers" / "north" / "skerry" / "site.toml"
    path.write_text(re.sub(r"^# (\[|\w+ = )", r"\1", path.read_text(), flags=re.M).replace("HOST", "127.0.0.1"))
    site = load_setup(path).site
    assert (set(site.devices), set(site.meters)) == (set(site.assets), {"mainland", "south"})


def test_second_deployment_keeps_keys_and_edits_and_follows_the_chosen_hosts(deploy, isles, tmp_path):
    deploy()
    out = tmp_path / "out"
    north, south = (out / "controllers" / name / "skerry" / "site.toml" for name in ("north", "south"))
    north.write_text(north.read_text().replace('["mainland"]', "[]"))
    assert 'no controller runs mainland. Add "mainland" to `hosts`' in deploy().err
    south.write_text('hosts = ["mainland"]\n' + south.read_text())
    (isles / "islands" / "south.toml").write_text("[assets]")
    before = contents(out)
    assert deploy().status == 0
    changed = {name for name, content in contents(out).items() if before[name] != content}
    assert changed == {"broker/acl", "controllers/south/skerry/islands/south.toml"}
    assert "topic write skerry/isles/mainland/#" in (out / "broker" / "acl").read_text().partition("user south\n")[2]


def test_moved_broker_gets_a_new_certificate_and_the_user_is_told_of_the_kept_site_files(deploy, tmp_path):
    deploy()
    before = contents(tmp_path / "out")
    assert 'Set broker.url = "mqtts://127.0.0.2:8883"' in deploy("--broker", "127.0.0.2").out
    changed = {name for name, content in contents(tmp_path / "out").items() if before[name] != content}
    assert changed == {"broker/broker.crt", "broker/broker.key", "broker/skerry.conf"}


def test_certificate_near_its_end_is_warned_of_and_renewed(deploy, tmp_path, monkeypatch):
    path = tmp_path / "out" / "controllers" / "north" / "skerry" / "site.toml"
    with monkeypatch.context() as patch:
        patch.setattr(certificates, "CERTIFICATE_LIFE", timedelta(days=30))
        deploy()
    assert any("certificate expires on" in line for line in check_site(path))
    deploy()
    assert load_setup(path).certificate_expiry > datetime.now(UTC) + timedelta(days=3000)


def test_authority_without_its_key_is_not_silently_replaced(deploy, tmp_path):
    deploy()
    (tmp_path / "out" / "authority" / "ca.key").unlink()
    before = contents(tmp_path / "out")
    assert "Restore both from a backup" in deploy().err
    assert contents(tmp_path / "out") == before


def test_longest_names_still_give_each_certificate_its_own_identity():
    names = {certificates.identity("Ø" * 63 + last, role) for last in "ab" for role in ("", "scada", "broker")}
    assert len(names) == 6 and max(len(name.encode()) for name in names) <= 64
