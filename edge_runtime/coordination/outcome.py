"""How a negotiation ends at one node. NodePlan is stored and printed: add fields, with defaults; change none."""

from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct

from edge_runtime.dispatch.problem import Index
from edge_runtime.dispatch.schedule import AssetPlan, Concession, Values
from edge_runtime.series.horizon import Array, Horizon


class PriceParts(Struct, frozen=True, kw_only=True):
    """They sum to the nodal price."""

    energy: Values
    loss: Values
    congestion: Values
    voltage: Values


class Flow(Struct, frozen=True, kw_only=True):
    """Series flow at this node's end of a line, positive away from the root."""

    power_kw: Values
    reactive_kvar: Values


class Market(Struct, frozen=True, kw_only=True):
    """Totals over the islands that took part, from which each can settle for itself."""

    bought_kw: Values
    sold_kw: Values


class ExchangeBand(Struct, frozen=True, kw_only=True):
    """How far an island's import may move between plans, and at what prices."""

    least_kw: Values
    balance_kw: Values  # below this it sells, and above it buys
    most_kw: Values
    sell_price: Values
    buy_price: Values


class NodePlan(Struct, frozen=True, kw_only=True):
    price: Values
    price_parts: PriceParts
    voltage_pu: Values
    import_kw: Values
    import_kvar: Values
    upstream: Flow  # what arrives from the parent; at the root, from the grid
    downstream: dict[str, Flow]  # what leaves for each child
    market: Market
    assets: dict[str, AssetPlan]
    cost: float  # of the assets and of shed load
    grid_cost: float  # the grid's bill, at the node that holds the tie
    gave_way: list[Concession]
    band: ExchangeBand | None = None  # without one, the island holds its planned import
    peak_kw: Values | None = None  # at a tie with a peak price: the import that the plan takes as paid for
    notes: list[str] = []  # what a reader must know of this node's plan


@dataclass(frozen=True)
class WarmStart:
    """Where a node's iteration stood. It need not outlive the process: without it a run only takes longer."""

    horizon: Horizon
    arrays: dict[str, Array]  # steps run along the last axis
    scale: tuple[float, float] | None = None  # the base price and the island's size, where the method has them
    line_up: dict[str, Array] = field(default_factory=dict)  # by engine: whether it runs, as agreed in the end
    regret: float = 0.0  # at the leading node: that of the last line-ups to be searched for from the relaxation

    def steps_for(self, horizon: Horizon) -> Index:
        """Its own step for each of a later horizon's. A new step is taken from the same time of day."""
        source = np.arange(horizon.steps) + (horizon.start - self.horizon.start) // horizon.step
        known = (source >= 0) & (source < self.horizon.steps)
        steps: Index = np.where(known, source, source % round(24 / horizon.step_hours))
        return np.minimum(steps, self.horizon.steps - 1)


@dataclass(frozen=True)
class Agreed:
    """Every node converged and its plan passed the independent check."""

    plan: NodePlan
    rounds: int
    residuals: list[tuple[float, float]]  # primal and dual, each round, over this node's subtree
    warm: WarmStart


@dataclass(frozen=True)
class Failed:
    """No plan came of it. `silent` names the neighbours that this node was waiting for."""

    reason: str
    silent: tuple[str, ...] = ()


Outcome = Agreed | Failed
