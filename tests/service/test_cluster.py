"""Several daemons and a real broker: each of them is killed in turn, and all recover unaided."""

import signal
import time
from contextlib import ExitStack

import pytest
import tomli_w

from tests.service.brokers import Mosquitto, Onlooker
from tests.service.proxy import BadLink
from tests.service.rig import BRISK, Rig, starter
from tests.support import free_port, wait_until

pytestmark = pytest.mark.slow
ISLANDS = ("north", "south", "east")


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path, starter(tmp_path / "isles", ISLANDS)) as running:
        yield running


def start_all(rig, broker_url):
    for island in ISLANDS:
        rig.site(island, broker_url)
    return {island: rig.start(island) for island in ISLANDS}


def agreed(rig, daemons, but=None):
    """Wait until all are on one run that all took part in."""

    def one_run():
        plans = [plan for island in daemons for plan in rig.records(island).plans(node=island, last=1)]
        runs = {plan.run for plan in plans if plan.whole}
        settled = len(plans) == len(daemons) and all(p.whole for p in plans) and len(runs) == 1
        return settled and all(daemon.rung == "agreed" for daemon in daemons.values()) and plans[0].run != but and plans

    north, *others = daemons["north"].wait_until(one_run, "an agreed plan")
    for other in others:  # both ends of a cable count on the same flow, but for its losses
        assert north.plan.downstream[other.node].power_kw == pytest.approx(other.plan.import_kw, rel=0.02, abs=1)
    return north.run


def test_killed_broker_is_ridden_through_and_rejoined(rig, tmp_path):
    with Mosquitto(tmp_path) as broker:
        daemons = start_all(rig, broker.url)
        first = agreed(rig, daemons)
        since_s = time.monotonic()
        broker.kill()
        for daemon in daemons.values():
            daemon.wait_until(lambda daemon=daemon: daemon.rung == "held", "the fallback")
            daemon.wait_for_log("Alarm broker: No connection")
        broker.start()
        agreed(rig, daemons, but=first)
        for island, daemon in daemons.items():
            daemon.wait_for_log("Alarm broker cleared")
            assert not rig.taken(f"{island}/battery", "release", since_s)


def test_peer_killed_in_mid_negotiation_does_not_stop_the_rest_and_rejoins(rig, tmp_path):
    with Mosquitto(tmp_path) as broker, BadLink(broker.port, one_way_s=0.02) as link:
        with Onlooker(broker.port, "skerry/isles/east/to/north/run") as onlooker:
            daemons = start_all(rig, link.url)
            wait_until(lambda: len(onlooker.heard) >= 3, "the first rounds")
            daemons["east"].end(signal.SIGKILL)
        assert rig.records("east").plans() == []
        south = daemons["south"]
        south.wait_until(lambda: south.rung == daemons["north"].rung == "agreed", "a plan without east")
        south.wait_until(lambda: rig.taken("south/pv", "limit") and rig.records("south").plans(), "its setpoints")
        assert not any(plan.whole for plan in rig.records("south").plans())
        daemons["east"] = rig.start("east")
        agreed(rig, daemons)


def test_old_retained_messages_that_greet_a_restarted_daemon_are_ignored(rig, tmp_path):
    with Mosquitto(tmp_path) as broker, Onlooker(broker.port, "skerry/isles/north/to/south/+") as onlooker:
        daemons = start_all(rig, broker.url)
        run = agreed(rig, daemons)
        for daemon in daemons.values():
            daemon.end(signal.SIGKILL)
        for topic, payload in dict(onlooker.heard).items():
            onlooker.publish(topic, payload, retain=True)
        south = rig.start("south")
        south.wait_for_log("Connected to the broker")
        south.wait_for_cycles(5)
        assert "to north is up" not in south.log
        assert rig.records("south").plans()[-1].run == run and south.rung == "agreed"


@pytest.mark.parametrize("layout", ["shared", "bridged"])
def test_deployment_as_written_agrees_a_plan_over_tls(rig, skerry, tmp_path, layout):
    ports, out = {island: free_port() for island in ISLANDS}, tmp_path / "out"
    if layout == "shared":
        flags, homes = [f"--broker=127.0.0.1:{ports['north']}"], {ports["north"]: out / "broker"}
    else:
        flags = [f"--bridge={island}=127.0.0.1:{port}" for island, port in ports.items()]
        homes = {port: out / "controllers" / island / "mosquitto" for island, port in ports.items()}
    assert skerry("init", tmp_path / "isles", "--deploy", out, *flags).status == 0
    for island in ISLANDS:
        site = (out / "controllers" / island / "skerry").rename(tmp_path / island) / "site.toml"
        brisk = tomli_w.dumps({key: value for key, value in BRISK.items() if key != "day_ahead_at"})
        text = site.read_text().replace("write = false\n", brisk).replace('["16:00"]', "[]")
        site.write_text(text + tomli_w.dumps({"web": {"listen": "127.0.0.1:0"}, "devices": rig.bench.settings(island)}))
    with ExitStack() as stack:
        for port, home in homes.items():
            stack.enter_context(Mosquitto.deployed(home, port))
        daemons = {island: rig.start(island, "--verbose") for island in ISLANDS}
        agreed(rig, daemons)
    key_line = (tmp_path / "north" / "tls" / "island.key").read_text().splitlines()[1]
    assert "with TLS" in daemons["north"].log and key_line not in daemons["north"].log
