"""The plan of one solver that sees every island's file, and how far from the optimum it can be at most."""

import numpy as np
from msgspec.structs import replace

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.dispatch.check import check_schedule
from edge_runtime.dispatch.island_model import IslandModel, read_schedule
from edge_runtime.dispatch.problem import SolverFailure
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.series.horizon import Array
from edge_runtime.whole_cluster.baselines.appraisal import appraise, flows_under
from edge_runtime.whole_cluster.baselines.cutting_planes import CuttingPlanes
from edge_runtime.whole_cluster.central import CentralSolve, solve_centrally
from edge_runtime.whole_cluster.cluster_plan import Plan

PROVEN_GAP = 1e-5  # of the cost: the solvers' own accuracy
_NOISE_KW = 1e-4


def plan_centrally(agents_inputs: list[AgentInputs]) -> Plan:
    relaxed = solve_centrally(agents_inputs)
    solutions, prices = relaxed.solutions, relaxed.prices
    schedules = _schedules(relaxed, solutions)
    if relaxed.exact and not _faults(relaxed, schedules):
        plan = appraise(agents_inputs, schedules, prices)
        return replace(plan, lower_bound=plan.total_cost)
    program = CuttingPlanes(agents_inputs, relaxed.models, flows_under(agents_inputs, schedules), solutions)
    bound = max(relaxed.objective, program.commit())
    solutions, prices = program.refine()
    schedules = _schedules(relaxed, solutions)
    if faults := _faults(relaxed, schedules):
        raise SolverFailure(f"The central plan failed its check: {'; '.join(faults[:3])}.")
    plan = appraise(agents_inputs, schedules, prices)
    if any(part.store.wear_beta for model in relaxed.models.values() for part in model.stores):
        return replace(
            plan, notes=["This is not proven optimal: wear that depends on the charge is taken at its mean."]
        )
    # The solvers' objective also holds the penalties of limits that gave way, so it is the gap that carries over.
    objective = sum(relaxed.models[name].cost_per_hour(solution) for name, solution in solutions.items())
    gap = objective * agents_inputs[0].horizon.step_hours + plan.nodes[agents_inputs[0].node].grid_cost - bound
    if gap <= PROVEN_GAP * abs(plan.total_cost):
        return replace(plan, lower_bound=plan.total_cost)
    bound = round(plan.total_cost - gap, 6)
    note = (
        f"This is the best valid plan found, not a proven optimum. {bound:.2f} is only a bound: "
        "no plan costs less, and perhaps none costs so little."
    )
    return replace(plan, lower_bound=bound, notes=[note])


def _schedules(relaxed: CentralSolve, solutions: dict[str, Array]) -> dict[str, Schedule]:
    return {name: _schedule(relaxed.models[name], solution) for name, solution in solutions.items()}


def _schedule(model: IslandModel, solution: Array) -> Schedule:
    """An interior-point method never quite reaches zero, and an engine that gives anything counts as running."""
    return read_schedule(model, np.where(abs(solution) < _NOISE_KW, 0, solution))


def _faults(relaxed: CentralSolve, schedules: dict[str, Schedule]) -> list[str]:
    return [
        f"{name}: {fault}"
        for name, schedule in schedules.items()
        for fault in check_schedule(relaxed.models[name].inputs, schedule)
    ]
