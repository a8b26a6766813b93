"""The import price curve: what an island expects to pay for importing more or less than was agreed.

A price alone leaves an island indifferent between very different schedules, so its exact solves see a rising curve.
"""

from dataclasses import dataclass

import numpy as np

from edge_runtime.coordination.clearing import Clearing
from edge_runtime.coordination.messages import pack, unpack
from edge_runtime.coordination.node_network import Scale
from edge_runtime.dispatch.highs_solve import Pieces
from edge_runtime.dispatch.penalties import SHORTAGE_CAP
from edge_runtime.series.horizon import Array

_FAR_KW = 1e12
_YIELD = 0.5  # the price is taken to rise by this share if the other islands give up their whole size
_KNEES = np.array([0.002, 0.03, 0.1, 0.25, 0.6, 1.5])[:, None]  # in island sizes


@dataclass(frozen=True)
class ImportPriceCurve:
    """The tie as seen from a node, all of it public. Columns are each step's active power, then its reactive."""

    price: Array  # at the tie, now; prices are in base prices
    sell: Array
    buy: Array
    least_kw: Array  # the changes in import at which the tie or a line on the way is full,
    balance_kw: Array  # and at which selling turns to buying
    most_kw: Array

    @classmethod
    def at_tie(cls, clearing: Clearing, answer: Array, state: Array) -> "ImportPriceCurve":
        tie, zero, flow = clearing.tie, np.zeros(len(state)), state[:, :2].T.ravel()
        reactive_kvar = zero + (0 if clearing.balances_reactive else _FAR_KW)
        least = np.append(np.maximum(tie.min_import_kw, -_FAR_KW), -reactive_kvar)
        most = np.append(np.minimum(clearing.most_kw, _FAR_KW), reactive_kvar)
        sell, buy = (np.append(price, zero) for price in (clearing.sell, clearing.buy))
        return cls(-answer[:, :2].T.ravel(), sell, buy, least - flow, np.clip(0, least, most) - flow, most - flow)

    def below_line(self, rating_kva: float, state: Array) -> "ImportPriceCurve":
        flow, across = state[:, :2].T.ravel(), state[:, 1::-1].T.ravel()
        room = np.sqrt(np.maximum(min(rating_kva, _FAR_KW) ** 2 * np.tile(state[:, 2], 2) - across**2, 0))
        limits = np.clip([self.least_kw, self.balance_kw, self.most_kw], -room - flow, room - flow)
        return ImportPriceCurve(self.price, self.sell, self.buy, *limits)

    def pack(self) -> bytes:
        return pack(np.array(list(vars(self).values())))

    @classmethod
    def unpack(cls, packed: bytes, steps: int) -> "ImportPriceCurve":
        return cls(*unpack(packed, 6, 2 * steps))


def choosing_curve(
    supply: ImportPriceCurve,
    imports: Array,
    price: Array,
    scale: Scale,
    resistance: float,
    rivals: int,
    stiffness: float = 1.0,
) -> Pieces:
    """The tie's own prices as far as it has room. Beyond that the other islands yield, at a price that rises.

    `price` is the nodal one, in base prices. `rivals` islands choose at once, and are taken to move alike.
    """
    steps = len(price) // 2
    level = np.tile(np.maximum(abs(price[:steps]), 1), 2)
    slope = _YIELD * stiffness * rivals * level / max(scale.others_kw, 1e-9 * scale.own_kw)
    # A price far from the tie's means that a voltage limit stands between.
    open_way = abs(price - supply.price) < 0.2 * level
    least, balance, most = np.array([supply.least_kw, supply.balance_kw, supply.most_kw]) * open_way / rivals
    far_kw = 100 * scale.own_kw
    corners = np.minimum(abs(np.array([least, balance, most])), far_kw)
    knees = np.sort(np.vstack([_KNEES * scale.own_kw + 0 * price, corners]), axis=0)
    widths = np.diff(knees, axis=0, prepend=0, append=1e4 * far_kw)
    middles = np.vstack([knees - widths[:-1] / 2, 2 * knees[-1]])

    def marginal(change_kw: Array) -> Array:
        at_tie = np.clip(supply.price + slope * (change_kw - balance), supply.sell, supply.buy)
        at_tie = np.minimum(at_tie, supply.price + slope * (change_kw - least))
        at_tie = np.maximum(at_tie, supply.price + slope * (change_kw - most))
        losses = 2 * resistance * np.tile(abs(price[:steps]), 2) * change_kw
        expected: Array = np.clip(price + at_tie - supply.price + losses, -SHORTAGE_CAP, SHORTAGE_CAP)
        return expected * scale.base_price

    return Pieces(imports, widths, marginal(middles), marginal(-middles))


def binding_curve(agreed: Array, local: Array, price: Array, level: Array, scale: Scale) -> Pieces:
    """For the final schedule: the island leaves the agreed exchange only by what the tolerance left unsettled."""
    # The island's own last answer always lies within the first piece, so no load is shed over a residual.
    widths = np.array([abs(local - agreed) + 3e-4 * scale.own_kw, np.full(len(price), 1e6 * scale.own_kw)])
    margin = np.array([[0.05], [10]]) * np.tile(level, 2)
    return Pieces(agreed, widths, (price + margin) * scale.base_price, (price - margin) * scale.base_price)
