"""An agent's inputs: the public cluster, its place in this run, and its own island."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from edge_runtime.config.cluster import GRID_NAME, Cluster
from edge_runtime.coordination.outcome import Flow, WarmStart
from edge_runtime.dispatch.inputs import Connection, IslandInputs, Mask
from edge_runtime.dispatch.problem import Index
from edge_runtime.series.horizon import Array, Horizon

TieKind = Literal["grid", "islanded", "held"]


@dataclass(frozen=True)
class PeakCharge:
    """A price on the highest mean import of any step in a calendar month. Arrays are by step."""

    price_per_kw: float
    step_hours: float
    months: Index
    paid_kw: Array  # that month's peak so far
    free_kw: Array  # what its peak is expected to come to anyway; at least as much

    @classmethod
    def of(
        cls, price_per_kw: float, horizon: Horizon, paid_kw: float, expected_kw: Array | float = 0.0
    ) -> "PeakCharge":
        """`paid_kw` is of the month in which the horizon starts."""
        months = np.array([12 * start.year + start.month for start in horizon.starts])
        paid = paid_kw * (months == months[0])
        return cls(price_per_kw, horizon.step_hours, months, paid, np.maximum(paid, expected_kw))

    @property
    def spans(self) -> list[Mask]:
        return [self.months == month for month in np.unique(self.months)]

    def bill(self, import_kw: Array) -> float:
        return self.price_per_kw * sum(max(float((import_kw - self.paid_kw)[span].max()), 0.0) for span in self.spans)


@dataclass(frozen=True)
class Tie:
    """What lies above the node that leads a run, and so what it clears against."""

    kind: TieKind
    buy_price: Array
    sell_price: Array
    min_import_kw: Array
    max_import_kw: Array
    voltage_pu: Array
    peak: PeakCharge | None = None

    @property
    def dearest_price(self) -> float:
        dearest = max(float(self.buy_price.max()), float(self.sell_price.max()), 0.0)
        return dearest + (self.peak.price_per_kw / self.peak.step_hours if self.peak else 0.0)

    @property
    def inverted(self) -> Mask:
        """The steps in which selling pays more than buying costs."""
        return np.asarray(self.sell_price > self.buy_price + 1e-12)

    @classmethod
    def to_grid(cls, cluster: Cluster, buy_price: Array, sell_price: Array, peak: PeakCharge | None = None) -> "Tie":
        assert cluster.grid
        low, high, voltage = -cluster.grid.max_export_kw, cluster.grid.max_import_kw, cluster.network.root_voltage_pu
        # A price for a way that is closed must not make the tariff look inverted.
        sell_price = sell_price if low else np.minimum(sell_price, buy_price)
        buy_price = buy_price if high else np.maximum(sell_price, buy_price)
        low_kw, high_kw, voltage_pu = (np.full(len(buy_price), value) for value in (low, high, voltage))
        return cls("grid", buy_price, sell_price, low_kw, high_kw, voltage_pu, peak)

    @classmethod
    def islanded(cls, cluster: Cluster, horizon: Horizon) -> "Tie":
        """Off grid, or below a tripped cable: this node holds the voltage, and reactive power must balance too."""
        zero = np.zeros(horizon.steps)
        return cls("islanded", zero, zero, zero, zero, zero + cluster.network.root_voltage_pu)

    @classmethod
    def held(cls, import_kw: Array, voltage_pu: Array) -> "Tie":
        """The parent cannot be reached but its cable is live: keep to this active flow."""
        zero = np.zeros(len(import_kw))
        return cls("held", zero, zero, import_kw, import_kw, voltage_pu)


@dataclass(frozen=True)
class AgentInputs:
    """A child of the cluster's tree that is in neither `children` nor `held` is beyond a tripped cable."""

    cluster: Cluster
    node: str
    run: str  # short: every message carries it
    horizon: Horizon
    inputs: IslandInputs | None  # None at a junction or a mainland substation
    tie: Tie | None  # None where the parent takes part
    children: tuple[str, ...]  # those that take part
    held: dict[str, Flow] = field(default_factory=dict)  # children out of reach on a live cable, and what they draw
    warm: WarmStart | None = None
    patience_s: float = 30.0  # without progress, before the run fails
    leader_tie: TieKind | None = None  # for a node that does not lead; None where it is the cluster's own
    after_failure: bool = False  # the last run that this node had with partners failed

    @property
    def has_assets(self) -> bool:
        return self.inputs is not None and bool(self.inputs.island.assets)

    @property
    def parent(self) -> str | None:
        return None if self.tie else self.cluster.nodes[self.node].parent

    @property
    def tie_kind(self) -> TieKind:
        """At the leading node."""
        return self.tie.kind if self.tie else self.leader_tie or ("grid" if self.cluster.grid else "islanded")

    def island_in_run(self, tie_price: float, *, reactive: bool = False) -> IslandInputs:
        """With its cables, the highest price at the leading node's tie, and whether any asset states reactive power."""
        assert self.inputs
        kind = self.tie_kind
        return replace(
            self.inputs,
            connections=self._connections(),
            tie_price=None if kind == "islanded" else tie_price,
            balances_reactive=reactive and kind == "islanded",
        )

    def _connections(self) -> dict[str, Connection]:
        cluster, tie, parent = self.cluster, self.tie, self.cluster.nodes[self.node].parent
        ends = {
            name: (name in self.children, cluster.cable_rating_kw(self.node, name))
            for name in (*self.children, *self.held)
        }
        free = set(self.children)  # the cables whose flow this run decides
        if not tie or tie.kind != "islanded":
            if parent:
                is_grid = cluster.grid is not None and parent == cluster.network.root
                ends[parent] = (tie is None or is_grid, cluster.cable_rating_kw(self.node, parent))
            elif cluster.grid:
                ends.setdefault(GRID_NAME, (True, cluster.grid.max_import_kw))
            free.add(parent or GRID_NAME)
        held_kw = sum((np.array(flow.power_kw) for flow in self.held.values()), np.zeros(self.horizon.steps))
        return {
            name: Connection(lends, rating_kw, held_kw if free == {name} else None)
            for name, (lends, rating_kw) in ends.items()
        }


def islands_in_run(agents_inputs: list[AgentInputs]) -> dict[str, IslandInputs]:
    """For a method that sees every node. They come parents first."""
    tie = agents_inputs[0].tie
    assert tie
    reactive = any(one.inputs and one.inputs.island.supplies_reactive for one in agents_inputs)
    return {
        one.node: one.island_in_run(tie.dearest_price, reactive=reactive) for one in agents_inputs if one.has_assets
    }
