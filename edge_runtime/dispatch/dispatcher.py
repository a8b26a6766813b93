"""An island's side of a negotiation: it answers targets, makes its choices, and gives the final schedule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge_runtime.dispatch.check import check_schedule
from edge_runtime.dispatch.commitment import Choices, Failure, choose, cost_with
from edge_runtime.dispatch.fewer_choices import with_fewer_choices
from edge_runtime.dispatch.highs_solve import Pieces, solve_exactly
from edge_runtime.dispatch.inputs import IslandInputs, Mask
from edge_runtime.dispatch.island_model import IslandModel, build_model, read_schedule
from edge_runtime.dispatch.osqp_solve import LocalStep
from edge_runtime.dispatch.part import StorePart
from edge_runtime.dispatch.problem import SolverFailure
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.series.horizon import Array

_WEAR_PASSES = 2
_FAVOUR = 0.02  # in base prices, for each kWh and step
_LOYALTY = 5  # in base prices for each kW of a set: more than fuel could save, and less than a reserve is worth


@dataclass(frozen=True, kw_only=True)
class ChoosingTerms:
    """What the run asks of an island's on/off choices, besides a low cost."""

    must_form: Mask | None = None  # the steps in which nothing elsewhere can form the grid
    gap: float = 0.0  # by how much an hour they may miss the best
    highest_price: float = np.inf  # that a trial can show: a load that is worth more would not be shed in it,
    shunned_price: float = 0.0  # so shedding it counts at least this much


class Dispatcher:
    """Solves one island's problem for each target, choice and final schedule that a run asks for.

    Built afresh for each run, so that nothing stale outlives a change of inputs.
    """

    def __init__(self, inputs: IslandInputs, size_kw: float, base_price: float, *, hasty: bool = False) -> None:
        """With `hasty`, as where many MILPs are to come, it chooses among fewer line-ups."""
        self._hasty = hasty
        self._inputs, self._size_kw, self._base_price = inputs, size_kw, base_price
        self.model = build_model(inputs, base_price)
        self._problem = self.model.problem  # narrowed as choices are made
        self.choices: Choices | None = None
        self._for_choosing: IslandModel | None = None
        self._favour = np.zeros(len(self._problem.cost))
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

    def choose(self, imports: Pieces, terms: ChoosingTerms, failures: Sequence[Failure]) -> tuple[Choices, float]:
        """The best on/off choices if imports cost as given, and the cost an hour that they are expected to bring."""
        near = self.step.solution
        committing, model = (_shunning(model, near, terms) for model in (self._committing(), self.model))
        choices = choose(committing, imports, near, must_form=terms.must_form, gap=terms.gap, failures=failures)
        return choices, cost_with(model, choices, imports, near)

    def resume(self, line_up: Mapping[str, Array], imports: Pieces) -> None:
        """Commit to the nearest line-up that the engines' state and the island's reserves allow."""
        model = self._committing()
        cost = model.problem.cost.copy()
        for name, part in model.parts.items():
            if part.running and name in line_up:
                cost[part.running.columns] += _LOYALTY * self._base_price * (1 - 2 * line_up[name])
        self.commit(choose(_at_cost(model, cost), imports, self.step.solution))

    def commit(self, choices: Choices | None) -> None:
        """With None, engines may run in part again. Whatever was forbidden since the last commitment is allowed."""
        if choices is not self.choices or self._forbids:
            self.choices, self._forbids = choices, False
            bounds = choices or self.model.problem
            self._narrow(bounds.low, bounds.high)

    def forbid_burning(self, surplus: Mask, shortage: Mask) -> None:
        """A store that charges and discharges at once would hide a surplus, so its lesser direction is closed.

        It opens again if the store has come to rest, and the price calls for that direction.
        """
        solution, noise_kw, high = self.step.solution, 1e-3 * self._size_kw, self._problem.high.copy()
        charge, discharge = self.model.directions
        for columns, wanted, opposite in ((charge, surplus, discharge), (discharge, shortage, charge)):
            opened = columns[np.resize(wanted, len(columns)) & (solution[opposite] < noise_kw)]
            high[opened] = (self.choices or self.model.problem).high[opened]
        high[self.model.both_ways(solution, noise_kw) & np.resize(surplus, len(high))] = 0
        if not np.array_equal(high, self._problem.high):
            self._forbids = True
            self._narrow(self._problem.low, high)

    def room_for_free_power(self, free: Mask) -> bool:
        """Whether a store could take more in any of the steps in which power costs nothing."""
        solution, high, noise_kw = self.step.solution, self._problem.high, 0.02 * self._size_kw
        room = [
            high[c.columns] - solution[c.columns] > noise_kw for s in self._free_stores for c in (s.charge, s.stored)
        ]
        return bool(room and (np.reshape(room, (-1, 2, len(free))).all(axis=1) & free).any())

    def favour_storing(self, steps: Mask) -> None:
        """Reward the energy held in just those steps. Among equal plans, the rounds stay where that has drawn them."""
        self._favour = np.zeros(len(self._favour))
        for store in self._free_stores:
            self._favour[store.stored.columns] = _FAVOUR * self._base_price * steps / self._inputs.horizon.step_hours
        self._narrow(self._problem.low, self._problem.high)

    @property
    def _free_stores(self) -> list[StorePart]:
        return [part for part in self.model.stores if not part.store.ac_costs_per_kwh[0]]

    @property
    def line_up(self) -> dict[str, Array]:
        running = {name: part.running for name, part in self.model.parts.items() if part.running}
        return {name: switch.value(self.step.solution).round() for name, switch in running.items()}

    def formers(self) -> Mask:
        """The steps in which something here forms the grid or, while its choices are open, could."""
        return self.model.ready_formers | (self._problem.high[self.model.forming_switches] > 0).any(axis=0)

    def schedule(self, imports: Pieces, *, idling: bool = False) -> Schedule:
        """The SCED: every limit met exactly, and checked. OSQP's answers may miss a limit by its tolerance."""
        problem, near = self._problem, self.step.solution
        while True:  # each pass closes at least one direction
            solution = solve_exactly(problem, imports, near)
            if not (forbidden := self.model.both_ways(solution, 1e-6)).any():
                break
            problem = problem.within(problem.low, np.where(forbidden, 0, problem.high))
        schedule = read_schedule(self.model, solution, idling=idling)
        if faults := check_schedule(self._inputs, schedule):
            raise SolverFailure(f"its schedule failed the check: {'; '.join(faults[:3])}")
        return schedule

    def _committing(self) -> IslandModel:
        if self._for_choosing is None:
            model = build_model(self._inputs, self._base_price, self._wear_reference, committing=True)
            self._for_choosing = replace(model, problem=with_fewer_choices(model)) if self._hasty else model
        return self._for_choosing

    def _narrow(self, low: Array, high: Array) -> None:
        self._problem = self.model.problem.within(low, high)
        steps = self._inputs.horizon.steps
        favouring = replace(self._problem, cost=self._problem.cost - self._favour)
        self.step = LocalStep(favouring, steps, self._size_kw, self._base_price, self.step.solution)


def _at_cost(model: IslandModel, cost: Array) -> IslandModel:
    return replace(model, problem=replace(model.problem, cost=cost))


def _shunning(model: IslandModel, near: Array, terms: ChoosingTerms) -> IslandModel:
    cost, columns = model.problem.cost.copy(), model.slack_columns("load", "flexible_energy", "final_charge").ravel()
    columns = columns[(cost[columns] > terms.highest_price) & (near[columns] < 1e-3 * model.problem.high[columns])]
    cost[columns] = np.maximum(cost[columns], terms.shunned_price)
    return _at_cost(model, cost)
