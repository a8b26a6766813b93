"""The MQTT topics. A node writes only below its own name, and reads only what names it.

skerry/CLUSTER/SENDER/to/RECIPIENT/link    heartbeats
skerry/CLUSTER/SENDER/to/RECIPIENT/run     the negotiation
skerry/CLUSTER/NODE/forecast/NAME          a forecast for an asset, or buy_price or sell_price
skerry/CLUSTER/NODE/REPORT                 status, alarms, readings or plan, for the site's SCADA
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple, get_args

Channel = Literal["link", "run"]


class Between(NamedTuple):
    sender: str
    recipient: str
    channel: str


class ForecastFor(NamedTuple):
    node: str
    name: str


def own(cluster: str, node: str) -> str:
    """Everything that a node publishes lies below this."""
    return f"skerry/{cluster}/{node}"


def between(cluster: str, sender: str, recipient: str, channel: Channel) -> str:
    return f"{own(cluster, sender)}/to/{recipient}/{channel}"


def readable(cluster: str, nodes: Iterable[str]) -> list[str]:
    """What a controller that speaks for `nodes` subscribes to, and all that an ACL need let it read."""
    return [
        pattern for node in nodes for pattern in (f"skerry/{cluster}/+/to/{node}/+", f"{own(cluster, node)}/forecast/#")
    ]


def writable(cluster: str, nodes: Iterable[str]) -> list[str]:
    return [f"{own(cluster, node)}/#" for node in nodes]


def parse(cluster: str, topic: str) -> Between | ForecastFor | None:
    match topic.split("/"):
        case ["skerry", name, sender, "to", recipient, channel] if name == cluster:
            return Between(sender, recipient, channel)
        case ["skerry", name, node, "forecast", *rest] if name == cluster and rest:
            return ForecastFor(node, "/".join(rest))
    return None


Report = Literal["status", "alarms", "readings", "plan"]
REPORTS: tuple[Report, ...] = get_args(Report)


def report_topic(cluster: str, island: str, report: Report) -> str:
    return f"{own(cluster, island)}/{report}"


def to_wire(topic: str) -> str:
    """Mosquitto's bridge rules split at spaces. No node's name holds a percent sign, so this can be undone."""
    return topic.replace(" ", "%20")


def from_wire(topic: str) -> str:
    return topic.replace("%20", " ")
