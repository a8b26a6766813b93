"""The search for a linear program's on/off columns by HiGHS, bounded by nodes so that every machine finds the same.

Like units are first searched for as counts. That is a relaxation, so its bound holds. Where the units can then be
chosen at the same cost, no more is needed. A ramp, or cover for the largest unit, may call for the full search too.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import highspy
import numpy as np
from scipy import sparse

from edge_runtime.dispatch.inputs import Mask
from edge_runtime.dispatch.problem import Index, SolverFailure
from edge_runtime.series.horizon import Array
from edge_runtime.whole_cluster.baselines.linear_program import Compiled, failure
from edge_runtime.whole_cluster.baselines.symmetry import alike

_OPTIONS: dict[str, bool | int | float] = {
    "mip_max_nodes": 3000,
    "mip_rel_gap": 0.0,  # it would be of the penalties too, which can dwarf the real cost
    # On archipelagos, cheap nodes and one heuristic find better plans, and sooner, than HiGHS's defaults.
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}


@dataclass(frozen=True)
class Incumbent:
    """The best solution that a search found."""

    values: Array
    objective: float
    bound: float
    timed_out: bool


def search(program: Compiled, switch_kw: Array, groups: Array, gap: float) -> Incumbent:
    """To within `gap` of the optimum. A column with a `switch_kw` is 0 or that. Like columns share a group."""
    switches, unit = switch_kw > 0, np.where(switch_kw > 0, switch_kw, 1.0)
    scaled = {"cost": program.cost * unit, "low": program.low / unit, "high": program.high / unit}
    program = replace(program, matrix=program.matrix @ sparse.diags(unit), **scaled)
    facts = [groups, switch_kw, program.cost, program.low, program.high]
    columns, rows = alike(program.matrix.tocoo(), facts, [program.row_low, program.row_high])
    if len(np.unique(columns[switches])) == switches.sum():
        found = _run(program, switches, gap)
    else:
        found = _by_counts(program, switches, columns, rows, gap)
    return replace(found, values=found.values * unit)


def _by_counts(program: Compiled, switches: Mask, columns: Index, rows: Index, gap: float) -> Incumbent:
    first, kept = (np.sort(np.unique(classes, return_index=True)[1]) for classes in (columns, rows))
    members = sparse.csr_matrix((np.ones(len(columns)), (columns, np.arange(len(columns)))))[columns[first]]
    sizes = np.bincount(columns)[columns[first]]
    sums = Compiled(
        program.cost[first],
        program.low[first] * sizes,
        program.high[first] * sizes,
        program.matrix.tocsr()[kept] @ members.T @ sparse.diags(1 / sizes),
        program.row_low[kept],
        program.row_high[kept],
    )
    counted = _run(sums, switches[first], gap)
    counts = counted.values[switches[first]]
    held = replace(
        program,
        matrix=sparse.vstack([program.matrix, members[switches[first]]]),
        row_low=np.append(program.row_low, counts),
        row_high=np.append(program.row_high, counts),
    )
    found = []
    with suppress(SolverFailure):
        found.append(_run(held, switches, gap))
    bound = counted.bound
    if not found or found[0].objective - counted.objective > gap:
        found.append(_run(program, switches, gap))
        bound = max(bound, found[-1].bound)
    best = min(found, key=lambda one: one.objective)
    return replace(best, bound=bound, timed_out=any(one.timed_out for one in (counted, *found)))


def _run(program: Compiled, integer: Mask, gap: float) -> Incumbent:
    highs = program.load(integer, _OPTIONS | {"mip_abs_gap": gap})
    status, info = highs.run(), highs.getInfo()
    if status == highspy.HighsStatus.kError or info.primal_solution_status != highspy.kSolutionStatusFeasible:
        raise failure(highs, "commitment")
    values = np.array(highs.getSolution().col_value)
    timed_out = highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
    return Incumbent(
        np.where(integer, values.round(), values), info.objective_function_value, info.mip_dual_bound, timed_out
    )
