"""Solve an island's problem to a vertex with HiGHS: the final dispatch as an LP, commitment as a MILP."""

from dataclasses import dataclass, replace

import highspy
import numpy as np

from edge_runtime.dispatch.problem import Index, Problem, Reduced, SolverFailure, reduce
from edge_runtime.series.horizon import Array

TIME_LIMIT_S = 10.0  # a last resort
_Options = dict[str, bool | int | float | str]
_OPTIONS: _Options = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 5e-4,
    "mip_max_nodes": 600,  # unlike the time limit, this gives the same answer on every machine
    # An island's MILP is small, and plain branching solves it four times as fast as with these aids.
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
}
# Where costs span many decades, the dual simplex can end just outside its tolerance, and another method not.
_LP_METHODS: tuple[_Options, ...] = ({}, {"simplex_strategy": 4}, {"solver": "ipm"})
_PROHIBITIVE = 2  # times the island's dearest penalty: an import at such a price breaks a network limit
_CURVE_WIDTHS = np.array([[0.01], [0.07], [0.22], [0.7]])  # of a column's range: fine near the centre


@dataclass(frozen=True)
class Budget:
    """A further price on the sum of some variables' moves from the centre, where that sum is over an allowance."""

    weights: Array
    price: float
    allowance: float = 0.0


@dataclass(frozen=True)
class Pieces:
    """A convex cost in straight pieces either side of a centre. Rows are pieces, outwards; columns are variables."""

    centre: Array
    widths: Array
    prices_above: Array
    prices_below: Array
    budgets: tuple[Budget, ...] = ()

    def cost(self, values: Array) -> float:
        """Relative to the centre."""
        inner = np.cumsum([np.zeros(len(values)), *self.widths[:-1]], axis=0)
        above, below = (np.clip(side * (values - self.centre) - inner, 0, self.widths) for side in (1, -1))
        beyond = sum(b.price * max(float(b.weights @ (values - self.centre)) - b.allowance, 0) for b in self.budgets)
        return float((above * self.prices_above - below * self.prices_below).sum() + beyond)


def solve_exactly(problem: Problem, imports: Pieces, near: Array) -> Array:
    """As an LP. `imports` prices the first columns. Quadratic costs become pieces that are finest around `near`."""
    reduced, linear = _linearise(problem.relaxed(), imports, near)
    for method in _LP_METHODS:
        solution, status = _run(linear, method=method)
        if solution is not None:
            return reduced.expand(solution[: len(reduced.kept)])
    raise SolverFailure(f"HiGHS found no dispatch: it reports {status.name.removeprefix('k')}")


def solve_integer(problem: Problem, imports: Pieces, near: Array, gap: float = 0.0) -> tuple[Array, bool]:
    """As a MILP, to within `gap` of the least cost an hour. Also returns whether the clock cut it short."""
    reduced, linear = _linearise(problem, imports, near)
    attempts, timed_out = [(linear, gap)], False
    if (closed := linear.cost > _PROHIBITIVE * abs(reduced.problem.cost).max()).any():
        # Left open, these would set the scale of money, and keep presolve from removing most of the problem.
        within = replace(linear, high=np.where(closed, 0, linear.high), cost=np.where(closed, 0, linear.cost))
        attempts.insert(0, (within, gap))
    # Should the work run out with nothing found: running whatever may run is easy to find, and keeps the lights on.
    attempts.append((replace(linear, cost=np.where(linear.switch_kw > 0, -1.0, 0.0)), np.inf))
    for attempt, allowed in attempts:
        solution, status = _run(attempt, allowed)
        timed_out |= status == highspy.HighsModelStatus.kTimeLimit
        if solution is not None:
            return reduced.expand(solution[: len(reduced.kept)]), timed_out
    raise SolverFailure(f"HiGHS found no commitment: it reports {status.name.removeprefix('k')}")


def _linearise(problem: Problem, imports: Pieces, near: Array) -> tuple[Reduced, Problem]:
    reduced = reduce(problem, keep=len(imports.centre))
    small, near = reduced.problem, near[reduced.kept]
    curved = np.flatnonzero(small.curvature)
    widths = _CURVE_WIDTHS * (small.high - small.low)[curved]
    middles, centre = widths.cumsum(axis=0) - widths / 2, np.clip(near, small.low, small.high)[curved]
    curves = Pieces(centre, widths, *(small.curvature[curved] * (centre + side * middles) for side in (1, -1)))
    linear = _with_pieces(_with_pieces(small, np.arange(len(imports.centre)), imports), curved, curves)
    return reduced, _with_budgets(linear, imports) if imports.budgets else linear


def _with_pieces(problem: Problem, columns: Index, pieces: Pieces) -> Problem:
    """Add a column for each piece, and for each variable the row: variable - above + below = centre."""
    count = pieces.widths.size
    return problem.extended(
        high=np.append(pieces.widths, pieces.widths),
        cost=np.append(pieces.prices_above, -pieces.prices_below),
        entries=(
            np.tile(np.arange(len(columns)), 1 + 2 * len(pieces.widths)),
            np.append(columns, len(problem.low) + np.arange(2 * count)),
            np.append(np.ones(len(columns)), np.repeat([-1.0, 1.0], count)),
        ),
        row_low=pieces.centre,
        row_high=pieces.centre,
    )


def _with_budgets(problem: Problem, imports: Pieces) -> Problem:
    """Add a column for each budget's excess, and the row: weighted moves - excess <= allowance."""
    weights, every = np.array([budget.weights for budget in imports.budgets]), np.arange(len(imports.budgets))
    rows, columns = np.nonzero(weights)
    return problem.extended(
        high=np.full(len(every), np.inf),
        cost=np.array([budget.price for budget in imports.budgets]),
        entries=(
            np.append(rows, every),
            np.append(columns, len(problem.low) + every),
            np.append(weights[rows, columns], -np.ones(len(every))),
        ),
        row_low=np.full(len(every), -np.inf),
        row_high=weights @ imports.centre + [budget.allowance for budget in imports.budgets],
    )


def _run(
    problem: Problem, gap: float = 0.0, method: _Options | None = None
) -> tuple[Array | None, highspy.HighsModelStatus]:
    switches = problem.switch_kw > 0
    unit = np.where(switches, problem.switch_kw, 1.0)
    money = float(np.median(abs(problem.cost[problem.cost != 0]))) if problem.cost.any() else 1.0
    order = np.argsort(problem.columns, kind="stable")
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    options = _OPTIONS | (method or {}) | {"time_limit": TIME_LIMIT_S, "mip_abs_gap": max(gap / money, 1e-6)}
    for option, value in (options | {"presolve": "on" if switches.any() else "off"}).items():
        if highs.setOptionValue(option, value) == highspy.HighsStatus.kError:
            raise SolverFailure(f"this version of HiGHS refuses the option {option}")
    passed = highs.passModel(
        len(problem.low),
        len(problem.row_low),
        len(order),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        problem.cost * unit / money,
        problem.low / unit,
        problem.high / unit,
        problem.row_low,
        problem.row_high,
        np.searchsorted(problem.columns[order], np.arange(len(problem.low))).astype(np.int32),
        problem.rows[order].astype(np.int32),
        (problem.weights * unit[problem.columns])[order],
        switches.astype(np.int32),
    )
    if passed == highspy.HighsStatus.kError:
        raise SolverFailure("HiGHS refuses the problem: a number in it is out of range")
    highs.run()
    status = highs.getModelStatus()
    found = switches.any() and highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    if not found and status != highspy.HighsModelStatus.kOptimal:
        return None, status
    solution = np.array(highs.getSolution().col_value)
    return np.where(switches, solution.round(), solution) * unit, status
