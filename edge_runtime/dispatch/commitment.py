"""Choose which engines run, by a MILP of the island at given import prices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from edge_runtime.dispatch.highs_solve import Pieces, solve_exactly, solve_integer
from edge_runtime.dispatch.inputs import Mask
from edge_runtime.dispatch.island_model import IslandModel
from edge_runtime.dispatch.problem import Index, Problem
from edge_runtime.series.horizon import Array

_NOISE_KW = 1e-3
_UNDERLOAD_BEFORE_SHEDDING = 1e-3  # of its penalty, in a step that would shed


@dataclass(frozen=True)
class Choices:
    """The problem's bounds, narrowed so that every on/off column is fixed."""

    low: Array
    high: Array
    timed_out: bool = False  # the clock ended the MILP, so another machine might have chosen otherwise

    def same_as(self, other: "Choices") -> bool:
        return np.array_equal(self.high, other.high)


@dataclass(frozen=True)
class Failure:
    """Choices that left the cluster short in a spell of steps or, if not `short`, with a surplus."""

    choices: Choices
    steps: Mask
    short: bool


def choose(
    model: IslandModel,
    imports: Pieces,
    near: Array,
    *,
    must_form: Mask | None = None,
    gap: float = 0.0,
    failures: Sequence[Failure] = (),
) -> Choices:
    """`gap` is by how much an hour it may miss the best. A set runs below its minimum only to spare a load."""
    solve = partial(_solve, model, imports, near, gap)
    problem = _with_former(model, must_form) if must_form is not None and must_form.any() else model.problem
    problem = _unlike(problem, model, failures)
    underload, shed = model.slack_columns("min_load"), model.slack_columns("load")
    high = problem.high.copy()
    high[underload] = 0
    best, choices = solve(problem.within(problem.low, high))
    if underload.size and (sheds := (best[shed] > _NOISE_KW).any(axis=0)).any():
        cost = problem.cost.copy()
        cost[underload[:, sheds]] *= _UNDERLOAD_BEFORE_SHEDDING
        other, other_choices = solve(replace(problem, cost=cost))
        if other[shed].sum() < best[shed].sum() - _NOISE_KW:
            return other_choices
    return choices


def cost_with(model: IslandModel, choices: Choices, imports: Pieces, near: Array) -> float:
    """The least cost an hour, imports included, that these choices allow."""
    best = solve_exactly(model.problem.within(choices.low, choices.high), imports, near)
    return model.problem.objective(best) + imports.cost(best[: len(imports.centre)])


def _solve(model: IslandModel, imports: Pieces, near: Array, gap: float, problem: Problem) -> tuple[Array, Choices]:
    best, timed_out = solve_integer(problem, imports, np.resize(near, len(problem.low)), gap)
    best, high = best[: len(near)], model.problem.high.copy()
    if model.both_ways(best, _NOISE_KW).any():
        # Burning energy in a store would let an engine stay on that has nowhere to put its minimum load.
        wider = _one_way(problem, model.directions)
        best, late = solve_integer(wider, imports, np.resize(near, len(wider.low)), gap)
        best, timed_out, (charge, discharge) = best[: len(near)], timed_out or late, model.directions
        high[np.where(best[charge] > 1e-6, discharge, charge)[best[charge] + best[discharge] > 1e-6]] = 0
    switches = model.problem.switch_kw > 0
    return best, Choices(np.where(switches, best, model.problem.low), np.where(switches, best, high), timed_out)


def _unlike(problem: Problem, model: IslandModel, failures: Sequence[Failure]) -> Problem:
    """Add a row for each: within its spell a further set runs, or one fewer does. It gives way if it must."""
    switches = np.array([part.running.columns for part in model.parts.values() if part.running], np.intp)
    for failure in failures if len(switches) else ():
        columns = switches[:, failure.steps].ravel()
        columns = columns[(failure.choices.high[columns] > 0) != failure.short]
        weights = (1 if failure.short else -1) / problem.switch_kw[columns]
        size_kw = float(problem.switch_kw.max())
        problem = problem.extended(
            high=np.array([size_kw]),
            cost=np.array([abs(model.problem.cost).max() / 100]),
            entries=(
                np.zeros(len(columns) + 1, np.intp),
                np.append(columns, len(problem.low)),
                np.append(weights, 1 / size_kw),
            ),
            row_low=np.array([1.0 if failure.short else 1.0 - len(columns)]),
            row_high=np.array([np.inf]),
        )
    return problem


def _with_former(model: IslandModel, steps: Mask) -> Problem:
    """Add a row for each of those steps in which a set that can form the grid may run: one does."""
    problem, switches = model.problem, model.forming_switches
    switches = switches[:, steps & (problem.high[switches] > 0).any(axis=0)]
    count = switches.shape[1]
    return problem.extended(
        high=np.zeros(0),
        cost=np.zeros(0),
        entries=(np.tile(np.arange(count), len(switches)), switches.ravel(), 1 / problem.switch_kw[switches.ravel()]),
        row_low=np.ones(count),
        row_high=np.full(count, np.inf),
    )


def _one_way(problem: Problem, directions: Index) -> Problem:
    """Add a switch for each store and step that opens either charging or discharging."""
    charge, discharge = directions[:, (problem.high[directions] > 0).all(axis=0)]
    count, charge_kw, discharge_kw = len(charge), problem.high[charge], problem.high[discharge]
    switches, rows, ones = len(problem.low) + np.arange(count), np.arange(2 * count), np.ones(count)
    return problem.extended(
        high=charge_kw,
        cost=0 * ones,
        entries=(
            np.tile(rows, 2),
            np.concatenate([charge, discharge, switches, switches]),
            np.concatenate([ones, ones, -ones, discharge_kw / charge_kw]),
        ),
        row_low=np.full(2 * count, -np.inf),
        row_high=np.append(0 * ones, discharge_kw),
        switches=True,
    )
