"""A small algebra for stating an island's problem once, a whole horizon at a time.

The QP of the local step, the MILP of commitment, the final LP and the central baseline are all made from the
Problem that a Model compiles to. Costs are rates, in money an hour, so a marginal cost is a price per kWh.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge_runtime.dispatch.problem import Index, Problem
from edge_runtime.series.horizon import Array

Number = float | NDArray[np.floating] | NDArray[np.bool_]


class Expr:
    """One affine expression a step: a constant, plus terms of (column, coefficient)."""

    __array_ufunc__ = None  # makes `array * expr` come here

    def __init__(self, terms: list[tuple[Index, Array]], constant: Array) -> None:
        self.terms, self.constant = terms, constant

    def __add__(self, other: "Expr | Number") -> "Expr":
        if isinstance(other, Expr):
            return Expr(self.terms + other.terms, self.constant + other.constant)
        return Expr(self.terms, self.constant + other)

    def __mul__(self, factor: Number) -> "Expr":
        return Expr([(columns, weights * factor) for columns, weights in self.terms], self.constant * factor)

    def __truediv__(self, divisor: float | Array) -> "Expr":
        return self * (1 / divisor)

    def __neg__(self) -> "Expr":
        return self * -1.0

    def __sub__(self, other: "Expr | Number") -> "Expr":
        return self + other * -1.0

    def __rsub__(self, other: Number) -> "Expr":
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def earlier(self, steps: int = 1, before: float = 0.0) -> "Expr":
        """Its value so many steps ago, which is `before` ahead of the first step."""
        source = np.arange(len(self.constant)) - steps
        within, source = source >= 0, np.maximum(source, 0)
        terms = [(columns[source], weights[source] * within) for columns, weights in self.terms]
        return Expr(terms, np.where(within, self.constant[source], before))

    def change(self, since: float) -> "Expr":
        return self - self.earlier(before=since)

    def value(self, solution: Array) -> Array:
        return sum((solution[columns] * weights for columns, weights in self.terms), self.constant)

    @property
    def columns(self) -> Index:
        """Of a plain variable."""
        ((columns, _),) = self.terms
        return columns


@dataclass(frozen=True)
class Slack:
    """How far a limit gives way."""

    limit: str
    subject: str
    amount: Expr
    unit: str
    noise: Array  # less than this is not worth naming


class Model:
    """Collects variables, constraints and costs, and compiles them to a Problem."""

    def __init__(self, steps: int, step_hours: float) -> None:
        self.steps, self.step_hours = steps, step_hours
        self.zero = Expr([], np.zeros(steps))
        self.slacks: list[Slack] = []
        self.tie_breaks = self.zero
        self._columns: list[Array] = []  # a block of (low, high, curvature, switch size) for each variable
        self._costs: list[Expr] = []
        self._entries: list[tuple[Index, Index, Array]] = []
        self._row_bounds: list[tuple[Array, Array]] = []
        self._rows = 0

    @property
    def last_step(self) -> NDArray[np.bool_]:
        return np.equal(np.arange(self.steps), self.steps - 1)

    def variable(self, low: Number, high: Number, cost: Number = 0.0, square_cost: float = 0.0) -> Expr:
        """A power in kW or an energy in kWh."""
        variable = self._add_columns(low, high, 2 * square_cost, 0.0)
        self.add_cost(variable * cost)
        return variable

    def switch(self, low: Number, high: Number, size_kw: float) -> Expr:
        """An on/off choice. Its column counts the kW that it switches, so that all columns are of a like size."""
        return self._add_columns(low * size_kw, high * size_kw, 0.0, size_kw) / size_kw

    def slack(
        self, limit: str, subject: str, most: Number, penalty: Number, unit: str = "kW", noise: Number = 0.0
    ) -> Expr:
        amount = self.variable(0, most, cost=penalty)
        self.slacks.append(Slack(limit, subject, amount, unit, self.zero.constant + 1e-3 + noise))
        return amount

    def add_cost(self, per_hour: Expr) -> None:
        self._costs.append(per_hour)

    def break_ties(self, per_hour: Expr) -> None:
        """A cost that is not real, and small enough only to choose among equals."""
        self.add_cost(per_hour)
        self.tie_breaks += per_hour

    def require(self, expr: Expr, low: Number = -np.inf, high: Number = np.inf, where: Number = True) -> None:
        rows = self._rows + np.arange(self.steps)
        self._entries += [(rows, columns, weights) for columns, weights in expr.terms]
        lows, highs = np.where(where, low - expr.constant, -np.inf), np.where(where, high - expr.constant, np.inf)
        self._row_bounds.append((lows, highs))
        self._rows += self.steps

    def require_equal(self, left: Expr, right: Expr | Number, where: Number = True) -> None:
        self.require(left - right, 0, 0, where)

    def require_total(self, expr: Expr, low: float, high: float) -> None:
        """Bound the sum over all steps."""
        self._entries += [(np.full(self.steps, self._rows), columns, weights) for columns, weights in expr.terms]
        self._row_bounds.append((np.array([low - expr.constant.sum()]), np.array([high - expr.constant.sum()])))
        self._rows += 1

    def compile(self) -> Problem:
        low, high, curvature, switch_kw = np.concatenate(self._columns, axis=1)
        priced, prices = (np.concatenate(part) for part in zip(*sum(self._costs, self.zero).terms, strict=True))
        rows, columns, weights = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        row_low, row_high = (np.concatenate(part) for part in zip(*self._row_bounds, strict=True))
        # The solvers want one entry for each row and column.
        places, entry = np.unique(columns * self._rows + rows, return_inverse=True)
        weights = np.bincount(entry, weights)
        columns, rows = np.divmod(places[weights != 0], self._rows)
        cost = np.bincount(priced, prices, len(low)).astype(float)
        return Problem(low, high, cost, curvature, switch_kw, rows, columns, weights[weights != 0], row_low, row_high)

    def _add_columns(self, low: Number, high: Number, curvature: float, switch_kw: float) -> Expr:
        block = np.empty((4, self.steps))
        block[0], block[1], block[2], block[3] = low, high, curvature, switch_kw
        columns = len(self._columns) * self.steps + np.arange(self.steps)
        self._columns.append(block)
        return Expr([(columns, np.ones(self.steps))], self.zero.constant)
