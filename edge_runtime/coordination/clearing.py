"""The leading node's clearing of each round's bid against the tie."""

from dataclasses import replace

import numpy as np

from edge_runtime.coordination import collar
from edge_runtime.coordination.agent_inputs import PeakCharge, Tie
from edge_runtime.coordination.bands import FAR_KW
from edge_runtime.coordination.limits import Caps
from edge_runtime.coordination.node_network import TIE_TOLERANCE, Scale
from edge_runtime.dispatch.inputs import Mask
from edge_runtime.dispatch.penalties import SHORTAGE_CAP, SURPLUS_CAP
from edge_runtime.series.horizon import Array

_MOST_REVISIONS = 6


class Clearing:
    """Beyond its limits the tie costs the cap. A surplus with nowhere to go may be eased; a shortage never is.

    Where selling pays more than buying costs, a step is cleared at one of the two, whichever way its power goes. That
    never understates the bill. The step changes sides if it settles on the other way, and each change lowers the cost.
    """

    def __init__(self, tie: Tie, scale: Scale, any_reactive_source: bool) -> None:
        # With no source described, balancing would shed every load, as after a cable trip. The unit that forms the
        # grid supplies it instead, and the plan says how much.
        self.balances_reactive = tie.kind == "islanded" and any_reactive_source
        self.tie, self._total_kw = tie, scale.total_kw
        self._base_price, self._revisions = scale.base_price, _MOST_REVISIONS
        self._exporting = np.zeros(len(tie.buy_price), bool)
        self.take_sides(self._exporting)
        self.most_kw = tie.max_import_kw  # or the month's peak, as last cleared
        self.caps = Caps([SURPLUS_CAP, SURPLUS_CAP], len(tie.buy_price))  # of active and of reactive power
        self._collar: Array | None = None  # the least and the most that the active and the reactive price may be

    def set_collar(self, answer: Array | None) -> None:
        """Keep prices near those of this answer, or with None let them go again."""
        self._collar = None
        if answer is not None:
            active, reactive = -answer[:, :2].T
            lowest = collar.floor(min(active.min(), self.sell.min())), collar.floor(reactive.min())
            highest = collar.ceiling(max(active.max(), self.buy.max())), collar.ceiling(reactive.max())
            self._collar = np.array([lowest, highest])

    def imbalance(self, answer: Array, state: Array) -> Array:
        """The active and the reactive power that the collar leaves lacking in each step. A surplus is negative."""
        if self._collar is None:
            return np.zeros((2, len(state)))
        price, (lowest, highest) = -answer[:, :2].T, self._collar[:, :, None]
        sides = (price > highest - 1e-4).astype(float) - (price < lowest + 1e-4)
        beyond_kw = state[:, :2].T - [np.clip(state[:, 0], self.tie.min_import_kw, self.most_kw), 0 * state[:, 1]]
        lacking: Array = sides * (np.maximum(sides * beyond_kw, 0) + collar.MARGIN * self._total_kw)
        return lacking

    def bill(self, answer: Array, state: Array) -> float:
        """For the flow at the tie, in base prices. What is beyond its limits is at the price cleared."""
        flow_kw = np.clip(state[:, 0], self.tie.min_import_kw, self.tie.max_import_kw)
        bill = self.buy @ np.maximum(flow_kw, 0) + self.sell @ np.minimum(flow_kw, 0)
        bill -= answer[:, 0] @ (state[:, 0] - flow_kw) + answer[:, 1] @ state[:, 1]
        if peak := self.tie.peak:
            bill += replace(peak, paid_kw=peak.free_kw).bill(flow_kw) / peak.step_hours / self._base_price
        return float(bill)

    def take_sides(self, exporting: Mask) -> None:
        tie, self._exporting = self.tie, exporting
        side = np.where(exporting, tie.sell_price, tie.buy_price)
        self.sell, self.buy = np.where(tie.inverted, side, [tie.sell_price, tie.buy_price]) / self._base_price

    def wants_revision(self, flow_kw: Array) -> bool:
        return bool(self._revisions and self._astray(flow_kw).any())

    def revise(self, flow_kw: Array) -> None:
        if self.wants_revision(flow_kw):
            self._revisions -= 1
            self.take_sides(self._exporting ^ self._astray(flow_kw))

    def room(self, flow_kw: Array, price: Array, tightest_kw: Array) -> Array | None:
        """What the tie has to share out as bands. `price` is the one cleared, and `tightest_kw` that of the lines."""
        if self.tie.kind == "islanded":
            return np.array([-tightest_kw, 0 * price, tightest_kw, price, price])
        ends_kw = np.clip([self.tie.min_import_kw, 0 * price, self.most_kw], -FAR_KW, FAR_KW)
        return np.vstack([ends_kw - flow_kw, self.sell, self.buy]) if self.tie.kind == "grid" else None

    def clear(self, bid: Array) -> Array:
        """The (gP, gQ, v) at which the cluster's demand meets the tie."""
        voltage = self.tie.voltage_pu**2
        demand, reactive = (bid[:, :2, 3] + bid[:, :2, 2] * voltage[:, None]).T  # at prices of zero
        slope, cross, reactive_slope = bid[:, 0, 0] + 1e-12, bid[:, 0, 1], bid[:, 1, 1] + 1e-12
        floor, reactive_floor = -self.caps.prices()
        reactive_price = np.zeros(len(voltage))
        if self.balances_reactive:
            share = cross / reactive_slope
            price = self._price(demand - share * reactive, np.maximum(slope - share * cross, 1e-12), floor)
            reactive_price = np.clip((reactive - cross * price) / reactive_slope, reactive_floor, SHORTAGE_CAP)
            if self._collar is not None:
                reactive_price = np.clip(reactive_price, *self._collar[:, 1])
        price = self._price(demand - cross * reactive_price, slope, floor)
        self.caps.observe(-np.array([price, reactive_price]))
        return np.column_stack([-price, -reactive_price, voltage])

    def strain(self, flow_kw: Array, unsettled_kw: float) -> float:
        """How far past its limits the tie could end, in tolerances."""
        room_kw = np.minimum(self.tie.max_import_kw - flow_kw, flow_kw - self.tie.min_import_kw)
        # Where the limit gives way by far more than is unsettled, there is nothing to keep to.
        beyond_kw = np.where(room_kw < -20 * unsettled_kw, 0, unsettled_kw - np.maximum(room_kw, 0))
        return float(beyond_kw.max()) / (0.75 * TIE_TOLERANCE * self._total_kw)

    def _price(self, demand: Array, slope: Array, floor: Array) -> Array:
        price = np.minimum(np.maximum(demand / slope, self.sell), self.buy)
        price = np.minimum(price, (demand - self.tie.min_import_kw) / slope)
        price = np.maximum(price, (demand - self.tie.max_import_kw) / slope)
        if peak := self.tie.peak:
            self.most_kw = np.minimum(self._peak_kw(peak, demand - slope * price, slope), self.tie.max_import_kw)
            price = np.maximum(price, (demand - self.most_kw) / slope)
        capped: Array = np.minimum(np.maximum(price, floor + np.minimum(self.sell, 0)), SHORTAGE_CAP)
        return capped if self._collar is None else np.clip(capped, *self._collar[:, 0])

    def _peak_kw(self, peak: PeakCharge, flow_kw: Array, slope: Array) -> Array:
        """Each month's level: that at which the prices that hold the steps down to it add up to the peak price."""
        levels_kw, budget = peak.free_kw.copy(), peak.price_per_kw / peak.step_hours / self._base_price
        for span in peak.spans:
            highest = np.argsort(-flow_kw[span])
            weights = 1 / slope[span][highest]
            level_kw = (((flow_kw[span][highest] * weights).cumsum() - budget) / weights.cumsum()).max()
            levels_kw[span] = np.maximum(levels_kw[span], level_kw)
        return levels_kw

    def _astray(self, flow_kw: Array) -> Mask:
        return np.asarray(
            self.tie.inverted & (np.where(self._exporting, 1, -1) * flow_kw > TIE_TOLERANCE * self._total_kw)
        )
