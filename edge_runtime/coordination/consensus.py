"""One node's share of the ADMM iteration.

Node and network must agree on five series: the island's active and reactive import, the squared voltage, and the
line's active and reactive flow. Each has a target and a penalty. The node answers the target within its own limits;
the network's step, solved exactly by one sweep of the tree, answers back; the target moves by the gap between them.
"""

import numpy as np

from edge_runtime.coordination.line import evaluate
from edge_runtime.coordination.outcome import WarmStart
from edge_runtime.coordination.place import CABLE_TOLERANCE, VOLTAGE_TOLERANCE_PU, Place, Scale
from edge_runtime.dispatch.penalties import NETWORK_CAP
from edge_runtime.series.horizon import Array, Horizon
from edge_runtime.tune import T

IMPORT, VOLTAGE, FLOW = slice(0, 2), 2, slice(3, 5)
_SERIES = [0, 1, 2, 3, 3]  # the two parts of a flow share one penalty


class Consensus:
    def __init__(self, place: Place, scale: Scale, opening: Array, guess_kw: Array | None) -> None:
        """`guess_kw` is a first guess at the island's import; a node with no assets has none."""
        self._place, self._scale, self._flexible = place, scale, guess_kw is not None
        steps = len(opening)
        line_kva = min(scale.subtree_kw, place.branch.rating_kva if place.branch else np.inf)
        # How far each series may be off is measured in these units, and its price in the next.
        self._unit = np.array([[scale.own_kw], [scale.own_kw], [0.1], [line_kva], [line_kva]])
        self._price_weight = np.array([[scale.own_kw * self._flexible]] * 2 + [[0.1]] + [[scale.own_kw]] * 2)
        self._price_weight[VOLTAGE:] *= place.branch is not None
        start = np.array(T.start)[_SERIES, None] * np.array(
            [[1 / scale.own_kw]] * 2 + [[scale.mean_kw]] + [[1 / scale.subtree_kw]] * 2
        )
        self._lowest, self._highest = start / np.array(T.down)[_SERIES, None], start * np.array(T.up)[_SERIES, None]
        self.penalty = start * np.ones(steps)
        self.import_penalty = self.penalty[IMPORT] * scale.base_price  # in money, for the island
        self.agreed, self.force = np.zeros((2, 5, steps))  # the network's side: its values, and their prices
        self.agreed[VOLTAGE], self.force[0] = 1, -opening / scale.base_price
        if guess_kw is not None:
            self.agreed[0] = guess_kw
        self.target = self.agreed + self.force / self.penalty
        self.state = np.tile([0.0, 0.0, 1.0], (steps, 1))  # (P, Q, v) arriving from above
        self.answer = np.column_stack([self.force[0], np.zeros(steps), np.ones(steps)])  # (gP, gQ, v) here
        self._above = self.answer
        self.level = np.ones(steps)  # the size of prices here, in base prices
        self.local = self.target.copy()
        self._bid = self._back = place.fixed_bid
        self._rounds = 0
        self._before: tuple[Array, Array] | None = None
        self.voltage_pull = np.zeros(steps)  # the rating's share in gv

    def answer_targets(self, imports: Array | None) -> None:
        """Finish the local step, given the island's answer."""
        local, target, branch = self.target.copy(), self.target, self._place.branch
        local[IMPORT] = 0 if imports is None else imports
        if branch:
            # A limit that cannot be met gives way once its price reaches the cap.
            give = NETWORK_CAP / self.penalty[VOLTAGE] / max(2 * self._place.path_impedance, 1e-9)
            beyond = target[VOLTAGE] - np.minimum(np.maximum(target[VOLTAGE], self._place.band[0]), self._place.band[1])
            local[VOLTAGE] -= np.minimum(np.maximum(beyond, -give), give)
            reach = np.hypot(*target[FLOW]) + 1e-9
            radius = np.minimum(branch.rating_kva * np.sqrt(self.state[:, 2]), reach)
            excess = np.minimum(reach - radius, NETWORK_CAP / self.penalty[3])
            local[FLOW] *= 1 - excess / reach
            self.voltage_pull = self.penalty[3] * excess * radius / (2 * self.state[:, 2])
        self.local = local

    def residuals(self) -> tuple[float, float, float]:
        """The mean primal and dual residual, both weighted in kW; and the island's largest primal one."""
        gap, pull = abs(self.local - self.agreed), self.pull
        steps, level = len(self.level), self.level
        # A gap matters as much as it is worth: at the nodal price, or at the price of the limit.
        worth = np.maximum(abs(pull), abs(self.force)) / level
        worth[0] = np.maximum(worth[0], T.__dict__.get("w0", 1))
        dual = (abs(pull - self.force) * self._price_weight / level).sum()
        return float((gap * worth).sum()) / steps, float(dual) / steps, float(np.hypot(*gap[IMPORT]).max())

    def strain(self, unsettled_kw: float, unsettled_voltage: float) -> float:
        """How far past its rating or band this node could end, in tolerances. What gave way at the cap is excused."""
        if not (branch := self._place.branch):
            return 0.0
        voltage, (low, high) = self.agreed[VOLTAGE], self._place.band
        beyond = np.maximum(
            np.minimum(low, self.local[VOLTAGE]) - voltage, voltage - np.maximum(high, self.local[VOLTAGE])
        )
        strain = (beyond.max() + unsettled_voltage) / (2 * VOLTAGE_TOLERANCE_PU)
        if branch.rating_kva < np.inf:
            allowed = np.maximum(branch.rating_kva * np.sqrt(self.state[:, 2]), np.hypot(*self.local[FLOW]))
            excess = (np.hypot(*self.agreed[FLOW]) + unsettled_kw) / allowed - 1
            strain = max(strain, excess.max() / CABLE_TOLERANCE)
        return max(float(strain), 0.0)

    @property
    def pull(self) -> Array:
        """The price of each series, as the node's own answer has it."""
        return self.penalty * (self.target - self.local)

    def bid(self, children: list[Array]) -> Array:
        """The subtree's bid, at the parent's end of the line where there is one."""
        self._wish = wish = 2 * self.local - self.target
        penalty, branch = self.penalty, self._place.branch
        self._bid = bid = sum(children, self._place.fixed_bid + 0)
        if self._flexible:
            bid[:, 0, 0] += 1 / penalty[0]
            bid[:, 1, 1] += 1 / penalty[1]
            bid[:, :2, 3] += wish[IMPORT].T
        if branch is None:
            return bid
        bid[:, 2, 2] += penalty[VOLTAGE]
        bid[:, 2, 3] -= penalty[VOLTAGE] * wish[VOLTAGE] + self.voltage_pull
        pull = bid[:, :2].copy()
        pull[:, :, 3] -= wish[FLOW].T
        pull *= penalty[3, :, None, None]
        carried, self._back = branch.carry(bid, self.state, pull, branch.loss_price(self._above))
        return carried

    def settle(self, above: Array) -> None:
        """Take the parent's answer or, at the leading node, the clearing; and move the targets."""
        self._above = above
        self.answer = answer = evaluate(self._back, above) if self._place.branch else above
        self.state = evaluate(self._bid, answer)
        self.state[:, 2] = np.maximum(answer[:, 2], 0.25)  # a wild first round must not collapse the voltage
        agreed = np.empty_like(self.target)
        agreed[IMPORT] = self._wish[IMPORT] + answer[:, :2].T / self.penalty[IMPORT] if self._flexible else 0
        agreed[VOLTAGE], agreed[FLOW] = answer[:, 2], self.state[:, :2].T
        if not self._place.branch:
            agreed[VOLTAGE:] = self.target[VOLTAGE:]
        pull, limited = self.pull, self.target != self.local
        self.agreed, self.force = agreed, self.penalty * (agreed - self._wish)
        self.target = self.target + T.relax * (agreed - self.local)
        prices = np.maximum(abs(answer[:, :2]).max(axis=1), abs(above[:, 0]))
        self.level = np.maximum(prices, min(max(prices.sum() / len(prices), 0.05), 1))
        self._rounds += 1
        if self._rounds % T.every == 0 and self._rounds < T.until:
            self._adapt(pull, limited)

    def disturb(self) -> None:
        """The problem has changed somewhere: penalties may move again."""
        self._rounds, self._before = 0, None

    def _adapt(self, pull: Array, limited: Array) -> None:
        """Move each penalty towards the slope of the local answer. In the end they rest, so that ADMM's proof holds."""
        before, self._before = self._before, (self.local, pull)
        if before is None:
            return
        moved, repriced = abs(self.local - before[0]), abs(pull - before[1])
        moved[FLOW], repriced[FLOW] = np.hypot(*moved[FLOW]), np.hypot(*repriced[FLOW])
        noise = T.noise * self._unit
        slope = (repriced + noise * self.penalty) / (moved + noise)
        slope[VOLTAGE] *= limited[VOLTAGE]
        slope[FLOW] *= limited[FLOW].any(axis=0)
        penalty = np.minimum(np.maximum(slope, self.penalty / T.factor), self.penalty * T.factor)
        penalty = np.minimum(
            np.maximum(penalty, self._lowest * np.minimum(self.level, 1)), self._highest * np.maximum(self.level, 1)
        )
        self.target = self.agreed + (self.target - self.agreed) * self.penalty / penalty
        self.penalty, self.import_penalty = penalty, penalty[IMPORT] * self._scale.base_price

    def save(self, horizon: Horizon) -> WarmStart:
        money = self._scale.base_price
        arrays = {"agreed": self.agreed, "force": self.force * money, "penalty": self.penalty * money}
        return WarmStart(horizon, arrays | {"state": self.state.T, "above": self._above.T * [[money], [money], [1]]})

    def restore(self, warm: WarmStart, horizon: Horizon) -> None:
        """Start from the last run, shifted in time. A new step starts as the same time of day did."""
        if warm.horizon.step_minutes != horizon.step_minutes:
            return
        source = np.arange(horizon.steps) + (horizon.start - warm.horizon.start) // horizon.step
        known = (source >= 0) & (source < warm.horizon.steps)
        source = np.minimum(np.where(known, source, source % round(24 / horizon.step_hours)), warm.horizon.steps - 1)
        saved, money = {name: values[:, source] for name, values in warm.arrays.items()}, self._scale.base_price
        if not all(np.isfinite(values).all() for values in saved.values()):
            return
        self.agreed, self.force, self.state = saved["agreed"], saved["force"] / money, saved["state"].T.copy()
        self._above = (saved["above"] / [[money], [money], [1]]).T
        self.penalty = np.clip(
            saved["penalty"] / money, self._lowest * T.__dict__.get("wlo", 1), self._highest / T.__dict__.get("whi", 1)
        )
        self.import_penalty = self.penalty[IMPORT] * money
        self.target = self.agreed + self.force / self.penalty
