"""An agent's inputs: the public cluster, its place in this run, and its own island."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from edge_runtime.config.cluster import Cluster
from edge_runtime.coordination.outcome import Flow, WarmStart
from edge_runtime.dispatch.inputs import IslandInputs
from edge_runtime.series.horizon import Array, Horizon


@dataclass(frozen=True)
class Tie:
    """What lies above the node that leads a run, and so what it clears against."""

    kind: Literal["grid", "islanded", "held"]
    buy_price: Array
    sell_price: Array
    min_import_kw: Array
    max_import_kw: Array
    voltage_pu: Array

    @classmethod
    def to_grid(cls, cluster: Cluster, buy_price: Array, sell_price: Array) -> "Tie":
        assert cluster.grid
        low, high, voltage = -cluster.grid.max_export_kw, cluster.grid.max_import_kw, cluster.network.root_voltage_pu
        return cls("grid", buy_price, sell_price, *(np.full(len(buy_price), v) for v in (low, high, voltage)))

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

    @property
    def has_assets(self) -> bool:
        return self.inputs is not None and bool(self.inputs.island.assets)

    @property
    def parent(self) -> str | None:
        return None if self.tie else self.cluster.nodes[self.node].parent
