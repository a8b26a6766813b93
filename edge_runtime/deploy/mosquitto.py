"""Mosquitto's configuration and ACL: for one shared broker, or for a broker on each island with bridges."""

import ipaddress
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from edge_runtime.config.cluster import Cluster
from edge_runtime.control.peers import topics
from edge_runtime.control.peers.topics import REPORTS, report_topic, to_wire
from edge_runtime.deploy.certificates import identity
from edge_runtime.service.mqtt.client import MAX_MESSAGE_BYTES

INSTALLED_AT = "/etc/mosquitto/skerry"
Hosted = Mapping[str, Sequence[str]]  # by island: the nodes that its controller speaks for, itself first

_HEAD = "# Written by `skerry init`, and again each time that it is run.\n"
_CONFIG = """\
listener {listener}
cafile {at}/ca.crt
certfile {at}/broker.crt
keyfile {at}/broker.key
require_certificate true
use_identity_as_username true
# Or one island could throw another off by taking its client id.
use_username_as_clientid true
allow_anonymous false
acl_file {at}/acl

# Without this each hop of a negotiation waits some 40 ms.
set_tcp_nodelay true
max_packet_size {packet_bytes}
max_queued_bytes {queued_bytes}
"""
_BRIDGE = """
connection skerry-{number}
address {host}:{port}
bridge_cafile {at}/ca.crt
bridge_certfile {at}/broker.crt
bridge_keyfile {at}/broker.key
# A lasting session would replay old messages after an outage.
cleansession true
notifications false
bridge_attempt_unsubscribe false
keepalive_interval 15
restart_timeout 5
"""


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    @property
    def url(self) -> str:
        return f"mqtts://[{self.host}]:{self.port}" if ":" in self.host else f"mqtts://{self.host}:{self.port}"


def configuration(address: Address) -> str:
    listener = f"{address.port} {address.host}" if address.is_loopback else str(address.port)
    sizes = {"packet_bytes": MAX_MESSAGE_BYTES + 1000, "queued_bytes": 4 * MAX_MESSAGE_BYTES}
    return _HEAD + _CONFIG.format(listener=listener, at=INSTALLED_AT, **sizes)


def bridges(cluster: Cluster, hosted: Hosted, island: str, addresses: Mapping[str, Address]) -> str:
    """Each broker sends its own island's messages straight to the neighbour's broker, and passes nothing on.

    So there is no loop, and no island has to trust one in between.
    """
    text = ""
    for number, (peer, address) in enumerate(addresses.items(), 1):
        if peer != island and (exported := _between(cluster, hosted, island, peer)):
            text += _BRIDGE.format(number=number, host=address.host, port=address.port, at=INSTALLED_AT)
            text += "".join(f"topic {to_wire(topic)} out 0\n" for topic in exported)
    return text


def acl(cluster: Cluster, hosted: Hosted, island: str | None = None) -> str:
    """For the broker on `island`, or else for a shared one."""
    text = _HEAD
    for name, nodes in hosted.items():
        if island in (None, name):
            text += _user(identity(name), topics.readable(cluster.name, nodes), topics.writable(cluster.name, nodes))
            reports = [report_topic(cluster.name, name, report) for report in REPORTS]
            forecasts = [f"{topics.own(cluster.name, node)}/forecast/#" for node in nodes]
            text += _user(identity(name, "scada"), read=reports, write=forecasts)
        elif island is not None and (imported := _between(cluster, hosted, name, island)):
            text += _user(identity(name, "broker"), read=(), write=imported)
    return text


def _between(cluster: Cluster, hosted: Hosted, sender: str, recipient: str) -> list[str]:
    """Only nodes that share a line talk."""
    return [
        f"{topics.own(cluster.name, near)}/to/{far}/+"
        for near in hosted[sender]
        for far in hosted[recipient]
        if cluster.nodes[near].parent == far or cluster.nodes[far].parent == near
    ]


def _user(name: str, read: Iterable[str], write: Iterable[str]) -> str:
    rules = [f"topic read {to_wire(topic)}" for topic in read] + [f"topic write {to_wire(topic)}" for topic in write]
    return "\n".join(["", f"user {name}", *rules, ""])
