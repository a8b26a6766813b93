"""The leading node's clearing of each round's bid against the tie."""

import numpy as np

from edge_runtime.coordination.brief import Tie
from edge_runtime.coordination.consensus import Consensus
from edge_runtime.coordination.place import TIE_TOLERANCE
from edge_runtime.dispatch.penalties import NETWORK_CAP
from edge_runtime.series.horizon import Array


def clear(bid: Array, tie: Tie, base_price: float) -> Array:
    """The (gP, gQ, v) at which the cluster's demand meets the tie. Beyond its limits the tie costs the cap."""
    voltage = tie.voltage_pu**2
    demand, reactive = (bid[:, :2, 3] + bid[:, :2, 2] * voltage[:, None]).T  # at prices of zero
    slope, cross, reactive_slope = bid[:, 0, 0] + 1e-12, bid[:, 0, 1], bid[:, 1, 1] + 1e-12
    buy, sell = tie.buy_price / base_price, tie.sell_price / base_price

    def price_for(demand: Array, slope: Array) -> Array:
        price = np.minimum(np.maximum(demand / slope, sell), buy)
        price = np.maximum(
            np.minimum(price, (demand - tie.min_import_kw) / slope), (demand - tie.max_import_kw) / slope
        )
        return np.minimum(np.maximum(price, -NETWORK_CAP), NETWORK_CAP)

    if tie.kind != "islanded":  # reactive power is free
        return np.column_stack([-price_for(demand, slope), np.zeros(len(voltage)), voltage])
    share = cross / reactive_slope
    price = price_for(demand - share * reactive, np.maximum(slope - share * cross, 1e-12))
    reactive_price = np.clip((reactive - cross * price) / reactive_slope, -NETWORK_CAP, NETWORK_CAP)
    return np.column_stack([-price_for(demand - cross * reactive_price, slope), -reactive_price, voltage])


def tie_strain(tie: Tie, consensus: Consensus, unsettled_kw: float, total_kw: float) -> float:
    """How far past its limits the tie could end, in tolerances."""
    flow_kw = consensus.state[:, 0]
    room_kw = max(float(np.minimum(tie.max_import_kw - flow_kw, flow_kw - tie.min_import_kw).min()), 0)
    return (unsettled_kw - room_kw) / (TIE_TOLERANCE * total_kw)
