"""Where selling pays more than buying costs: the steps in which an island at the tie does best to export."""

import numpy as np

from edge_runtime.dispatch.highs_solve import Pieces, solve_integer
from edge_runtime.dispatch.inputs import Mask
from edge_runtime.dispatch.island_model import IslandModel
from edge_runtime.series.horizon import Array


def exporting_steps(model: IslandModel, buy: Array, sell: Array, least_kw: Array, most_kw: Array) -> Mask:
    """By a MILP in which each step either buys or sells. Its own on/off choices are left relaxed."""
    inputs, problem, steps = model.inputs, model.problem, len(buy)
    rated_kw = sum(max(map(abs, a.power_range_kw)) for a in inputs.island.assets.values() if hasattr(a, "rated_kw"))
    size_kw = np.sum([*inputs.forecast_kw.values(), np.full(steps, rated_kw + 1.0)], axis=0)
    buying_kw, selling_kw = np.minimum(most_kw, size_kw), np.minimum(-least_kw, size_kw)
    step, ones, zeros = np.arange(steps), np.ones(steps), np.zeros(steps)
    bought, sold, beyond, buys = len(problem.low) + steps * np.arange(4)[:, None] + step
    problem = problem.relaxed().extended(
        high=np.concatenate([buying_kw, selling_kw, size_kw]),
        # Past a limit at a price that only a surplus with nowhere to go will pay.
        cost=np.concatenate([buy, -sell, ones * 2 * abs(problem.cost).max()]),
        entries=(np.tile(step, 4), np.concatenate([step, bought, sold, beyond]), np.repeat([1.0, -1, 1, 1], steps)),
        row_low=zeros,
        row_high=zeros,
    )
    problem = problem.extended(
        high=size_kw,
        cost=zeros,
        entries=(
            np.concatenate([step, step, steps + step, steps + step]),
            np.concatenate([bought, buys, sold, buys]),
            np.concatenate([ones, -buying_kw / size_kw, ones, selling_kw / size_kw]),
        ),
        row_low=np.full(2 * steps, -np.inf),
        row_high=np.append(zeros, selling_kw),
        switches=True,
    )
    free = Pieces(np.zeros(2 * steps), np.full((1, 2 * steps), np.inf), *np.zeros((2, 1, 2 * steps)))
    solution, _ = solve_integer(problem, free, problem.low.clip(0))
    return np.asarray(solution[sold] > solution[bought])
