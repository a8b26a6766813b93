"""One node's share of the ADMM optimal power flow (the paper's section 3.2), in per unit, for all steps at once.

A node owns the global P, Q and l of the line that feeds it, and its own v. Its local variables are copies of those,
of its parent's v, and of each child's P, Q and l; the branch-flow equalities tie them together. Multipliers are
scaled by rho and stay with the copy, so a copy travels with its multiplier added.
"""

from typing import assert_never

import numpy as np
import osqp
from scipy import sparse

from edge_runtime.config.assets import DumpLoad, Engine, FlexibleLoad, Load, Renewable, Storage
from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.branch_flow import Branch
from edge_runtime.coordination.messages import Bases
from edge_runtime.coordination.node_network import NodeNetwork
from edge_runtime.coordination.outcome import WarmStart
from edge_runtime.dispatch.problem import SolverFailure
from edge_runtime.paper_method.cone import project
from edge_runtime.series.horizon import Array

ACTIVE, REACTIVE, CURRENT, VOLTAGE, PARENT_VOLTAGE = range(5)
_OWN = 5  # rows before the children's
_LEAST_WEIGHT = 0.1  # of the base price


def forecast_demand(agent_inputs: AgentInputs) -> Array:
    """Active and reactive load, less what renewables could make: all that the upper layer knows of an island."""
    demand, inputs = np.zeros((2, agent_inputs.horizon.steps)), agent_inputs.inputs
    for name, asset in inputs.island.assets.items() if inputs else ():
        assert inputs
        if isinstance(asset, Renewable):
            demand[0] -= np.clip(inputs.forecast_kw[name], 0, asset.max_kw) * inputs.in_service(name)
        elif isinstance(asset, Load):
            demand += np.outer([1, asset.kvar_per_kw], inputs.forecast_kw[name] * inputs.in_service(name))
        elif isinstance(asset, FlexibleLoad):
            for duty in inputs.duties(name):
                even_kw = duty.energy_kwh * duty.share / duty.share.sum() / agent_inputs.horizon.step_hours
                demand += np.outer([1, asset.kvar_per_kw], even_kw)
        elif not isinstance(asset, Engine | Storage | DumpLoad):
            assert_never(asset)
    return demand


class OptimalFlow:
    """One node's variables and multipliers in the paper's optimal power flow."""

    def __init__(self, agent_inputs: AgentInputs, place: NodeNetwork, bases: Bases, rho: float) -> None:
        self._agent_inputs, self._place, self._rho, self._base_kw = agent_inputs, place, rho, bases.base_kw
        shape = (_OWN + 3 * len(agent_inputs.children), agent_inputs.horizon.steps)
        self.local, self._multipliers, self._global = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        self._earlier_global = self._global.copy()
        self._children: list[Array] = []
        self._copied = np.ones((shape[0], 1))
        self._cost = np.zeros(shape)
        if agent_inputs.tie:
            self._copied[[ACTIVE, REACTIVE, CURRENT, PARENT_VOLTAGE]] = 0
            # Demand is fixed, so any positive price gives the same flows. At a negative one the cone would burn power.
            self._cost[ACTIVE] = np.maximum(abs(agent_inputs.tie.buy_price) / bases.base_price, _LEAST_WEIGHT)
        powers = np.array([1, 1, 2, 0, 0] + [1, 1, 2] * len(agent_inputs.children))[:, None]
        self._units = bases.base_kw**powers
        self._multiplier_units = rho * bases.base_price * bases.base_kw / self._units
        self._solver = self._set_up()

    def for_parent(self) -> Array:
        return np.vstack([self._global[:VOLTAGE], self.local[PARENT_VOLTAGE] + self._multipliers[PARENT_VOLTAGE]])

    def for_child(self, number: int) -> Array:
        rows = slice(_OWN + 3 * number, _OWN + 3 * number + 3)
        return np.vstack([self.local[rows] + self._multipliers[rows], self._global[VOLTAGE]])

    def hear_children(self, children: list[Array]) -> None:
        self._children = children
        for number, values in enumerate(children):
            self._global[_OWN + 3 * number : _OWN + 3 * number + 3] = values[:3]

    def step_dual(self) -> Array:
        """Returns the squared primal and dual residual of each step."""
        gap = (self.local - self._global) * self._copied
        self._multipliers += gap
        moved = self._rho * (self._global - self._earlier_global) * self._copied
        return np.array([(gap**2).sum(axis=0), (moved**2).sum(axis=0)])

    def step_locally(self) -> None:
        self._earlier_global = self._global.copy()
        self._solver.update(q=(self._cost / self._rho - self._copied * (self._global - self._multipliers)).ravel())
        result = self._solver.solve(raise_error=False)
        if not abs(result.x).max() < 1e9:  # with no answer, OSQP gives NaN or 2e9
            raise SolverFailure(f"the local step failed: OSQP reports {result.info.status}")
        self.local = result.x.reshape(self.local.shape).copy()

    def step_globally(self, from_parent: Array) -> None:
        if self._agent_inputs.tie:
            self._global[VOLTAGE] = self._agent_inputs.tie.voltage_pu**2
            return
        own, voltage_copies = self.local[:4] + self._multipliers[:4], 1 + len(self._children)
        voltage = sum((values[3] for values in self._children), own[VOLTAGE]) / voltage_copies
        mean = np.vstack([(own[:VOLTAGE] + from_parent[:3]) / 2, voltage])
        self._global[:4] = project(mean, voltage_copies / 2, self._place.band)
        self._global[PARENT_VOLTAGE] = from_parent[3]

    def price(self, parent_price: Array) -> Array:
        """The loss recursion of section 3.3."""
        if not self._place.branch:
            return parent_price
        resistance = self._place.branch.resistance * self._base_kw
        price: Array = parent_price * (1 + 2 * resistance * self._global[ACTIVE] / self._global[VOLTAGE])
        return price

    def save(self) -> WarmStart:
        arrays = {"global": self._global * self._units, "multipliers": self._multipliers * self._multiplier_units}
        return WarmStart(self._agent_inputs.horizon, arrays)

    def restore(self, warm: WarmStart) -> None:
        """Another method's start, or one for other steps or children, is passed over."""
        if warm.horizon == self._agent_inputs.horizon and np.shape(warm.arrays.get("global", ())) == self._global.shape:
            self._global = warm.arrays["global"] / self._units
            self._multipliers = warm.arrays["multipliers"] / self._multiplier_units

    def _set_up(self) -> osqp.OSQP:
        agent_inputs, place, base_kw = self._agent_inputs, self._place, self._base_kw
        equalities = np.zeros((3, len(self.local)))
        equalities[0, ACTIVE] = equalities[1, REACTIVE] = 1
        equalities[:2, VOLTAGE] = -place.fixed_bid[0, :2, 2] / base_kw  # no-load losses and the cables' charging
        for number, child in enumerate(agent_inputs.children):
            line, first = agent_inputs.cluster.nodes[child].line, _OWN + 3 * number
            assert line
            r, x = _impedance(Branch.of(line), base_kw)
            equalities[:2, first : first + 3] = [[-1, 0, -r], [0, -1, -x]]
        r, x = _impedance(place.branch, base_kw)
        equalities[2, :_OWN] = [2 * r, 2 * x, r * r + x * x, 1, -place.branch.squared_ratio if place.branch else -1]
        steps = agent_inputs.horizon.steps
        demand = (forecast_demand(agent_inputs) + place.fixed_bid[:, :2, 3].T) / base_kw
        sides = np.append(demand, np.zeros(steps))
        solver = osqp.OSQP()
        solver.setup(
            sparse.diags(np.repeat(self._copied, steps), format="csc"),
            self._cost.ravel(),
            sparse.csc_matrix(sparse.kron(equalities, sparse.identity(steps))),
            sides,
            sides,
            verbose=False,
            eps_abs=1e-8,
            eps_rel=1e-8,
            rho=10.0,
            alpha=1.0,  # with equalities alone, over-relaxation only overshoots
            adaptive_rho=False,
            check_termination=3,
        )
        return solver


def _impedance(branch: Branch | None, base_kw: float) -> tuple[float, float]:
    return (branch.resistance * base_kw, branch.reactance * base_kw) if branch else (0.0, 0.0)
