"""The ADMM step: one node's share of an iteration.

Node and network must agree on five series: the island's active and reactive import, the squared voltage, and the
line's active and reactive flow. Each has a target and a penalty. The node answers the target within its own limits;
the network's step, solved exactly by one sweep of the tree, answers back; the target moves by the gap between them.
Prices are in base prices.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from edge_runtime.coordination.branch_flow import evaluate
from edge_runtime.coordination.limits import LineLimits
from edge_runtime.coordination.node_network import NodeNetwork, Scale
from edge_runtime.coordination.outcome import WarmStart
from edge_runtime.coordination.penalty import FLOW, IMPORT, LINE, VOLTAGE, AdmmPenalty
from edge_runtime.series.horizon import Array, Horizon

_DEAREST_REAL_PRICE = 20
_LIKE_SCALE = 8  # a run whose prices or powers were further off than this factor is a worse start than none
_RELAXATION = 1.5
_RELAXED_ROUNDS = 60  # what lasts longer is often a swing, which over-relaxation feeds


@dataclass(frozen=True)
class Residuals:
    """Means serve cost and prices, and let no harmless drift hold up a large cluster. Limits need the worst case."""

    primal_kw: float  # the mean gap, weighted by what it is worth
    dual_kw: float  # the mean relative gap between prices, times the island's size
    unsettled_kw: float  # the island's largest gap


class AdmmStep:
    """The ADMM variables of one node, and their update in each round."""

    def __init__(self, place: NodeNetwork, scale: Scale, opening: Array, guess_kw: Array | None) -> None:
        """`guess_kw` is a first guess at the island's import; a node with no assets has none."""
        self._place, self._scale, self._opening, self._guess_kw = place, scale, opening, guess_kw
        self.limits = LineLimits(place, place.branch, len(opening)) if place.branch else None
        self._dual_weight = np.full((5, 1), scale.own_kw)
        self._dual_weight[VOLTAGE] *= 2 * place.path_impedance  # from its price to that of power
        self._dual_weight[IMPORT] *= guess_kw is not None
        self._dual_weight[LINE] *= place.branch is not None
        self.start_cold()

    def start_cold(self) -> None:
        steps, branch = len(self._opening), self._place.branch
        self.penalty = AdmmPenalty(self._scale, branch.rating_kva if branch else np.inf, steps)
        self.agreed, self.force = np.zeros((2, 5, steps))  # the network's side: its values, and their prices
        self.agreed[VOLTAGE], self.force[0] = 1, -self._opening / self._scale.base_price
        if self._guess_kw is not None:
            self.agreed[0] = self._guess_kw
        self.state = np.tile([0.0, 0.0, 1.0], (steps, 1))  # (P, Q, v) arriving from above
        self.answer = self._above = np.column_stack([self.force[0], np.zeros(steps), np.ones(steps)])  # (gP, gQ, v)
        self.level = np.ones(steps)  # the size of prices here
        self._bid = self._carried = self._back = self._place.fixed_bid
        self.target = self.agreed + self.force / self.penalty.rho
        self._settled = self._carried
        self.local, self.pull = self.agreed, self.force  # the node's side

    def copy(self) -> "AdmmStep":
        """Its arrays are replaced and never changed, so they can be shared. So are the limits' caps."""
        other = copy(self)
        other.penalty = copy(self.penalty)
        return other

    @property
    def unsettled_cost(self) -> float:
        """What it would cost the node, to first order, to go from its own answer to the network's."""
        return float((self.pull * (self.agreed - self.local)).sum())

    def payments(self, at: "AdmmStep") -> float:
        """For what its line takes from the parent, less what it passes on below, at the prices of another state."""
        sent_kw = evaluate(self._settled, self._above)[:, 0] if self._place.branch else 0 * self.level
        return float(at.answer[:, 0] @ (self.state[:, 0] - self.agreed[0]) - at._above[:, 0] @ sent_kw)

    def answer_targets(self, imports: Array | None) -> Residuals:
        """Finish the local step, given the island's answer."""
        self.local, penalty = self.target.copy(), self.penalty.rho
        self.local[IMPORT] = 0 if imports is None else imports
        if self.limits:
            self.local[LINE] = self.limits.answer(
                self.target[LINE], penalty[LINE], self.state[:, 2], -self._above[:, 0]
            )
        self.pull = penalty * (self.target - self.local)
        gap, steps = abs(self.local - self.agreed), len(self.level)
        # A gap at the price of shed load costs that much more. Only penalties are dearer still, and they are no cost.
        unit_price = np.maximum(np.minimum(self.level, 1), self.level / _DEAREST_REAL_PRICE)
        worth = np.maximum(abs(self.pull), abs(self.force)) / unit_price
        worth[0] = np.maximum(worth[0], 1)
        dual = abs(self.pull - self.force) * self._dual_weight / self.level
        return Residuals(
            float((gap * worth).sum()) / steps, float(dual.sum()) / steps, float(np.hypot(*gap[IMPORT]).max())
        )

    def bid(self, children: list[Array]) -> Array:
        """The subtree's bid, at the parent's end of the line where there is one."""
        wish, penalty, branch = 2 * self.local - self.target, self.penalty.rho, self._place.branch
        self._bid = bid = sum(children, self._place.fixed_bid.copy())
        if self._guess_kw is not None:
            bid[:, 0, 0] += 1 / penalty[0]
            bid[:, 1, 1] += 1 / penalty[1]
            bid[:, :2, 3] += wish[IMPORT].T
        if not (branch and self.limits):
            return bid
        bid[:, 2, 2] += penalty[VOLTAGE]
        bid[:, 2, 3] -= penalty[VOLTAGE] * wish[VOLTAGE] + self.limits.voltage_pull
        pull = bid[:, :2].copy()
        pull[:, :, 3] -= wish[FLOW].T
        pull *= penalty[3, :, None, None]
        self._carried, self._back = branch.carry(bid, self.state, pull, branch.loss_price(self._above))
        return self._carried

    def settle(self, above: Array) -> None:
        """Take the parent's answer or, at the leading node, the clearing; and move the targets."""
        wish, penalty = 2 * self.local - self.target, self.penalty.rho
        self._above, self._settled = above, self._carried
        self.answer = answer = evaluate(self._back, above) if self._place.branch else above
        self.state = evaluate(self._bid, answer)
        self.state[:, 2] = np.maximum(answer[:, 2], 0.25)  # a wild first round must not collapse the voltage
        self.agreed = agreed = self.target.copy()
        agreed[IMPORT] = 0 if self._guess_kw is None else wish[IMPORT] + answer[:, :2].T / penalty[IMPORT]
        if self._place.branch:
            agreed[VOLTAGE], agreed[FLOW] = answer[:, 2], self.state[:, :2].T
        self.force = penalty * (agreed - wish)
        relaxation = _RELAXATION if self.penalty.rounds < _RELAXED_ROUNDS else 1
        self.target = self.target + relaxation * (agreed - self.local)
        prices = np.maximum(abs(answer[:, :2]).max(axis=1), abs(above[:, 0]))
        self.level = np.maximum(prices, min(max(prices.sum() / len(prices), 0.05), 1))
        self.penalty.adapt(self.local, self.pull, self.level)
        if self.penalty.rho is not penalty:
            self.target = agreed + (self.target - agreed) * penalty / self.penalty.rho

    def save(self, horizon: Horizon) -> WarmStart:
        """In money, since the next run's base price may differ."""
        money = self._scale.base_price
        arrays = {"agreed": self.agreed, "force": self.force * money, "penalty": self.penalty.rho * money}
        arrays |= {"state": self.state.T, "above": self._above.T * [[money], [money], [1]]}
        return WarmStart(horizon, arrays, (money, self._scale.own_kw))

    def restore(self, warm: WarmStart, horizon: Horizon) -> None:
        """Start from the last run, shifted in time."""
        if warm.horizon.step_minutes != horizon.step_minutes or warm.scale is None:
            return
        ratios = np.divide(warm.scale, (self._scale.base_price, self._scale.own_kw))
        if not all(1 / _LIKE_SCALE <= ratio <= _LIKE_SCALE for ratio in ratios):
            return
        source = warm.steps_for(horizon)
        saved, money = {name: values[:, source] for name, values in warm.arrays.items()}, self._scale.base_price
        self.agreed, self.force, self.state = saved["agreed"], saved["force"] / money, saved["state"].T.copy()
        # The cluster may have parted or joined since: a series that has nobody on one side has no force.
        self.force *= self._dual_weight > 0
        self._above = (saved["above"] / [[money], [money], [1]]).T
        self.penalty.resume(saved["penalty"] / money)
        self.target = self.agreed + self.force / self.penalty.rho
