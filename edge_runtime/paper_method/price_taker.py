"""An island's best schedule at given prices for its import, solved exactly: for the baselines, and to mend a draft."""

from dataclasses import replace

import numpy as np

from edge_runtime.dispatch.check import check_schedule
from edge_runtime.dispatch.commitment import choose
from edge_runtime.dispatch.highs_solve import Pieces, solve_exactly
from edge_runtime.dispatch.island_model import IslandModel, read_schedule
from edge_runtime.dispatch.problem import Problem, SolverFailure
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.series.horizon import Array

_KVAR_PRICE = 1e-4  # of the base price: enough to decide, too little to cost anything
_CURVE_PASSES = 10  # at most; each puts the finest pieces of a quadratic cost around the last answer


def import_prices(
    buy: Array, sell: Array, base_price: float, *, kw: Array | float = 0.0, kvar: Array | float = 0.0
) -> Pieces:
    """The import costs `buy` above `kw` and earns `sell` below it. The reactive import keeps near `kvar`."""
    zero = np.zeros(len(buy))
    reactive = zero + _KVAR_PRICE * base_price
    return Pieces(
        centre=np.append(zero + kw, zero + kvar),
        widths=np.full((1, 2 * len(buy)), np.inf),
        prices_above=np.append(buy, reactive)[None],
        prices_below=np.append(sell, -reactive)[None],
    )


def best_schedule(
    model: IslandModel, imports: Pieces, near: Array | None = None, nearest: tuple[Array, float] | None = None
) -> Schedule:
    """`near` is a guess. `nearest` is a solution to keep to, and the price of each kW that departs from it."""
    problem = _kept_near(model, *nearest) if nearest else model.problem
    solution = np.zeros(len(problem.low))
    if (guess := nearest[0] if nearest else near) is not None:
        solution[: len(guess)] = guess
    passes = _CURVE_PASSES if problem.curvature.any() else 1
    if (problem.switch_kw * (problem.low < problem.high)).any():
        solution = solve_exactly(problem, imports, solution)
        choices = choose(replace(model, problem=problem), imports, solution)
        problem = problem.within(choices.low, choices.high)
    while passes > 0:
        before, solution = solution, solve_exactly(problem, imports, solution)
        forbidden = model.both_ways(solution, 1e-6)
        problem = problem.within(problem.low, np.where(forbidden, 0, problem.high))
        if not forbidden.any():
            passes = 0 if np.allclose(solution, before) else passes - 1
    schedule = read_schedule(model, solution)
    if faults := check_schedule(model.inputs, schedule):
        raise SolverFailure(f"a schedule failed its check: {'; '.join(faults[:3])}")
    return schedule


def _kept_near(model: IslandModel, draft: Array, price: float) -> Problem:
    """Add, for each column that makes up an asset's power, the row: column - above + below = draft."""
    problem = model.problem
    columns = np.concatenate([columns for part in model.parts.values() for columns, _ in part.power.terms])
    count = len(columns)
    return problem.extended(
        high=np.full(2 * count, np.inf),
        cost=np.full(2 * count, price),
        entries=(
            np.tile(np.arange(count), 3),
            np.append(columns, len(problem.low) + np.arange(2 * count)),
            np.repeat([1.0, -1.0, 1.0], count),
        ),
        row_low=draft[columns],
        row_high=draft[columns],
    )
