"""An optimisation problem as plain arrays, and its reduction to what is really free."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edge_runtime.series.horizon import Array
from skerry.errors import SkerryError

Index = NDArray[np.intp]


class SolverFailure(SkerryError):
    """A solver gave no usable answer."""


@dataclass(frozen=True)
class Problem:
    """Minimise cost·x + curvature·x²/2, with x and the rows within their bounds."""

    low: Array
    high: Array
    cost: Array
    curvature: Array
    switch_kw: Array  # above 0 where the column must be 0 or this
    rows: Index
    columns: Index
    weights: Array
    row_low: Array
    row_high: Array

    def objective(self, solution: Array) -> float:
        return float((self.cost + self.curvature * solution / 2) @ solution)

    def within(self, low: Array, high: Array) -> "Problem":
        return replace(self, low=low, high=high)

    def relaxed(self) -> "Problem":
        return replace(self, switch_kw=0 * self.switch_kw)

    def extended(
        self,
        *,
        high: Array,
        cost: Array,
        entries: tuple[Index, Index, Array],
        row_low: Array,
        row_high: Array,
        switches: bool = False,
    ) -> "Problem":
        """With more columns, each from 0 to `high`, and more rows. The entries count the new rows from 0."""
        (rows, columns, weights), zeros = entries, np.zeros(len(high))
        return Problem(
            low=np.append(self.low, zeros),
            high=np.append(self.high, high),
            cost=np.append(self.cost, cost),
            curvature=np.append(self.curvature, zeros),
            switch_kw=np.append(self.switch_kw, high if switches else zeros),
            rows=np.append(self.rows, rows + len(self.row_low)),
            columns=np.append(self.columns, columns),
            weights=np.append(self.weights, weights),
            row_low=np.append(self.row_low, row_low),
            row_high=np.append(self.row_high, row_high),
        )


@dataclass(frozen=True)
class Reduced:
    """A problem without its fixed columns and idle rows, and with each row's largest weight 1."""

    problem: Problem
    kept: Index  # the original place of each column
    fixed: Array  # the original columns' values, where not kept

    def expand(self, solution: Array) -> Array:
        whole = self.fixed.copy()
        whole[self.kept] = np.minimum(np.maximum(solution, self.problem.low), self.problem.high)
        return whole


def reduce(problem: Problem, keep: int) -> Reduced:
    """The first `keep` columns stay, fixed or not. Solvers' work grows with size, and a dark PV plant need add none."""
    low, high, height = problem.low.copy(), problem.high.copy(), len(problem.row_low)
    rows, columns, weights = problem.rows, problem.columns, problem.weights
    live = np.isfinite(problem.row_low) | np.isfinite(problem.row_high)
    while True:
        free = high - low > 1e-9
        free[:keep] = True
        fixed = np.where(free, 0, low)
        offset = np.bincount(rows, weights * fixed[columns], height)
        entries = free[columns] & live[rows]
        counts = np.bincount(rows[entries], minlength=height)
        live &= counts > 1
        lone = entries & (counts[rows] == 1)
        if not lone.any():
            break
        # A row with one free column is a bound on that column.
        ends = np.array([problem.row_low - offset, problem.row_high - offset])[:, rows[lone]] / weights[lone]
        np.maximum.at(low, columns[lone], ends.min(axis=0))
        np.minimum.at(high, columns[lone], ends.max(axis=0))
        high = np.maximum(low, high)  # rounding may cross them; a real conflict is caught by the plan's check
    largest = np.zeros(height)
    np.maximum.at(largest, rows[entries], abs(weights[entries]))
    smaller = Problem(
        low=low[free],
        high=high[free],
        cost=problem.cost[free],
        curvature=problem.curvature[free],
        switch_kw=problem.switch_kw[free],
        rows=(np.cumsum(live) - 1)[rows[entries]],
        columns=(np.cumsum(free) - 1)[columns[entries]],
        weights=weights[entries] / largest[rows[entries]],
        row_low=(problem.row_low - offset)[live] / largest[live],
        row_high=(problem.row_high - offset)[live] / largest[live],
    )
    return Reduced(smaller, np.flatnonzero(free), fixed)
