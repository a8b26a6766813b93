"""`cluster.toml`: what every controller knows."""

import hashlib
import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal
from unicodedata import category
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import msgspec
from msgspec import Meta

from edge_runtime.series.source import SeriesValue
from skerry.errors import suggest
from skerry.schema import KeyFault, NonNegative, Positive, Table

GRID_NAME = "grid"  # what the root's files call the grid, unless a neighbour has that name

PerUnit = Annotated[float, Meta(ge=0.5, le=1.5)]


def check_format(number: int) -> None:
    if number != 1:
        raise KeyFault("format", f"is {number}, but this version of Skerry reads format 1. Set it to 1, or upgrade.")


def check_name(key: str, name: str) -> None:
    """Names of the cluster and its nodes become file names and MQTT topic levels."""
    letters = "".join(char for char in name if not category(char).startswith("M"))  # \w leaves out vowel signs
    if not re.fullmatch(r"\w([\w .'-]{0,62}[\w.])?", letters):
        raise KeyFault(key, f'is "{name}", but a name has up to 64 letters, digits, spaces, dots, "-" and "_".')


class Network(Table, frozen=True, kw_only=True):
    root: str
    voltage_kv: Positive
    frequency_hz: Positive = 50.0
    root_voltage_pu: PerUnit = 1.0
    min_voltage_pu: PerUnit = 0.9
    max_voltage_pu: PerUnit = 1.1

    def __post_init__(self) -> None:
        check_name("root", self.root)
        if self.voltage_kv >= 380:
            raise KeyFault(
                "voltage_kv", f"is {self.voltage_kv:g}, in kilovolts. Did you mean {self.voltage_kv / 1e3:g}?"
            )
        if self.min_voltage_pu >= self.max_voltage_pu:
            raise KeyFault("min_voltage_pu", f"is {self.min_voltage_pu:g}, but must be below max_voltage_pu.")


class Grid(Table, frozen=True, kw_only=True):
    buy_price: SeriesValue
    sell_price: SeriesValue | None = None  # None: exports earn nothing
    max_import_kw: NonNegative = math.inf
    max_export_kw: NonNegative = math.inf
    peak_price_per_kw_month: NonNegative = 0.0  # on the highest mean import of any step in a calendar month


class Line(Table, frozen=True, kw_only=True):
    from_node: str = msgspec.field(name="from")
    to_node: str = msgspec.field(name="to")
    resistance_ohm: NonNegative
    reactance_ohm: NonNegative
    capacitance_uf: NonNegative = 0.0
    max_current_a: Positive = math.inf

    def __post_init__(self) -> None:
        check_name("from", self.from_node)
        check_name("to", self.to_node)


class SettlementRule(Table, frozen=True, kw_only=True):
    rule: Literal["nodal", "fixed"] = "nodal"
    price_per_kwh: float | None = None

    def __post_init__(self) -> None:
        if self.rule == "fixed" and self.price_per_kwh is None:
            raise KeyFault("price_per_kwh", "is missing. The fixed rule needs the price between islands.")
        if self.rule == "nodal" and self.price_per_kwh is not None:
            raise KeyFault("price_per_kwh", 'is only used with rule = "fixed". Add that, or remove the price.')


@dataclass(frozen=True)
class Node:
    """A node's place in the tree. `line` joins it to its parent."""

    name: str
    parent: str | None
    line: Line | None
    children: tuple[str, ...]
    depth: int


class Cluster(Table, frozen=True, kw_only=True, dict=True):
    """The public description of a cluster: its network, its tariff and its time step."""

    format: int = 1
    name: str
    timezone: str
    currency: str = ""
    step_minutes: Annotated[int, Meta(ge=1)] = 60
    network: Network
    grid: Grid | None = None
    lines: tuple[Line, ...] = ()
    settlement: SettlementRule = SettlementRule()

    def __post_init__(self) -> None:
        check_format(self.format)
        check_name("name", self.name)
        if 60 % self.step_minutes:
            raise KeyFault("step_minutes", f"is {self.step_minutes}, but must divide an hour: 60, 30, 15 or 5, say.")
        try:
            ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            hint = suggest(self.timezone, sorted(available_timezones()), otherwise='Use one like "Europe/London".')
            raise KeyFault("timezone", f'is "{self.timezone}", which is not a known zone. {hint}') from None
        _ = self.nodes  # refuses a network that is no tree

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def reserve_partners(self, node: str) -> list[str]:
        """The names with which a node may share reserve: its neighbours and, at the root, the grid."""
        place = self.nodes[node]
        above = place.parent or (GRID_NAME if self.grid else None)
        return list(dict.fromkeys([above, *place.children] if above else place.children))

    def cable_rating_kw(self, one: str, other: str) -> float:
        """What the cable between two neighbours can carry at the lowest voltage allowed."""
        line = self.nodes[one if self.nodes[one].parent == other else other].line
        assert line
        return math.sqrt(3) * self.network.voltage_kv * self.network.min_voltage_pu * line.max_current_a

    @cached_property
    def nodes(self) -> dict[str, Node]:
        """Every node, parents first."""
        return _grow_tree(self.network.root, self.lines)

    @cached_property
    def fingerprint(self) -> str:
        """Equal on two controllers when they describe the same network, whatever the files' layout or tariff."""
        tree = sorted(
            (node.name, node.parent, msgspec.structs.astuple(node.line)[2:])
            for node in self.nodes.values()
            if node.line
        )
        network = self.network
        band = (network.root_voltage_pu, network.min_voltage_pu, network.max_voltage_pu)
        # Listed by hand, so that a key added in a later release does not part old daemons from new ones.
        facts = (self.name, self.timezone, self.currency, self.step_minutes, self.grid is not None, tree, band)
        electrical = (network.root, network.voltage_kv, network.frequency_hz)
        return hashlib.sha256(msgspec.json.encode((facts, electrical))).hexdigest()[:16]


def _grow_tree(root: str, lines: tuple[Line, ...]) -> dict[str, Node]:
    ends: dict[str, list[tuple[int, str]]] = {}
    for number, line in enumerate(lines, 1):
        ends.setdefault(line.from_node, []).append((number, line.to_node))
        ends.setdefault(line.to_node, []).append((number, line.from_node))
    if lines and root not in ends:
        raise KeyFault("network.root", f'is "{root}", but no line reaches it. {suggest(root, ends)}')
    nodes: dict[str, Node] = {}
    queue: list[tuple[str, str | None, int]] = [(root, None, 0)]
    reached = {root}
    for name, parent, feeder in queue:
        onward = [(number, far) for number, far in ends.get(name, []) if number != feeder]
        for number, far in onward:
            if far in reached:
                raise KeyFault(
                    f"lines[{number}]", f"({name} to {far}) closes a loop. Leave out a line that is run open."
                )
            reached.add(far)
            queue.append((far, name, number))
        depth = nodes[parent].depth + 1 if parent else 0
        nodes[name] = Node(name, parent, lines[feeder - 1] if parent else None, tuple(far for _, far in onward), depth)
    for name, touching in ends.items():
        if name not in nodes:
            number, far = touching[0]
            mend = "Add the line that joins it, or correct the spelling."
            raise KeyFault(f"lines[{number}]", f"({name} to {far}) is not connected to the root, {root}. {mend}")
    return nodes
