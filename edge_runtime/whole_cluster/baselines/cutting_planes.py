"""The whole cluster as a linear program for HiGHS, for where the cone relaxation is no real plan.

Tangents stand in for each line's squared current and for quadratic costs. They lie below both, so the MILP's bound
holds for every valid plan. With the on/off choices fixed, more tangents are added where the answer lands. Where it
pays to burn power, as at a negative price, a line is held on its latest tangent and a store to one direction.
"""

from collections.abc import Iterable

import numpy as np
from scipy import optimize, sparse

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.node_network import NodeNetwork, opening_price
from edge_runtime.dispatch.island_model import IslandModel
from edge_runtime.dispatch.problem import Index, SolverFailure
from edge_runtime.series.horizon import Array
from edge_runtime.whole_cluster.power_flow import PowerFlow

TIME_LIMIT_S = 20.0
_GAP, _NODE_LIMIT, _MOST_PASSES = 2e-4, 3000, 30
_SPREAD = (-1.0, 0.0, 0.5, 0.8, 1.0, 1.25, 2.0)  # first tangents, around the relaxation's active flows
_SETTLED = 2e-6  # of the unit of power: a line's error in its loss

Term = tuple[Index, Array | float]


class _Rows:
    def __init__(self) -> None:
        self.entries: list[tuple[Index, Index, Array]] = []
        self.low, self.high = np.empty(0), np.empty(0)

    def add(self, terms: Iterable[Term], low: Array, high: Array | float) -> Index:
        rows = len(self.low) + np.arange(len(low))
        self.entries += [(rows, columns, np.zeros(len(low)) + weights) for columns, weights in terms]
        self.low, self.high = np.append(self.low, low), np.append(self.high, np.zeros(len(low)) + high)
        return rows

    def matrix(self, width: int) -> sparse.csr_matrix:
        rows, columns, weights = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        return sparse.csr_matrix((weights, (rows, columns)), (len(self.low), width))


class CuttingPlanes:
    """An LP of the whole cluster, whose line losses are refined by cuts.

    Islands keep their kW. Lines count in `unit_kw` and its square, and money is in base prices.
    """

    def __init__(
        self, agents_inputs: list[AgentInputs], models: dict[str, IslandModel], flows: PowerFlow, near: dict[str, Array]
    ) -> None:
        self._agents_inputs, self._models, self._rows = agents_inputs, models, _Rows()
        self._zero, self._money = np.zeros(agents_inputs[0].horizon.steps), opening_price(agents_inputs[0])
        self._unit_kw = max([1.0, *(float(abs(flow).max()) for flow in flows.arriving_kva.values())])
        self._places = {agent_inputs.node: NodeNetwork.of(agent_inputs) for agent_inputs in agents_inputs}
        self._low, self._high, self._cost, self._switch_kw = (np.empty(0) for _ in range(4))
        self._curves: list[tuple[Index, Index, Array]] = []  # columns, those of their squares' cost, curvatures
        self._tangents: dict[str, list[Index]] = {agent_inputs.node: [] for agent_inputs in agents_inputs}
        self._islands = {name: self._add_island(model, near[name]) for name, model in models.items()}
        self._nodes = {agent_inputs.node: self._add_node(agent_inputs) for agent_inputs in agents_inputs}
        self._balances = {agent_inputs.node: self._add_balance(agent_inputs) for agent_inputs in agents_inputs}
        for agent_inputs in agents_inputs[1:]:
            self._add_line(agent_inputs, flows)

    def commit(self) -> float:
        """Fix the on/off choices. Returns a bound on the objective over the horizon."""
        switches = (self._switch_kw > 0) & (self._low < self._high)
        if not switches.any():
            return -np.inf
        unit = np.where(switches, self._switch_kw, 1.0)
        cost = self._cost.copy()
        for name, model in self._models.items():  # with the tie-breaks in, the bound would be none on real costs
            for columns, weights in model.tie_breaks.terms:
                np.subtract.at(cost, self._islands[name][columns], weights / self._money)
        result = optimize.milp(
            cost * unit,
            integrality=switches,
            bounds=optimize.Bounds(self._low / unit, self._high / unit),
            constraints=(self._rows.matrix(len(unit)) @ sparse.diags(unit), self._rows.low, self._rows.high),
            options={"time_limit": TIME_LIMIT_S, "mip_rel_gap": _GAP, "node_limit": _NODE_LIMIT},
        )
        if result.x is None:
            raise SolverFailure(f"The central solve found no commitment. HiGHS reports: {result.message}")
        self._low[switches] = self._high[switches] = (result.x.round() * unit)[switches]
        self._add_tangents(result.x * unit)
        return float(result.mip_dual_bound * self._money * self._agents_inputs[0].horizon.step_hours)

    def refine(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """Returns each island's solution and each node's price."""
        burning = {agent_inputs.node: self._zero > 0 for agent_inputs in self._agents_inputs[1:]}
        tangents: dict[str, tuple[Index, Array]] = {}
        for number in range(2 * _MOST_PASSES):
            try:
                x, duals = self._solve()
            except SolverFailure:
                # Earlier tangents keep a held line's moves small, but its flow may have to go beyond them.
                for name, steps in burning.items():
                    self._rows.low[np.array(self._tangents[name][:-1])[:, steps]] = -np.inf
                    self._low[self._nodes[name][2][steps]] = -np.inf
                x, duals = self._solve()
            settled = self._close_directions(x)
            for rows, _ in tangents.values():
                self._rows.high[rows] = np.inf
            tangents = self._add_tangents(x)
            for name, (rows, excess) in tangents.items():
                burning[name] = burning[name] | (excess > _SETTLED)
                self._rows.high[rows[burning[name]]] = 0
            worst = max((abs(excess).max() for _, excess in tangents.values()), default=0)
            if settled and number >= 3 and (worst < _SETTLED or number >= _MOST_PASSES):
                break
        prices = {name: duals[rows] * self._money for name, rows in self._balances.items()}
        return {name: x[columns] for name, columns in self._islands.items()}, prices

    def _solve(self) -> tuple[Array, Array]:
        matrix, low, high = self._rows.matrix(len(self._low)), self._rows.low, self._rows.high
        equal = low == high
        above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
        result = optimize.linprog(
            self._cost,
            sparse.vstack([matrix[below], -matrix[above]]),
            np.append(high[below], -low[above]),
            matrix[equal],
            low[equal],
            np.column_stack([self._low, self._high]),
        )
        if not result.success:
            raise SolverFailure(f"The central solve found no valid plan. HiGHS reports: {result.message}")
        duals = np.zeros(len(low))
        duals[equal] = result.eqlin.marginals
        return result.x.clip(self._low, self._high), duals

    def _close_directions(self, x: Array) -> bool:
        """Returns whether every store already keeps to one."""
        both = [own[self._models[name].both_ways(x[own], 1e-4)] for name, own in self._islands.items()]
        for columns in both:
            self._high[columns] = 0
        return not any(map(len, both))

    def _add_tangents(self, x: Array) -> dict[str, tuple[Index, Array]]:
        """Returns each line's new rows, and by how much its loss exceeds the true one."""
        for columns, squares, curvature in self._curves:
            self._touch_curve(columns, squares, curvature, x[columns])
        tangents = {}
        for name, parts in self._nodes.items():
            if branch := self._places[name].branch:
                active, reactive, current, voltage = (x[part] for part in parts)
                excess = (current - (active**2 + reactive**2) / voltage) * np.hypot(branch.resistance, branch.reactance)
                tangents[name] = self._touch_cone(name, active, reactive, voltage), excess * self._unit_kw
        return tangents

    def _touch_curve(self, columns: Index, squares: Index, curvature: Array, at_kw: Array) -> None:
        self._rows.add([(squares, 1.0), (columns, -curvature * at_kw)], -curvature * at_kw**2 / 2, np.inf)

    def _touch_cone(self, name: str, active: Array, reactive: Array, voltage: Array) -> Index:
        slopes = (-2 * active / voltage, -2 * reactive / voltage, 1.0, (active**2 + reactive**2) / voltage**2)
        self._tangents[name].append(self._rows.add(zip(self._nodes[name], slopes, strict=True), self._zero, np.inf))
        return self._tangents[name][-1]

    def _columns(
        self, low: Array, high: Array | float, cost: Array | float = 0.0, switch_kw: Array | float = 0.0
    ) -> Index:
        zero = np.zeros(len(low))
        self._low, self._high = np.append(self._low, low), np.append(self._high, zero + high)
        self._cost, self._switch_kw = np.append(self._cost, zero + cost), np.append(self._switch_kw, zero + switch_kw)
        return np.arange(len(self._low) - len(low), len(self._low))

    def _add_island(self, model: IslandModel, near: Array) -> Index:
        problem = model.problem
        columns = self._columns(problem.low, problem.high, problem.cost / self._money, problem.switch_kw)
        rows = self._rows.add([], problem.row_low, problem.row_high)
        self._rows.entries.append((rows[problem.rows], columns[problem.columns], problem.weights))
        curved = np.flatnonzero(problem.curvature)
        curve = (
            columns[curved],
            self._columns(np.zeros(len(curved)), np.inf, 1.0),
            problem.curvature[curved] / self._money,
        )
        for at_kw in (near[curved], *np.outer([0.25, 0.5, 0.75, 1], problem.high[curved])):
            self._touch_curve(*curve, at_kw)
        self._curves.append(curve)
        return columns

    def _add_node(self, agent_inputs: AgentInputs) -> list[Index]:
        """Columns of the arriving P and Q, the line's squared current, and the squared voltage."""
        zero, tie, place = self._zero, agent_inputs.tie, self._places[agent_inputs.node]
        active = self._columns(zero - np.inf, np.inf)
        if not tie:
            assert place.branch
            current = self._columns(zero, (place.branch.rating_kva / self._unit_kw) ** 2)
            return [
                active,
                self._columns(zero - np.inf, np.inf),
                current,
                self._columns(zero + place.band[0], place.band[1]),
            ]
        bought = self._columns(zero, tie.max_import_kw, tie.buy_price / self._money)
        sold = self._columns(zero, -tie.min_import_kw, -tie.sell_price / self._money)
        self._rows.add([(active, self._unit_kw), (bought, -1.0), (sold, 1.0)], zero, 0)
        if peak := tie.peak:
            rises = self._columns(np.zeros(len(peak.spans)), np.inf, peak.price_per_kw / peak.step_hours / self._money)
            self._rows.add([(rises[peak.months - peak.months[0]], 1.0), (bought, -1.0)], -peak.paid_kw, np.inf)
        reach = np.inf if tie.kind == "grid" else 0.0
        voltage = self._columns(tie.voltage_pu**2, tie.voltage_pu**2)
        return [active, self._columns(zero - reach, reach), self._columns(zero, 0), voltage]

    def _add_balance(self, agent_inputs: AgentInputs) -> Index:
        """Returns the rows of active power, whose duals are the prices."""
        own, unit_kw, steps, rows = self._nodes[agent_inputs.node], self._unit_kw, len(self._zero), []
        for part in (0, 1):
            terms: list[Term] = [(own[part], unit_kw), (own[3], -self._places[agent_inputs.node].fixed_bid[0, part, 2])]
            if agent_inputs.node in self._islands:
                terms.append((self._islands[agent_inputs.node][part * steps : (part + 1) * steps], -1.0))
            for child in agent_inputs.children:
                branch, below = self._places[child].branch, self._nodes[child]
                assert branch
                terms += [
                    (below[part], -unit_kw),
                    (below[2], -(branch.resistance, branch.reactance)[part] * unit_kw**2),
                ]
            rows.append(self._rows.add(terms, self._zero, 0))
        return rows[0]

    def _add_line(self, agent_inputs: AgentInputs, flows: PowerFlow) -> None:
        name, branch = agent_inputs.node, self._places[agent_inputs.node].branch
        assert branch and agent_inputs.parent
        r, x = branch.resistance * self._unit_kw, branch.reactance * self._unit_kw
        drop = zip(self._nodes[name], (2 * r, 2 * x, r * r + x * x, 1.0), strict=True)
        self._rows.add([*drop, (self._nodes[agent_inputs.parent][3], -branch.squared_ratio)], self._zero, 0)
        arriving = flows.arriving_kva[name] / self._unit_kw
        for factor in _SPREAD:
            self._touch_cone(name, arriving.real * factor, arriving.imag, flows.voltage_pu[name] ** 2)
