"""The files of `skerry init --deploy`, on real Mosquittos."""

import asyncio
import shutil
import ssl
from contextlib import ExitStack

import pytest

from edge_runtime.cli.main import main
from edge_runtime.service.mqtt.client import MqttClient
from edge_runtime.service.site.secrets import BrokerAccess
from edge_runtime.service.site.setup import load_setup
from tests.service.brokers import Mosquitto, Onlooker
from tests.service.waiting import until
from tests.support import free_port, wait_until

ISLANDS = ("north", "south", "Øst Holm")  # north is in the middle, and hosts the mainland
EAST = "Øst%20Holm"


def deploy(folder, *flags):
    assert main(["init", str(folder / "isles"), "--islands", ",".join(ISLANDS)]) == 0
    assert main(["init", str(folder / "isles"), "--deploy", str(folder / "out"), *flags]) == 0
    return folder / "out"


def island(out, port, name, *filters, **more):
    return Onlooker(port, *filters, tls=(out / "controllers" / name / "skerry" / "tls", "island"), **more)


@pytest.fixture(scope="module")
def shared_broker(tmp_path_factory):
    port = free_port()
    out = deploy(tmp_path_factory.mktemp("shared"), "--broker", f"127.0.0.1:{port}")
    with Mosquitto.deployed(out / "broker", port):
        yield out, port


def fault_of(access):
    async def scenario():
        link = MqttClient(access, "tested", ["nothing"], print)
        link.start()
        await until(lambda: link.fault != "not connected yet")
        fault = link.fault
        await link.stop()
        return fault

    return asyncio.run(scenario())


def test_island_writes_only_its_own_topics_and_reads_only_what_is_sent_to_it(shared_broker):
    out, port = shared_broker
    with ExitStack() as stack:
        north, south, east = (stack.enter_context(island(out, port, name, "#")) for name in ISLANDS)
        south.publish(f"skerry/isles/north/to/{EAST}/run", b"south, under north's name")
        south.publish("skerry/isles/mainland/to/north/run", b"south, under the mainland's name")
        south.publish("skerry/isles/north/forecast/pv", b"south, as north's forecaster")
        south.publish("skerry/isles/south/readings", b"private")
        south.publish("skerry/isles/south/to/north/run", b"for north")
        north.publish("skerry/isles/north/to/south/run", b"for south")
        north.publish(f"skerry/isles/north/to/{EAST}/run", b"for east")
        wait_until(lambda: north.heard and south.heard and east.heard)
    heard = [[payload for _, payload in client.heard] for client in (north, south, east)]
    assert heard == [[b"for north"], [b"for south"], [b"for east"]]


def test_scada_reads_its_own_islands_reports_and_writes_only_forecasts(shared_broker):
    out, port = shared_broker
    with ExitStack() as stack:
        north, south = (stack.enter_context(island(out, port, name, "#")) for name in ISLANDS[:2])
        scada = stack.enter_context(Onlooker(port, "#", tls=(out / "scada" / "south", "scada")))
        north.publish("skerry/isles/north/readings", b"north's")
        scada.publish("skerry/isles/south/to/north/run", b"scada, under south's name")
        scada.publish("skerry/isles/south/forecast/pv", b"forecast")
        south.publish("skerry/isles/south/to/north/run", b"for north")
        south.publish("skerry/isles/south/alarms", b"south's")
        wait_until(lambda: north.heard and south.heard and scada.heard)
    heard = [[payload for _, payload in client.heard] for client in (north, south, scada)]
    assert heard == [[b"for north"], [b"forecast"], [b"south's"]]


def test_two_islands_with_one_client_id_do_not_throw_each_other_off(shared_broker):
    out, port = shared_broker
    with island(out, port, "north", "#", client_id="x") as north, island(out, port, "south", client_id="x") as south:
        south.publish("skerry/isles/south/to/north/run", b"still there")
        wait_until(lambda: north.heard, timeout_s=20)


def test_daemon_connects_with_the_files_as_written_and_with_no_others(shared_broker, tmp_path):
    out, port = shared_broker
    home = shutil.copytree(out / "controllers" / "south" / "skerry", tmp_path / "south")
    foreign = deploy(tmp_path, "--broker", f"127.0.0.1:{port}") / "controllers" / "south" / "skerry" / "tls"
    assert fault_of(load_setup(home / "site.toml").broker) is None

    anonymous = ssl.create_default_context(cafile=home / "tls" / "ca.crt")
    assert "certificate" in fault_of(BrokerAccess("127.0.0.1", port, anonymous)).lower()
    assert "may expect TLS" in fault_of(BrokerAccess("127.0.0.1", port))
    for name in ("island.crt", "island.key"):
        shutil.copy(foreign / name, home / "tls")
    assert fault_of(load_setup(home / "site.toml").broker) is not None
    shutil.copy(foreign / "ca.crt", home / "tls")
    assert "its certificate is not accepted" in fault_of(load_setup(home / "site.toml").broker)


def test_daemon_refuses_a_broker_that_shows_an_islands_certificate(tmp_path):
    port = free_port()
    out = deploy(tmp_path, "--broker", f"127.0.0.1:{port}")
    for suffix in ("crt", "key"):
        shutil.copy(out / f"controllers/north/skerry/tls/island.{suffix}", out / f"broker/broker.{suffix}")
    with Mosquitto.deployed(out / "broker", port):
        assert "its certificate is not accepted" in fault_of(
            load_setup(out / "controllers/south/skerry/site.toml").broker
        )


@pytest.mark.slow
def test_bridges_carry_each_message_once_to_its_recipient_and_replay_nothing_after_an_outage(tmp_path):
    ports = {name: free_port() for name in ISLANDS}
    out = deploy(tmp_path, *(f"--bridge={name}=127.0.0.1:{port}" for name, port in ports.items()))
    brokers = {name: Mosquitto.deployed(out / "controllers" / name / "mosquitto", ports[name]) for name in ISLANDS}

    def reach(sender, topic, recipient):
        recipient.heard.clear()
        wait_until(lambda: sender.publish(topic, b"hello") or recipient.heard, f"the bridge for {topic}")

    def news(client):
        return [payload for _, payload in client.heard if payload != b"hello"]

    with ExitStack() as stack:
        for broker in brokers.values():
            stack.enter_context(broker)
        north, south, east = (stack.enter_context(island(out, ports[name], name, "#")) for name in ISLANDS)
        reach(south, "skerry/isles/south/to/north/link", north)
        reach(east, f"skerry/isles/{EAST}/to/north/link", north)
        reach(north, f"skerry/isles/north/to/{EAST}/link", east)
        reach(north, "skerry/isles/north/to/south/link", south)

        with Onlooker(ports["north"], "#", tls=(out / "controllers" / ISLANDS[2] / "mosquitto", "broker")) as bridge:
            bridge.publish("skerry/isles/south/to/north/run", b"east's broker, under south's name")
            south.publish("skerry/isles/south/to/north/run", b"for north")
            wait_until(lambda: news(north))
        assert (news(north), news(east), bridge.heard) == ([b"for north"], [], [])

        brokers["south"].kill()
        north.publish("skerry/isles/north/to/south/run", b"during the outage")
        brokers["south"].start()
        reach(north, "skerry/isles/north/to/south/link", south)
        assert news(south) == []
