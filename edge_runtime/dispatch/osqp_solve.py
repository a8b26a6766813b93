"""The ADMM's local step in OSQP: own cost, plus a penalty that pulls the import to a target."""

import signal
from typing import Any

import numpy as np
import osqp
from scipy.sparse import csc_matrix

from edge_runtime.dispatch.problem import Problem, SolverFailure, reduce
from edge_runtime.series.horizon import Array

# With the problem scaled here, OSQP's own scaling and its early changes of rho doubled the iterations.
_SETTINGS = {
    "verbose": False,
    "scaling": 0,
    "rho": 1.5,
    "adaptive_rho_interval": 500,
    "max_iter": 1000,
    "check_termination": 10,
    "check_dualgap": False,
    "eps_rel": 1e-6,
    "eps_prim_inf": 1e-9,
    "eps_dual_inf": 1e-9,
}
_RESCALE_AT = 8  # when a step's price has moved by this factor


def _solve(solver: osqp.OSQP) -> Any:
    """OSQP takes over Ctrl-C while it solves, prints, and carries on. So the signal waits until it has done."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        result = solver.solve(raise_error=False)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:  # another thread took it meanwhile
        signal.raise_signal(signal.SIGINT)
    return result


class LocalStep:
    """One island's QP in OSQP.

    Keeps its factorisation and warm start from round to round.

    OSQP is quick only while powers and prices are of a like size. It sees power in `size_kw` and money in `price`;
    and where a shortage lifts a step's prices, that step's rows and columns are stretched by the root of the rise.
    """

    def __init__(self, problem: Problem, steps: int, size_kw: float, price: float, start: Array | None) -> None:
        self._problem = problem
        self._reduced, self._steps = reduce(problem, keep=2 * steps), steps
        self._size_kw, self._money = size_kw, price * size_kw
        small = self._reduced.problem
        self._values = np.zeros(len(small.low)) if start is None else start[self._reduced.kept]
        self._curved = np.flatnonzero((small.curvature > 0) | (np.arange(len(small.low)) < 2 * steps))
        self._solver: osqp.OSQP | None = None
        # What the solver was last given:
        self._penalty = self._level = self._unit_kw = np.ones(steps)
        self._tolerance = 0.0

    @property
    def solution(self) -> Array:
        return self._reduced.expand(self._values)

    @property
    def cost_per_hour(self) -> float:
        """Of the latest answer. Pricing what it misses the limits by, at their multipliers, cancels its error."""
        whole = self._reduced.fixed.copy()
        whole[self._reduced.kept] = self._values
        cost = self._problem.objective(whole)
        if self._solver is None:
            return cost
        matrix, low, high = self._rows
        binding = np.where(self._duals > 0, high, low)
        missed = np.where(np.isfinite(binding), matrix @ (self._values / self._unit_kw) - binding, 0)
        return cost + self._money * float(self._duals @ missed)

    def respond(self, target: Array, penalty: Array, level: Array, tolerance: float) -> Array:
        """`target` and `penalty` have an active and a reactive row.

        `level` is the size of each step's price, in `price`. An answer that ran out of iterations is used as it is:
        the next round carries on from it, and the residuals show it.
        """
        linear = self._reduced.problem.cost.copy()
        linear[: target.size] -= (penalty * target).ravel()
        for _attempt in range(2):
            solver = self._ready(penalty, level, tolerance)
            solver.update(q=linear * self._unit_kw / self._money)
            result = _solve(solver)
            if abs(result.x).max() < 1e9:  # with no answer, OSQP gives NaN or 2e9
                self._values, self._duals = result.x * self._unit_kw, result.y
                return np.reshape(self._values[: target.size], target.shape)
            self._solver = None  # its iterates are spoilt: start afresh from the last good answer
        raise SolverFailure(f"the local step failed: OSQP reports {result.info.status}")

    def _ready(self, penalty: Array, level: Array, tolerance: float) -> osqp.OSQP:
        if self._solver is None or not np.array_equal(penalty, self._penalty):
            level = np.maximum(level, 1)
            level = np.sqrt(level * level.max())  # stores carry a high price into the other steps
            if self._solver is None or np.maximum(level / self._level, self._level / level).max() > _RESCALE_AT:
                self._solver, self._level, self._tolerance = self._set_up(penalty, level), level, 0.0
            else:
                self._solver.update(Px=self._diagonal(penalty))
            self._penalty = penalty
        if tolerance != self._tolerance:
            self._solver.update_settings(eps_abs=tolerance * float(np.sqrt(self._level.min())))
            self._tolerance = tolerance
        return self._solver

    def _diagonal(self, penalty: Array) -> Array:
        diagonal = self._reduced.problem.curvature[self._curved]
        diagonal[: penalty.size] += penalty.ravel()
        scaled: Array = diagonal * self._unit_kw[self._curved] ** 2 / self._money
        return scaled

    def _set_up(self, penalty: Array, level: Array) -> osqp.OSQP:
        small, width = self._reduced.problem, len(self._values)
        self._unit_kw = unit_kw = self._size_kw / np.sqrt(level)[self._reduced.kept % self._steps]
        bounded = np.flatnonzero(np.isfinite(small.low) | np.isfinite(small.high))
        height = len(small.row_low) + len(bounded)
        rows, columns = np.append(small.rows, np.arange(len(small.row_low), height)), np.append(small.columns, bounded)
        row_unit_kw = np.full(height, self._size_kw)
        np.minimum.at(row_unit_kw, rows, unit_kw[columns])
        weights = np.append(small.weights, np.ones(len(bounded))) * unit_kw[columns] / row_unit_kw[rows]
        order, every = np.argsort(columns, kind="stable"), np.arange(width + 1)
        self._rows = (
            csc_matrix((weights[order], rows[order], np.searchsorted(columns[order], every)), (height, width)),
            np.append(small.row_low, small.low[bounded]) / row_unit_kw,
            np.append(small.row_high, small.high[bounded]) / row_unit_kw,
        )
        solver = osqp.OSQP(algebra="builtin")
        solver.setup(
            csc_matrix((self._diagonal(penalty), self._curved, np.searchsorted(self._curved, every)), (width, width)),
            np.zeros(width),
            *self._rows,
            **_SETTINGS,
        )
        solver.warm_start(x=self._values / unit_kw)
        return solver
