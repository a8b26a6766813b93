"""A node's voltage band and its line's rating, as limits that give way when they cannot be met.

A limit's price is capped. Reaching the cap proves that the limit cannot be met in that step; it is then eased to an
ordinary price, so that cheap remedies are still used, but no island is blacked out for a limit that stays broken.
"""

import numpy as np

from edge_runtime.coordination.branch_flow import Branch
from edge_runtime.coordination.node_network import CABLE_TOLERANCE, VOLTAGE_TOLERANCE_PU, NodeNetwork
from edge_runtime.dispatch.penalties import SHORTAGE_CAP, SURPLUS_CAP
from edge_runtime.series.horizon import Array

_EASED_PRICE = 3.0  # in base prices
_FOLLOW = 0.4
_ROUNDS_AT_CAP = 3  # a price may overshoot to the cap once on its way


class Caps:
    """The most that a set of limits may cost, in base prices: a row for each limit, a column for each step."""

    def __init__(self, caps: list[float], steps: int) -> None:
        self._full = np.outer(caps, np.ones(steps))
        self._eased = np.zeros(self._full.shape, bool)
        self._rounds_at_cap = np.zeros(self._full.shape, int)
        self._share = np.zeros(self._full.shape)
        self._easings = 0

    def prices(self, surrounding: Array | float = 0.0) -> Array:
        """An eased limit's price is on top of the `surrounding` price of power, which would otherwise outbid it."""
        return np.where(self._eased, _EASED_PRICE / 5 ** max(self._easings - 2, 0) + surrounding, self._full)

    def observe(self, price: Array) -> None:
        self._share = np.where(self._eased, 0, price / self._full)
        self._rounds_at_cap = (self._rounds_at_cap + 1) * (self._share > 0.999)

    @property
    def reached(self) -> bool:
        return bool(self._rounds_at_cap.max() >= _ROUNDS_AT_CAP)

    def ease(self) -> None:
        """Each time takes in limits further from their cap and, from the third, lowers the price: a few are enough."""
        self._eased |= self._share > 0.5 / 5**self._easings
        self._easings += 1
        self._rounds_at_cap[:] = 0


class LineLimits:
    """The multipliers that keep one node within its voltage band and its line's rating."""

    def __init__(self, place: NodeNetwork, branch: Branch, steps: int) -> None:
        self._band, self._rating_kva = place.band, branch.rating_kva
        self._kw_per_voltage = 1 / max(2 * place.path_impedance, 1e-9)  # what moves the squared voltage by 1
        # Low voltage, high voltage, and a cable overloaded by exports. One overloaded by imports is never eased.
        self.caps = Caps([SHORTAGE_CAP, SURPLUS_CAP, SURPLUS_CAP], steps)
        self.voltage_pull = np.zeros(steps)  # a rating in amperes lets more power through at a higher voltage
        self.collar = np.inf  # the most that the rating may cost
        self.overload = np.zeros((2, steps))  # the active or the reactive flow that is carried for that
        self._voltage, self._kept = np.ones(steps), np.ones((3, steps), bool)

    def answer(self, target: Array, penalty: Array, voltage: Array, parent_price: Array) -> Array:
        """The (v, P, Q) nearest to the target within the limits, or beyond them as far as the caps pay for."""
        low, high = self._band
        # The rating and the voltage act on each other a round late, and would swing if each followed at once.
        self._voltage += _FOLLOW * (voltage - self._voltage)
        inside = np.minimum(np.maximum(target[0], low), high)
        reach = np.hypot(target[1], target[2]) + 1e-9
        radius = np.minimum(self._rating_kva * np.sqrt(self._voltage), reach)
        wanted = np.maximum([inside - target[0], target[0] - inside, reach - radius], 0)
        self.voltage_pull = self.voltage_pull * (1 - _FOLLOW)
        self.overload = 0 * self.overload
        if not wanted.any():
            self._kept[:] = True
            self.caps.observe(wanted)
            return target
        rho = np.array([penalty[0] / self._kw_per_voltage] * 2 + [penalty[1]])
        caps = self.caps.prices(np.array([[0], [0], [1]]) * np.maximum(parent_price, 0))
        importing = target[1] > 0.5 * reach
        caps[2, importing] = SHORTAGE_CAP
        collared = (self.collar < caps[2]) & (wanted[2] * rho[2] > self.collar)
        caps[2, collared] = self.collar
        raised, lowered, excess = moves = np.minimum(wanted, caps / rho)
        if collared.any():
            active = abs(target[1]) > 0.5 * reach
            self.overload = np.array([active, ~active]) * np.sign(target[1:]) * (wanted[2] - excess) * collared
        self._kept = moves == wanted
        prices = moves * rho
        self.voltage_pull += _FOLLOW * prices[2] * radius / (2 * self._voltage)
        prices[2, importing] = 0
        self.caps.observe(prices)
        return np.vstack([target[0] + raised - lowered, target[1:] * (1 - excess / reach)])

    def strain(self, agreed: Array, unsettled_kw: float, unsettled_voltage: float) -> float:
        """How far past a limit this node could end, in tolerances. A limit that has given way is not kept to."""
        low, high = self._band
        beyond = np.array([low - agreed[0], agreed[0] - high])[self._kept[:2]]
        strain = (beyond.max(initial=-1) + unsettled_voltage) / (2 * VOLTAGE_TOLERANCE_PU)
        if self._rating_kva < np.inf:
            allowed = self._rating_kva * np.sqrt(np.maximum(agreed[0], 0.25))
            loading = (np.hypot(agreed[1], agreed[2]) + unsettled_kw) / allowed
            strain = max(strain, (loading[self._kept[2]].max(initial=0) - 1) / CABLE_TOLERANCE)
        return max(float(strain), 0.0)
