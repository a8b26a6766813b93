"""The leading node's clearing of each round's bid against the tie."""

import numpy as np

from edge_runtime.coordination.agent_inputs import Tie
from edge_runtime.coordination.limits import Caps
from edge_runtime.coordination.node_network import TIE_TOLERANCE, Scale
from edge_runtime.dispatch.penalties import SHORTAGE_CAP, SURPLUS_CAP
from edge_runtime.series.horizon import Array


class Clearing:
    """Beyond its limits the tie costs the cap. A surplus with nowhere to go may be eased; a shortage never is."""

    def __init__(self, tie: Tie, scale: Scale, any_reactive_source: bool) -> None:
        # With no source described, balancing would shed every load, as after a cable trip. The unit that forms the
        # grid supplies it instead, and the plan says how much.
        self.balances_reactive = tie.kind == "islanded" and any_reactive_source
        self.tie, self._total_kw = tie, scale.total_kw
        self._buy, self._sell = tie.buy_price / scale.base_price, tie.sell_price / scale.base_price
        self.caps = Caps([SURPLUS_CAP, SURPLUS_CAP], len(tie.buy_price))  # of active and of reactive power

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
        price = np.minimum(np.maximum(demand / slope, self._sell), self._buy)
        price = np.minimum(price, (demand - self.tie.min_import_kw) / slope)
        price = np.maximum(price, (demand - self.tie.max_import_kw) / slope)
        capped: Array = np.minimum(np.maximum(price, floor + np.minimum(self._sell, 0)), SHORTAGE_CAP)
        return capped
