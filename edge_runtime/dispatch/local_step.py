"""The ADMM's local step in OSQP: own cost, plus a penalty that pulls the import to a target."""

import numpy as np
import osqp
from scipy.sparse import csc_matrix

from edge_runtime.dispatch.problem import Problem, SolverFailure, reduce
from edge_runtime.series.horizon import Array
from edge_runtime.tune import T

_SOLVED = 1


class LocalStep:
    """Keeps its factorisation and warm start from round to round. OSQP sees power in `size_kw`, money in `price`."""

    def __init__(self, problem: Problem, steps: int, size_kw: float, price: float, start: Array | None) -> None:
        self._reduced, self._imports = reduce(problem, keep=2 * steps), 2 * steps
        self._size_kw, self._price = size_kw, price
        small = self._reduced.problem
        self._cost, self._curvature = small.cost / price, small.curvature * (size_kw / price)
        self._penalty: Array | None = None
        self._tolerance = 0.0
        self._x = np.zeros(len(small.low)) if start is None else start[self._reduced.kept] / size_kw
        self._solver: osqp.OSQP | None = None
        self._curved = np.flatnonzero((self._curvature > 0) | (np.arange(len(small.low)) < self._imports))
        self.exact = True  # whether the last answer reached its tolerance

    @property
    def solution(self) -> Array:
        return self._reduced.expand(self._x * self._size_kw)

    def respond(self, target: Array, penalty: Array, tolerance: float) -> Array:
        """Both arrays have an active and a reactive row. A changed penalty must be a new array."""
        linear = self._cost.copy()
        linear[: self._imports] -= (penalty * target).ravel() / self._price
        for _attempt in range(2):
            solver = self._ready(penalty, tolerance)
            solver.update(q=linear)
            result = solver.solve(raise_error=False)
            T.iters += result.info.iter * len(linear)
            self.exact = result.info.status_val == _SOLVED
            if self.exact or abs(result.x).max() < 1e8:
                self._x = result.x
                return self._x[: self._imports].reshape(2, -1) * self._size_kw
            self._solver = None  # its iterates are spoilt: start afresh from the last good answer
        raise SolverFailure(f"the local step failed: OSQP reports {result.info.status}")

    def _ready(self, penalty: Array, tolerance: float) -> osqp.OSQP:
        if self._solver is None or penalty is not self._penalty:
            diagonal = self._curvature[self._curved]
            diagonal[: self._imports] += penalty.ravel() * (self._size_kw / self._price)
            if self._solver is None:
                self._solver, self._tolerance = self._set_up(diagonal), 0.0
            else:
                self._solver.update(Px=diagonal)
            self._penalty = penalty
        if tolerance != self._tolerance:
            self._solver.update_settings(eps_abs=tolerance)
            self._tolerance = tolerance
        return self._solver

    def _set_up(self, diagonal: Array) -> osqp.OSQP:
        small, width = self._reduced.problem, len(self._cost)
        bounded = np.flatnonzero(np.isfinite(small.low) | np.isfinite(small.high))
        height = len(small.row_low) + len(bounded)
        rows = np.append(small.rows, np.arange(len(small.row_low), height))
        columns = np.append(small.columns, bounded)
        order = np.argsort(columns, kind="stable")
        weights = np.append(small.weights, np.ones(len(bounded)))
        every = np.arange(width + 1)
        solver = osqp.OSQP(algebra="builtin")
        solver.setup(
            csc_matrix((diagonal, self._curved, np.searchsorted(self._curved, every)), (width, width)),
            self._cost,
            csc_matrix((weights[order], rows[order], np.searchsorted(columns[order], every)), (height, width)),
            np.append(small.row_low, small.low[bounded]) / self._size_kw,
            np.append(small.row_high, small.high[bounded]) / self._size_kw,
            **T.osqp,
        )
        solver.warm_start(x=self._x)
        return solver
