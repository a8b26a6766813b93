"""Bands: how far each island may leave its agreed exchange between plans, with every network limit kept.

Room is shared out down the tree, by size. A line passes on no more than its rating leaves, nor more than would use up
its part of the least voltage margin below it. The parts along any path add up to no more than the whole, so all
islands may go to their edges at once. Off grid the unit that takes up a move may be anywhere, so the whole cluster
shares the room of its tightest line.

Arrays have a column for each step. A room's rows are changes of import: the least, that at which the tie turns from
selling to buying, and the most. Then come the selling and the buying price.
"""

import numpy as np

from edge_runtime.config.cluster import Cluster
from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.branch_flow import Branch
from edge_runtime.coordination.node_network import NodeNetwork, Scale
from edge_runtime.coordination.outcome import ExchangeBand
from edge_runtime.dispatch.schedule import rounded
from edge_runtime.series.horizon import Array

FAR_KW = 1e9
MARGIN_ROWS, ROOM_ROWS = 3, 5
_KEPT = 0.8  # of a line's room: losses and reactive power move with the flow


class Bands:
    """One node's part in that. A neighbour that tells no margin, being held or of an earlier release, has none."""

    def __init__(self, agent_inputs: AgentInputs, place: NodeNetwork, scale: Scale, state: Array) -> None:
        """`state` is the agreed (P, Q, v) arriving here."""
        self._agent_inputs, self._place, self._state = agent_inputs, place, state
        self._sizes_kw = scale.children_kw | {agent_inputs.node: scale.own_kw * agent_inputs.has_assets}
        self._line_kw = np.outer([-FAR_KW, FAR_KW], np.ones(len(state)))

    def margins(self, children: list[Array | None]) -> Array:
        """Of the subtree: how far its squared voltages may rise and fall, and the room on its tightest line."""
        voltage, (low, high) = self._state[:, 2], self._place.band
        far = np.full((MARGIN_ROWS, len(voltage)), FAR_KW)
        below = [*children, *[None] * bool(self._agent_inputs.held)]
        margins: Array = np.min([far, *(0 * far if one is None else one for one in below)], axis=0)
        if branch := self._place.branch:
            margins[:2] = np.clip([high - voltage, voltage - low], 0, margins[:2])
            resistance = self._place.path_resistance + _deepest(self._agent_inputs.cluster, self._agent_inputs.node)
            active, reactive = self._state[:, :2].T
            most_kw = np.sqrt(np.maximum(min(branch.rating_kva, FAR_KW) ** 2 * low - reactive**2, 0))
            room_kw = np.clip([most_kw + active, most_kw - active], 0, margins[:2] / max(2 * resistance, 1e-12))
            self._line_kw = _KEPT * room_kw * [[-1], [1]]
            margins[2] = np.minimum(margins[2], _KEPT * room_kw.min(axis=0))
            margins[:2] /= branch.squared_ratio  # as moves of the parent's voltage
        return margins

    def shares(self, room: Array) -> dict[str, Array]:
        """By child, and for this node itself under its own name."""
        moves_kw, total_kw = np.clip(room[:3], *self._line_kw), sum(self._sizes_kw.values()) or 1.0
        return {name: np.vstack([moves_kw * kw / total_kw, room[3:]]) for name, kw in self._sizes_kw.items()}


def band_of(share: Array, import_kw: Array, base_price: float, loss_price: Array) -> ExchangeBand:
    least_kw, balance_kw, most_kw = (rounded(kw, 3) for kw in np.clip(share[:3] + import_kw, -FAR_KW, FAR_KW))
    sell_price, buy_price = (rounded(price) for price in share[3:] * base_price + loss_price)
    return ExchangeBand(
        least_kw=least_kw, balance_kw=balance_kw, most_kw=most_kw, sell_price=sell_price, buy_price=buy_price
    )


def _deepest(cluster: Cluster, node: str) -> float:
    """The greatest resistance from a node to any below it, referred to that node."""
    deepest, paths = 0.0, [(node, 0.0, 1.0)]
    for name, resistance, gain in paths:
        deepest = max(deepest, resistance)
        for child in cluster.nodes[name].children:
            if line := cluster.nodes[child].line:
                branch = Branch.of(line)
                onward = gain * branch.squared_ratio
                paths.append((child, resistance + branch.resistance / onward, onward))
    return deepest
