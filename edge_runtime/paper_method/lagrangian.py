"""The solver of the paper's section 4: the augmented Lagrangian for the balance, and fixing for the bounds."""

import numpy as np

from edge_runtime.dispatch.problem import SolverFailure
from edge_runtime.series.horizon import Array

_LEAST_CURVATURE = 1e-6  # without bounds a straight cost has no minimum
_GROWTH, _BALANCED, _MOST_UPDATES = 2.0, 1e-9, 50


def dispatch(cost: Array, curvature: Array, low: Array, high: Array, price: float, demand: float) -> Array:
    """Minimise cost·x + curvature·x²/2 + price·import, where x and the import sum to `demand`. All in per unit.

    A device that comes out beyond a bound is fixed there, never to be freed, and the rest are solved again.
    """
    power, free = low.copy(), low < high
    while free.any():
        power[free] = _balance(cost[free], curvature[free], price, demand - power[~free].sum())
        broken = (power < low) | (power > high)
        if not broken.any():
            break
        power, free = power.clip(low, high), free & ~broken
    return power


def _balance(cost: Array, curvature: Array, price: float, demand: float) -> Array:
    """The import is the last variable."""
    gradient, hessian = np.append(cost, price), np.diag(np.append(np.maximum(curvature, _LEAST_CURVATURE), 0))
    multiplier, penalty = 0.0, 1.0
    for _ in range(_MOST_UPDATES):
        power = np.linalg.solve(hessian + penalty, penalty * demand - multiplier - gradient)
        imbalance = power.sum() - demand
        if abs(imbalance) <= _BALANCED * max(abs(power).max(), 1):
            return np.asarray(power[:-1], float)
        multiplier, penalty = multiplier + penalty * imbalance, penalty * _GROWTH
    raise SolverFailure("the augmented Lagrangian did not converge")
