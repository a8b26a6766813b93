"""An island's side of a negotiation: it answers targets, makes its choices, and gives the final schedule."""

import numpy as np

from edge_runtime.dispatch.check import check_schedule
from edge_runtime.dispatch.commitment import Choices, choose, cost_with
from edge_runtime.dispatch.highs_solve import Pieces, solve_exactly
from edge_runtime.dispatch.inputs import IslandInputs
from edge_runtime.dispatch.island_model import build_model, read_schedule
from edge_runtime.dispatch.osqp_solve import LocalStep
from edge_runtime.dispatch.problem import SolverFailure
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.series.horizon import Array

_WEAR_PASSES = 2


class Dispatcher:
    """Solves one island's problem for each target, choice and final schedule that a run asks for.

    Built afresh for each run, so that nothing stale outlives a change of inputs.
    """

    def __init__(self, inputs: IslandInputs, size_kw: float, base_price: float) -> None:
        self._inputs, self._size_kw, self._base_price = inputs, size_kw, base_price
        self.model = build_model(inputs, base_price)
        self._problem = self.model.problem  # narrowed as choices are made
        self.choices: Choices | None = None
        self._wear_reference: Array | None = None
        self._wear_passes = _WEAR_PASSES * any(part.store.wear_beta for part in self.model.stores)
        self.step = LocalStep(self._problem, inputs.horizon.steps, size_kw, base_price, None)

    @property
    def cost_per_hour(self) -> float:
        """Of the latest answer, summed over the steps, with penalties."""
        return self._problem.objective(self.step.solution)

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
        elif not forbidden.any():
            return
        self._narrow(self._problem.low, np.where(forbidden, 0, self._problem.high))

    def choose(self, imports: Pieces) -> tuple[Choices, float]:
        """The best on/off choices if imports cost as given, and the cost an hour that they are expected to bring."""
        near = self.step.solution
        model = build_model(self._inputs, self._base_price, self._wear_reference, committing=True)
        choices = choose(model, imports, near)
        return choices, cost_with(self.model, choices, imports, near)

    def commit(self, choices: Choices) -> None:
        self.choices = choices
        self._narrow(choices.low, choices.high)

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

    def _narrow(self, low: Array, high: Array) -> None:
        self._problem = self.model.problem.within(low, high)
        steps = self._inputs.horizon.steps
        self.step = LocalStep(self._problem, steps, self._size_kw, self._base_price, self.step.solution)
