"""Rows that spare the MILP line-ups which differ in name only, or by minutes."""

from itertools import groupby, pairwise

import numpy as np

from edge_runtime.config.assets import Engine
from edge_runtime.dispatch.island_model import IslandModel
from edge_runtime.dispatch.problem import Index, Problem

_FINE_HOURS = 2.0  # from the start, for which sets may start and stop in any step


def with_fewer_choices(model: IslandModel) -> Problem:
    """Like sets start in one order and, later on, line-ups change only on the hour."""
    problem = model.problem
    switches = {name: part.running.columns for name, part in model.parts.items() if part.running}
    for pairs, spread in ((_like_sets(model, switches), np.inf), (_within_hours(model, switches), 0.0)):
        first, second = np.concatenate([np.empty((2, 0), np.intp), *pairs], axis=1)
        rows, ones = np.arange(len(first)), np.ones(len(first))
        problem = problem.extended(
            high=np.zeros(0),
            cost=np.zeros(0),
            entries=(np.tile(rows, 2), np.append(first, second), np.append(ones, -ones)),
            row_low=0 * ones,
            row_high=np.full(len(rows), spread),
        )
    return problem


def _like_sets(model: IslandModel, switches: dict[str, Index]) -> list[Index]:
    """Pairs of columns, of which the first is on whenever the second is. Those that run already come first."""
    inputs, low, high = model.inputs, model.problem.low, model.problem.high
    engines: list[Engine] = [asset for name in switches if isinstance(asset := inputs.island.assets[name], Engine)]

    def kind(name: str) -> tuple[int, str, bool]:
        state, asset = inputs.state(name), inputs.island.assets[name]
        return next(n for n, engine in enumerate(engines) if engine == asset), state.authority, state.shares_load

    def readiness(name: str) -> tuple[bool, float, float]:
        return not inputs.state(name).running, -low[switches[name]].sum(), -high[switches[name]].sum()

    plain = [name for name in switches if inputs.in_service(name).all() and np.isnan(inputs.held_kw(name)).all()]
    pairs = []
    for _, like in groupby(sorted(plain, key=lambda name: (kind(name), readiness(name))), kind):
        for first, second in pairwise(switches[name] for name in like):
            pairs.append(np.array([first, second])[:, (high[first] > 0) & (low[second] == 0)])
    return pairs


def _within_hours(model: IslandModel, switches: dict[str, Index]) -> list[Index]:
    """Pairs of columns that are to be equal: a set's successive steps, in an hour for which nothing is settled."""
    horizon, problem = model.inputs.horizon, model.problem
    hours = np.cumsum([start.minute == 0 for start in horizon.starts])
    joined = (np.diff(hours) == 0) & (np.arange(horizon.steps - 1) * horizon.step_hours >= _FINE_HOURS)
    pairs: list[Index] = []
    if len(switches) < 2 or model.inputs.tie_price is not None:  # such a MILP is quick as it is
        return pairs
    for columns in switches.values():
        settled = np.isin(hours, hours[problem.low[columns] == problem.high[columns]])
        pairs.append(np.array([columns[:-1], columns[1:]])[:, joined & ~settled[1:]])
    return pairs
