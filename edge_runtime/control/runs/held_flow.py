"""A held flow: what a plan takes a cable to carry when the neighbour at its far end has no part in the run."""

import math
from datetime import datetime

import numpy as np

from edge_runtime.config.assets import Engine
from edge_runtime.config.assets.loads import Consumer
from edge_runtime.config.cluster import Cluster
from edge_runtime.config.island import Island
from edge_runtime.control.peers.agreements import Agreement, Cable
from edge_runtime.control.records import CableTerms
from edge_runtime.coordination.agent_inputs import Tie
from edge_runtime.coordination.outcome import Flow
from edge_runtime.series.horizon import Array, Horizon

_LAST_RESORT = 2.5  # times the dearest ordinary energy
_AFTER_THE_HOLD = 0.8  # a little cheaper, so that stored energy goes first to keeping the agreement


class HeldFlow:
    """The last agreed flow in each step until the hold ends, and no flow after it."""

    def __init__(self, cable: Cable, horizon: Horizon, until: datetime | None) -> None:
        self._cable = cable
        self._steps: list[tuple[Agreement, int] | None] = []
        for step in range(horizon.steps):
            moment = horizon.start + step * horizon.step
            agreement = cable.agreed_at(moment, until)
            self._steps.append((agreement, agreement.steps.index_at(moment) or 0) if agreement else None)

    @property
    def terms(self) -> CableTerms:
        return CableTerms(basis="held", runs=tuple(held[0].run if held else "" for held in self._steps))

    @property
    def flow(self) -> Flow:
        return Flow(
            power_kw=[held[0].flow.power_kw[held[1]] if held else 0.0 for held in self._steps],
            reactive_kvar=[held[0].flow.reactive_kvar[held[1]] if held else 0.0 for held in self._steps],
        )

    def tie(self, cluster: Cluster, node: str, island: Island | None, buy_price: Array | None) -> Tie:
        """The cable is live, so a lost link is no reason to shed load: more may be drawn, as the last resort."""
        parent, network = cluster.nodes[node].parent, cluster.network
        assert parent
        held_kw = np.array(self.flow.power_kw)
        rating_kw = cluster.cable_rating_kw(node, parent)
        price = self._last_resort_price(island, buy_price) * np.array(
            [1 if held else _AFTER_THE_HOLD for held in self._steps]
        )
        voltage_pu = [held[0].voltage_pu[held[1]] if held else network.root_voltage_pu for held in self._steps]
        return Tie("held", price, price, held_kw, np.maximum(held_kw, rating_kw), np.array(voltage_pu))

    def _last_resort_price(self, island: Island | None, buy_price: Array | None) -> float:
        assets = island.assets.values() if island else ()
        prices = [agreement.usual_price for agreement in self._cable.agreements]
        prices += [] if buy_price is None else [float(buy_price.max())]
        prices += [a.dearest_cost_per_kwh for a in assets if isinstance(a, Engine)]
        shedding = min((a.shed_cost_per_kwh or math.inf for a in assets if isinstance(a, Consumer)), default=math.inf)
        dearest = max(prices, default=0.0)
        price = min(_LAST_RESORT * dearest if dearest > 0 else math.inf, 0.9 * shedding)
        return price if math.isfinite(price) else 1.0
