"""Choose which engines run, by a MILP of the island at given import prices."""

from dataclasses import dataclass

import numpy as np

from edge_runtime.dispatch.highs_solve import Pieces, solve_exactly
from edge_runtime.dispatch.island_model import IslandModel
from edge_runtime.dispatch.problem import Index, Problem
from edge_runtime.series.horizon import Array


@dataclass(frozen=True)
class Choices:
    """The problem's bounds, narrowed so that every on/off column is fixed."""

    low: Array
    high: Array

    def same_as(self, other: "Choices") -> bool:
        return np.array_equal(self.high, other.high)


def choose(model: IslandModel, imports: Pieces, near: Array) -> Choices:
    problem = model.problem
    best = solve_exactly(problem, imports, near, integer=True)
    high = problem.high.copy()
    if model.both_ways(best, 1e-3).any():
        # Burning energy in a store would let an engine stay on that has nowhere to put its minimum load.
        wider = _one_way(problem, model.directions)
        best = solve_exactly(wider, imports, np.resize(near, len(wider.low)), integer=True)[: len(near)]
        charge, discharge = model.directions
        high[np.where(best[charge] > 1e-6, discharge, charge)[best[charge] + best[discharge] > 1e-6]] = 0
    switches = problem.switch_kw > 0
    return Choices(np.where(switches, best, problem.low), np.where(switches, best, high))


def cost_with(model: IslandModel, choices: Choices, imports: Pieces, near: Array) -> float:
    """The least cost an hour, imports included, that these choices allow."""
    best = solve_exactly(model.problem.within(choices.low, choices.high), imports, near)
    return model.problem.objective(best) + imports.cost(best[: len(imports.centre)])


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
