"""The topics of the daemon's reports, and how any topic is spelt on the wire. control/topics.py has the rest."""

from typing import Literal, get_args

from edge_runtime.control.topics import own

Report = Literal["status", "alarms", "readings", "plan"]
REPORTS: tuple[Report, ...] = get_args(Report)


def report_topic(cluster: str, island: str, report: Report) -> str:
    return f"{own(cluster, island)}/{report}"


def to_wire(topic: str) -> str:
    """Mosquitto's bridge rules split at spaces. No node's name holds a percent sign, so this can be undone."""
    return topic.replace(" ", "%20")


def from_wire(topic: str) -> str:
    return topic.replace("%20", " ")
