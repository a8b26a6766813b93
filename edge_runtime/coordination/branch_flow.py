"""The branch-flow equations of one line, and how a bid is carried across it.

Power is in kW and kvar, `v` is the squared voltage in per unit, and impedance is per unit on 1 kVA. `g` is the
gradient of a subtree's cost by the flow into it and by its voltage, in base prices: -gP is the active price.

A bid is, for each step, an affine map from (gP, gQ, v) to (P, Q, gv): an array of (steps, 3, 4), whose last column
is the constant. Bids at one node add. Further constant columns may follow, to trace causes through the same map.
"""

from dataclasses import dataclass

import numpy as np

from edge_runtime.config.equivalent_line import EquivalentLine
from edge_runtime.coordination.messages import pack, unpack
from edge_runtime.series.horizon import Array

# The 3 x 3 part is symmetric, but for the sign between power and voltage: 6 numbers and 3 constants say it all.
_SENT = np.array([0, 1, 2, 5, 6, 10, 3, 7, 11])
_RECEIVED = np.array([0, 1, 2, 6, 1, 3, 4, 7, 2, 4, 5, 8])
_SIGNS = np.array([1.0] * 8 + [-1, -1, 1, 1])


def pack_bid(bid: Array) -> bytes:
    return pack(bid[:, :, :4].reshape(-1, 12)[:, _SENT])


def unpack_bid(packed: bytes, steps: int) -> Array:
    whole: Array = unpack(packed, steps, 9)[:, _RECEIVED] * _SIGNS
    return whole.reshape(steps, 3, 4)


def evaluate(affine: Array, point: Array) -> Array:
    """Apply a (steps, 3, 4) map to (steps, 3) values."""
    value: Array = np.einsum("tij,tj->ti", affine[:, :, :3], point) + affine[:, :, 3]
    return value


@dataclass(frozen=True)
class Branch:
    """One line's impedance and rating, with the flow equations across it."""

    resistance: float
    reactance: float
    rating_kva: float  # at nominal voltage
    squared_ratio: float  # of an ideal transformer at the parent's end: the child's v over the parent's at no load

    @classmethod
    def of(cls, line: EquivalentLine) -> "Branch":
        base_ohm = line.voltage_kv**2 * 1000
        return cls(line.resistance_ohm / base_ohm, line.reactance_ohm / base_ohm, line.rating_kva, line.ratio**2)

    def carry(self, bid: Array, state: Array, pull: Array, loss_price: Array | None = None) -> tuple[Array, Array]:
        """Return the bid as the parent sees it, and the map from the parent's answer to this node's.

        The exact AC equalities are made linear at `state`, the last (P, Q, v) at the child's end, so a fixed point is
        a true power flow. `pull` is what the rating adds to (gP, gQ), as a map like the bid. `loss_price` bends the
        cost of a flow, which makes the step Newton's.
        """
        r, x = self.resistance, self.reactance
        steps, _, width = bid.shape
        current = state[:, :2] / state[:, 2:]  # (P, Q) / v
        slope = np.empty((steps, 1, 3))  # of the squared current, which is homogeneous: no constant is needed
        slope[:, 0, :2], slope[:, 0, 2] = 2 * current, -(current * current).sum(axis=1)
        lossless = np.array([[1, 0, 0], [0, 1, 0], [2 * r, 2 * x, 1]])
        jacobian = lossless + np.array([[r], [x], [r * r + x * x]]) * slope
        jacobian[:, 2] /= self.squared_ratio
        flows, gradients = np.zeros((2, steps, 3, width))  # (P, Q, v) and g, as maps of this node's answer
        flows[:, :2], flows[:, 2, 2] = bid[:, :2], 1
        gradients[:, 0, 0], gradients[:, 1, 1], gradients[:, 2] = 1, 1, bid[:, 2]
        gradients[:, :2] += pull
        if loss_price is not None:
            bend = (2 * loss_price / state[:, 2])[:, None, None] * (flows[:, :2] - current[:, :, None] * flows[:, 2:])
            gradients[:, :2] += bend
            gradients[:, 2:] -= current[:, None, :] @ bend
        return _change_sides(jacobian @ flows, np.linalg.solve(jacobian.transpose(0, 2, 1), gradients))

    def loss_price(self, parent_answer: Array) -> Array:
        """What one unit of squared current costs. Its size serves, so that a negative price damps the step too."""
        price: Array = abs(parent_answer[:, 0] * self.resistance + parent_answer[:, 1] * self.reactance)
        return price


def _change_sides(flows: Array, gradients: Array) -> tuple[Array, Array]:
    """Both are maps of the child's answer. Make the parent's answer, (gP, gQ, v), the variable instead."""
    asked = np.concatenate([gradients[:, :2], flows[:, 2:]], axis=1)
    given = np.concatenate([flows[:, :2], gradients[:, 2:]], axis=1)
    inverse = np.linalg.inv(asked[:, :, :3])
    back = np.concatenate([inverse, -inverse @ asked[:, :, 3:]], axis=2)
    carried = given[:, :, :3] @ back
    carried[:, :, 3:] += given[:, :, 3:]
    return carried, back
