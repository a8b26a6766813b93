"""An island's side of a negotiation: it answers targets, makes its choices, and gives the final schedule."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from edge_runtime.dispatch.check import check_schedule
from edge_runtime.dispatch.commitment import Choices, choose, cost_with
from edge_runtime.dispatch.highs_solve import Pieces, solve_exactly
from edge_runtime.dispatch.inputs import IslandInputs, Mask
from edge_runtime.dispatch.island_model import IslandModel, build_model, read_schedule
from edge_runtime.dispatch.osqp_solve import LocalStep
from edge_runtime.dispatch.problem import SolverFailure
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.series.horizon import Array

_WEAR_PASSES = 2
_LOYALTY = 5  # in base prices for each kW of a set: more than fuel could save, and less than a reserve is worth


class Dispatcher:
    """Solves one island's problem for each target, choice and final schedule that a run asks for.

    Built afresh for each run, so that nothing stale outlives a change of inputs.
    """

    def __init__(self, inputs: IslandInputs, size_kw: float, base_price: float) -> None:
        self._inputs, self._size_kw, self._base_price = inputs, size_kw, base_price
        self.model = build_model(inputs, base_price)
        self._problem = self.model.problem  # narrowed as choices are made
        self.choices: Choices | None = None
        self._for_choosing: IslandModel | None = None
        self._forbids = False  # more than the choices do
        self._wear_reference: Array | None = None
        self._wear_passes = _WEAR_PASSES * any(part.store.wear_beta for part in self.model.stores)
        self.step = LocalStep(self._problem, inputs.horizon.steps, size_kw, base_price, None)

    @property
    def cost_per_hour(self) -> float:
        """Of the latest answer, summed over the steps, with penalties."""
        return self.step.cost_per_hour

    def wants_revision(self) -> bool:
        """Whether the latest answer rests on something that the relaxed problem allows and the plant does not."""
        return bool(self._wear_passes or self.model.both_ways(self.step.solution, 1e-3 * self._size_kw).any())

    def revise(self) -> None:
        solution = self.step.solution
        forbidden = self.model.both_ways(solution, 1e-4 * self._size_kw)
        if self._wear_passes:
            self._wear_passes -= 1
            # The mean of two answers damps the swing from one tangent to the next.
            previous = solution if self._wear_reference is None else self._wear_reference
            self._wear_reference = (solution + previous) / 2
            self.model = build_model(self._inputs, self._base_price, self._wear_reference)
            self._for_choosing = None
        elif not forbidden.any():
            return
        self._forbids = True
        self._narrow(self._problem.low, np.where(forbidden, 0, self._problem.high))

    def choose(self, imports: Pieces) -> tuple[Choices, float]:
        """The best on/off choices if imports cost as given, and the cost an hour that they are expected to bring."""
        near = self.step.solution
        choices = choose(self._committing(), imports, near)
        return choices, cost_with(self.model, choices, imports, near)

    def resume(self, line_up: Mapping[str, Array], imports: Pieces) -> None:
        """Commit to the nearest line-up that the engines' state and the island's reserves allow."""
        model = self._committing()
        cost = model.problem.cost.copy()
        for name, part in model.parts.items():
            if part.running and name in line_up:
                cost[part.running.columns] += _LOYALTY * self._base_price * (1 - 2 * line_up[name])
        self.commit(choose(replace(model, problem=replace(model.problem, cost=cost)), imports, self.step.solution))

    def commit(self, choices: Choices | None) -> None:
        """With None, engines may run in part again. Whatever was forbidden since the last commitment is allowed."""
        if choices is not self.choices or self._forbids:
            self.choices, self._forbids = choices, False
            bounds = choices or self.model.problem
            self._narrow(bounds.low, bounds.high)

    def forbid_burning(self, steps: Mask) -> None:
        """A store that charges and discharges at once in any of these steps would hide a surplus."""
        forbidden = self.model.both_ways(self.step.solution, 1e-3 * self._size_kw)
        forbidden &= np.resize(steps, len(forbidden))
        if forbidden.any():
            self._forbids = True
            self._narrow(self._problem.low, np.where(forbidden, 0, self._problem.high))

    @property
    def line_up(self) -> dict[str, Array]:
        running = {name: part.running for name, part in self.model.parts.items() if part.running}
        return {name: switch.value(self.step.solution).round() for name, switch in running.items()}

    def schedule(self, imports: Pieces) -> Schedule:
        """The SCED: every limit met exactly, and checked. OSQP's answers may miss a limit by its tolerance."""
        problem, near = self._problem, self.step.solution
        while True:  # each pass closes at least one direction
            solution = solve_exactly(problem, imports, near)
            if not (forbidden := self.model.both_ways(solution, 1e-6)).any():
                break
            problem = problem.within(problem.low, np.where(forbidden, 0, problem.high))
        schedule = read_schedule(self.model, solution)
        if faults := check_schedule(self._inputs, schedule):
            raise SolverFailure(f"its schedule failed the check: {'; '.join(faults[:3])}")
        return schedule

    def _committing(self) -> IslandModel:
        if self._for_choosing is None:
            self._for_choosing = build_model(self._inputs, self._base_price, self._wear_reference, committing=True)
        return self._for_choosing

    def _narrow(self, low: Array, high: Array) -> None:
        self._problem = self.model.problem.within(low, high)
        steps = self._inputs.horizon.steps
        self.step = LocalStep(self._problem, steps, self._size_kw, self._base_price, self.step.solution)
