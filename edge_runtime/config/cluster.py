"""`cluster.toml`: what every controller knows."""

import hashlib
import math
from functools import cached_property
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import msgspec
from msgspec import Meta

from edge_runtime.config.names import check_name
from edge_runtime.config.network import Line, Network, NodeVoltage, Transformer
from edge_runtime.config.tree import Node, grow_tree
from edge_runtime.series.source import SeriesValue
from skerry.errors import suggest
from skerry.schema import KeyFault, NonNegative, Table

GRID_NAME = "grid"  # what the root's files call the grid, unless a neighbour has that name


def check_format(number: int) -> None:
    if number != 1:
        raise KeyFault("format", f"is {number}, but this version of Skerry reads format 1. Set it to 1, or upgrade.")


class Grid(Table, frozen=True, kw_only=True):
    buy_price: SeriesValue
    sell_price: SeriesValue | None = None  # None: exports earn nothing
    max_import_kw: NonNegative = math.inf
    max_export_kw: NonNegative = math.inf
    peak_price_per_kw_month: NonNegative = 0.0  # on the highest mean import of any step in a calendar month


class SettlementRule(Table, frozen=True, kw_only=True):
    rule: Literal["nodal", "fixed"] = "nodal"
    price_per_kwh: float | None = None

    def __post_init__(self) -> None:
        if self.rule == "fixed" and self.price_per_kwh is None:
            raise KeyFault("price_per_kwh", "is missing. The fixed rule needs the price between islands.")
        if self.rule == "nodal" and self.price_per_kwh is not None:
            raise KeyFault("price_per_kwh", 'is only used with rule = "fixed". Add that, or remove the price.')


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
    transformers: tuple[Transformer, ...] = ()
    node_voltages: dict[str, NodeVoltage] = msgspec.field(default_factory=dict, name="nodes")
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
        """What the cables or transformers between two neighbours can carry at the lowest voltage allowed."""
        child = self.nodes[one if self.nodes[one].parent == other else other]
        assert child.line
        return math.sqrt(3) * child.voltage_kv * child.min_voltage_pu * child.line.max_current_a

    @cached_property
    def nodes(self) -> dict[str, Node]:
        """Every node, parents first."""
        return grow_tree(self.network, self.lines, self.transformers, self.node_voltages)

    @cached_property
    def fingerprint(self) -> str:
        """Equal on two controllers when they describe the same network, whatever the files' layout or tariff."""
        tree = sorted((node.name, node.parent, node.line.facts) for node in self.nodes.values() if node.line)
        network = self.network
        band = (network.root_voltage_pu, network.min_voltage_pu, network.max_voltage_pu)
        # Listed by hand, so that a key added in a later release does not part old daemons from new ones.
        facts = (self.name, self.timezone, self.currency, self.step_minutes, self.grid is not None, tree, band)
        electrical = (network.root, network.voltage_kv, network.frequency_hz)
        voltages = sorted(
            (node.name, own)
            for node in self.nodes.values()
            if (own := (node.voltage_kv, node.min_voltage_pu, node.max_voltage_pu)) != (network.voltage_kv, *band[1:])
        )
        return hashlib.sha256(msgspec.json.encode((facts, electrical, *voltages))).hexdigest()[:16]
