"""The plan of one solver that sees every island's file, and how far from the optimum it can be at most."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.node_network import opening_price
from edge_runtime.dispatch.check import check_schedule
from edge_runtime.dispatch.island_model import IslandModel, build_model, read_schedule
from edge_runtime.dispatch.problem import SolverFailure
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.series.horizon import Array
from edge_runtime.whole_cluster.baselines.appraisal import appraise, flows_under
from edge_runtime.whole_cluster.baselines.branch_and_bound import Incumbent
from edge_runtime.whole_cluster.baselines.cutting_planes import CuttingPlanes, left_to_sets
from edge_runtime.whole_cluster.central import USE_ADMM, CentralSolve, solve_centrally
from edge_runtime.whole_cluster.cluster_plan import Plan
from edge_runtime.whole_cluster.power_flow import PowerFlow

PROVEN_GAP = 1e-5  # of the cost: the solvers' own accuracy
_NOISE_KW = 1e-4
_SEARCH_GAP = 5e-4  # of the cost: how near the MILP's optimum is sought, and how near its real plan must then come
_MOST_SEARCHES = 5
_TIMED_OUT = "The search for on/off choices was stopped by the clock, so another run may give another plan."


@dataclass(frozen=True)
class _Candidate:
    """A real plan for one set of on/off choices."""

    plan: Plan
    solutions: dict[str, Array]

    def objective(self, models: dict[str, IslandModel]) -> float:
        """Its cost over the horizon, with the penalties that these models put on limits that gave way."""
        per_hour = sum(models[name].cost_per_hour(solution) for name, solution in self.solutions.items())
        return per_hour * self.plan.step_minutes / 60 + sum(node.grid_cost for node in self.plan.nodes.values())


def plan_centrally(agents_inputs: list[AgentInputs]) -> Plan:
    relaxed = solve_centrally(agents_inputs)
    schedules = _schedules(relaxed, relaxed.solutions)
    has_choices = any(model.problem.switch_kw.any() for model in relaxed.models.values())
    # The relaxation lets a reserve go where that is cheaper than a start, which a choice of engines may not do.
    gave_way = has_choices and any(schedule.gave_way for schedule in schedules.values())
    if (
        relaxed.exact
        and not gave_way
        and not left_to_sets(agents_inputs, relaxed.models).any()
        and not _faults(relaxed, schedules)
    ):
        plan = appraise(agents_inputs, schedules, relaxed.prices)
        return replace(plan, lower_bound=plan.total_cost)
    flows = flows_under(agents_inputs, schedules)
    if has_choices:
        best, gap, notes = _commit_within_minimums(agents_inputs, relaxed, flows)
    else:
        program = CuttingPlanes(agents_inputs, relaxed.models, flows, relaxed.solutions)
        best, gap, notes = _dispatch(agents_inputs, relaxed, program), math.inf, []
    plan = best.plan
    if any(part.store.wear_beta for model in relaxed.models.values() for part in model.stores):
        note = "This is not proven optimal: wear that depends on the charge is taken at its mean."
        return replace(plan, notes=[note, *notes])
    # The solvers' objective also holds the penalties of limits that gave way, so it is the gap that carries over.
    gap = min(gap, best.objective(relaxed.models) - relaxed.objective)
    if gap <= PROVEN_GAP * abs(plan.total_cost):
        return replace(plan, lower_bound=plan.total_cost, notes=notes)
    bound = round(plan.total_cost - gap, 6)
    note = (
        f"This is the best valid plan found, not a proven optimum. {bound:.2f} is only a bound: "
        "no plan costs less, and perhaps none costs so little."
    )
    return replace(plan, lower_bound=bound, notes=[note, *notes])


def _commit_within_minimums(
    agents_inputs: list[AgentInputs], relaxed: CentralSolve, flows: PowerFlow
) -> tuple[_Candidate, float, list[str]]:
    """As on an island, a set is chosen to run below its minimum only where load would otherwise be shed."""
    with suppress(SolverFailure):
        found = _commit(agents_inputs, relaxed, flows, underload=False)
        if all(concession.limit != "load" for concession in found[0].plan.gave_way):
            return found
    return _commit(agents_inputs, relaxed, flows, underload=True)


def _commit(
    agents_inputs: list[AgentInputs], relaxed: CentralSolve, flows: PowerFlow, *, underload: bool
) -> tuple[_Candidate, float, list[str]]:
    """Choose the engines with reserves firm, as the islands do. Returns the best plan, its gap, and notes.

    The MILP's losses are not exact, so its choices may cost more than it says, or allow no plan. It then runs again.
    """
    base_price = opening_price(agents_inputs[0])
    firm = {name: build_model(model.inputs, base_price, committing=True) for name, model in relaxed.models.items()}
    for model in firm.values():
        model.problem.high[model.slack_columns("min_load")] *= underload
    choosing = CuttingPlanes(agents_inputs, firm, flows, relaxed.solutions)
    rough = appraise(agents_inputs, _schedules(relaxed, relaxed.solutions), relaxed.prices)
    allowed = _SEARCH_GAP * max(sum(abs(node.cost) + abs(node.grid_cost) for node in rough.nodes.values()), base_price)

    def realise(found: Incumbent) -> tuple[float, _Candidate]:
        """The plan for a search's choices, and what those choices are worth with reserves firm."""
        candidate = dispatch(found, relaxed.models)
        worth = candidate.objective(firm)
        if candidate.plan.gave_way:  # a dispatch holds reserves less dearly, which is no fault of the choices
            with suppress(SolverFailure):
                worth = min(worth, dispatch(found, firm).objective(firm))
        return worth, candidate

    def dispatch(found: Incumbent, models: dict[str, IslandModel]) -> _Candidate:
        program = CuttingPlanes(agents_inputs, models, flows, relaxed.solutions)
        program.fix(choosing, found.values)
        return _dispatch(agents_inputs, relaxed, program, underload=underload)

    found = choosing.commit(allowed)
    bound, timed_out, least, best = found.bound, found.timed_out, math.inf, None
    for number in range(1, _MOST_SEARCHES + 1):
        last = timed_out or number == _MOST_SEARCHES
        try:
            worth, candidate = realise(found)
            last |= abs(worth - least) <= allowed  # the search has come back to where it was
            if worth < least:
                least, best = worth, candidate
            if last or least - found.objective <= allowed:
                break
        except SolverFailure:
            if last:
                break
        choosing.tighten(found.values)
        try:
            found = choosing.commit(allowed)
        except SolverFailure:
            break
        timed_out = found.timed_out
    if best is None:
        raise SolverFailure(f"The central solve found no choice of engines that allows a real plan. {USE_ADMM}")
    return best, least - bound, [_TIMED_OUT] * timed_out


def _dispatch(
    agents_inputs: list[AgentInputs], relaxed: CentralSolve, program: CuttingPlanes, *, underload: bool = True
) -> _Candidate:
    solutions, prices = program.refine()
    schedules = _schedules(relaxed, solutions)
    conceded = (c for schedule in schedules.values() for c in schedule.gave_way if c.limit == "min_load")
    if faults := _faults(relaxed, schedules) + [str(concession) for concession in conceded if not underload]:
        raise SolverFailure(f"The central plan failed its check: {'; '.join(faults[:3])}.")
    return _Candidate(appraise(agents_inputs, schedules, prices), solutions)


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
