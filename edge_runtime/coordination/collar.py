"""The collar: bounds on prices while line-ups are on trial.

At the collar, the tie makes up the balance and a line carries more than its rating. So a line-up that cannot serve
shows within a few rounds, and by how much, where prices would take many to climb to that of shed load. Prices here are
in base prices.
"""

import numpy as np

from edge_runtime.series.horizon import Array

# What a kWh counts against a line-up if it is lacking, and if it has nowhere to go.
IMBALANCE_PRICES = {1: 60.0, -1: 6.0}
MARGIN = 2e-3  # of the size: added to an imbalance, which is measured before the rounds have quite settled
_WIDENING = 1.5


def ceiling(relaxed_price: float) -> float:
    """For the highest price of the relaxation."""
    return _WIDENING * max(relaxed_price, 0) + 1.5


def floor(relaxed_price: float) -> float:
    """For the lowest."""
    return _WIDENING * min(relaxed_price, 0) - 0.5


def imbalance_cost(lacking: Array) -> float:
    return float(sum(price * np.maximum(side * lacking, 0).sum() for side, price in IMBALANCE_PRICES.items()))
