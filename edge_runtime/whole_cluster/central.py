"""The whole cluster as one cone program, for Clarabel: the yardstick that negotiated plans are held against.

It takes each island's model as the agents do, but states the network by the cone relaxation and keeps its limits
hard. Its cost is a lower bound on any valid plan's, and the optimum itself where `exact` holds.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from edge_runtime.coordination.agent_inputs import AgentInputs, islands_in_run
from edge_runtime.coordination.node_network import NodeNetwork, island_size_kw, opening_price
from edge_runtime.dispatch.island_model import IslandModel, build_model
from edge_runtime.dispatch.problem import Index, Reduced, SolverFailure, reduce
from edge_runtime.series.horizon import Array
from skerry.errors import SkerryError

USE_ADMM = "The central solve lets no network limit give way; the default strategy, admm, does, and names it."


@dataclass(frozen=True)
class CentralSolve:
    objective: float  # money over the horizon, with the penalties of any limit that gave way
    exact: bool  # no line or store burns power that does not exist, and no engine is partly on
    prices: dict[str, Array]
    models: dict[str, IslandModel]
    solutions: dict[str, Array]  # by island, for its model


class _Rows:
    """Rows of `weights · x + slack = limit`, all of one kind of cone."""

    def __init__(self) -> None:
        self.entries: list[tuple[Index, Index, Array]] = []
        self.limits: list[Array] = []
        self.count = 0

    def add(self, limit: Array, *terms: tuple[Index, float]) -> Index:
        rows = self.count + np.arange(len(limit))
        self.entries += [(rows, columns, np.full(len(rows), weight)) for columns, weight in terms]
        self.limits.append(limit)
        self.count += len(rows)
        return rows

    def add_chosen(self, chosen: Any, limit: Array, entries: tuple[Index, Index, Array], sign: float) -> None:
        rows, columns, weights = entries
        kept = chosen[rows]
        self.entries.append((self.count + (np.cumsum(chosen) - 1)[rows[kept]], columns[kept], sign * weights[kept]))
        self.add(sign * limit[chosen])

    def matrix(self, width: int) -> sparse.csr_matrix:
        if not self.entries:
            return sparse.csr_matrix((0, width))
        rows, columns, weights = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        return sparse.csr_matrix((weights, (rows, columns)), (self.count, width))


class _Program:
    """The cone program's columns, rows and costs. Power is in `unit_kw`, and money in base prices."""

    def __init__(self, steps: int, unit_kw: float, base_price: float) -> None:
        self.steps, self.unit_kw, self.base_price = steps, unit_kw, base_price
        self.equal, self.at_most, self.cones = _Rows(), _Rows(), [_Rows() for _ in range(4)]
        self.costs: list[Array] = []
        self.curvatures: list[Array] = []
        self.width = 0
        self.zero = np.zeros(steps)

    def columns(self, cost: Array, curvature: Array | None = None) -> Index:
        self.costs.append(cost / self.base_price)
        self.curvatures.append(0 * cost if curvature is None else curvature * self.unit_kw / self.base_price)
        self.width += len(cost)
        return np.arange(self.width - len(cost), self.width)

    def between(self, low: Array, high: Array, entries: tuple[Index, Index, Array]) -> None:
        self.equal.add_chosen(low == high, high, entries, 1)
        self.at_most.add_chosen((low < high) & np.isfinite(high), high, entries, 1)
        self.at_most.add_chosen((low < high) & np.isfinite(low), low, entries, -1)

    def bound(self, columns: Index, low: Array, high: Array) -> None:
        self.between(low, high, (np.arange(len(columns)), columns, np.ones(len(columns))))

    def add_island(self, reduced: Reduced) -> Index:
        small = reduced.problem
        columns = self.columns(small.cost, small.curvature)
        self.bound(columns, small.low / self.unit_kw, small.high / self.unit_kw)
        entries = (small.rows, columns[small.columns], small.weights)
        self.between(small.row_low / self.unit_kw, small.row_high / self.unit_kw, entries)
        return columns

    def solve(self) -> tuple[Array, Array]:
        try:
            import clarabel
        except ImportError:
            raise SkerryError("The central solve needs Clarabel: install Skerry with its extra, `study`.") from None
        count = self.cones[0].count
        by_cone = np.arange(4 * count).reshape(4, count).T.ravel()
        cones = sparse.vstack([rows.matrix(self.width) for rows in self.cones], "csr")[by_cone]
        program = (
            sparse.diags(np.concatenate(self.curvatures), format="csc"),
            np.concatenate(self.costs),
            sparse.vstack([self.equal.matrix(self.width), self.at_most.matrix(self.width), cones], "csc"),
            np.concatenate([*self.equal.limits, *self.at_most.limits, np.zeros(4 * count)]),
            [clarabel.ZeroConeT(self.equal.count), clarabel.NonnegativeConeT(self.at_most.count)]
            + [clarabel.SecondOrderConeT(4)] * count,
        )
        for step_fraction in (0.99, 0.9, 0.7):  # where it stalls near a cone's edge, shorter steps get through
            settings = clarabel.DefaultSettings()
            settings.verbose, settings.max_step_fraction = False, step_fraction
            result = clarabel.DefaultSolver(*program, settings).solve()
            if str(result.status) in ("Solved", "AlmostSolved"):
                return np.array(result.x), np.array(result.z)
        if "PrimalInfeasible" in str(result.status):
            raise SolverFailure(f"No plan balances within every limit of the network. {USE_ADMM}")
        raise SolverFailure(f"The central solve failed: Clarabel reports {result.status}.")


def solve_centrally(agents_inputs: list[AgentInputs]) -> CentralSolve:
    """`briefs` come parents first, as `briefs_for` gives them."""
    steps, hours, tie = agents_inputs[0].horizon.steps, agents_inputs[0].horizon.step_hours, agents_inputs[0].tie
    assert tie
    islands = islands_in_run(agents_inputs)
    unit_kw = float(np.mean([island_size_kw(inputs) for inputs in islands.values()])) or 100.0
    program = _Program(steps, unit_kw, opening_price(agents_inputs[0]))
    models = {name: build_model(inputs, program.base_price) for name, inputs in islands.items()}
    reduced = {name: reduce(model.problem, keep=2 * steps) for name, model in models.items()}
    columns = {name: program.add_island(island) for name, island in reduced.items()}
    network = _Network(program, agents_inputs, columns)
    x, duals = program.solve()
    solutions = {name: island.expand(x[columns[name]] * unit_kw) for name, island in reduced.items()}
    objective = sum(models[name].cost_per_hour(solution) for name, solution in solutions.items())
    objective += unit_kw * float(tie.buy_price @ x[network.bought] - tie.sell_price @ x[network.sold])
    objective += tie.peak.bill(unit_kw * x[network.bought]) / hours if tie.peak else 0.0
    exact = network.is_tight(x) and all(_is_real(models[name], s, 1e-3 * unit_kw) for name, s in solutions.items())
    prices = {name: duals[rows] * program.base_price for name, rows in network.balances.items()}
    return CentralSolve(objective * hours, exact, prices, models, solutions)


def _is_real(model: IslandModel, solution: Array, noise_kw: float) -> bool:
    switch_kw = model.problem.switch_kw
    partly_on = (switch_kw > 0) & (np.minimum(solution, switch_kw - solution) > 1e-3 * switch_kw)
    return not (
        partly_on.any() or model.both_ways(solution, noise_kw).any() or any(s.store.wear_beta for s in model.stores)
    )


class _Network:
    """The branch-flow model. Each node has the arriving flow, its line's squared current, and its squared voltage."""

    def __init__(self, program: _Program, agents_inputs: list[AgentInputs], islands: dict[str, Index]) -> None:
        self._program, zero, unit_kw, tie = program, program.zero, program.unit_kw, agents_inputs[0].tie
        assert tie
        self._places = {agent_inputs.node: NodeNetwork.of(agent_inputs) for agent_inputs in agents_inputs}
        # A line's current is counted in the size of its subtree, or the cones near a large root lose all accuracy.
        self._sizes: dict[str, float] = {}
        for agent_inputs in reversed(agents_inputs):
            own = island_size_kw(agent_inputs.inputs) / unit_kw if agent_inputs.inputs else 0
            self._sizes[agent_inputs.node] = max(own + sum(self._sizes[child] for child in agent_inputs.children), 0.01)
        self._nodes = {agent_inputs.node: [program.columns(zero) for _ in range(4)] for agent_inputs in agents_inputs}
        self.bought, self.sold = program.columns(tie.buy_price), program.columns(-tie.sell_price)
        self.balances = {
            agent_inputs.node: self._balance(agent_inputs, islands.get(agent_inputs.node))
            for agent_inputs in agents_inputs
        }
        for agent_inputs in agents_inputs[1:]:
            self._line(agent_inputs)
        active, reactive, current, voltage = self._nodes[agents_inputs[0].node]
        program.equal.add(zero, (active, 1), (self.bought, -1), (self.sold, 1))
        program.equal.add(tie.voltage_pu**2, (voltage, 1))
        program.equal.add(zero, (current, 1))
        program.bound(self.bought, zero, tie.max_import_kw / unit_kw)
        program.bound(self.sold, zero, -tie.min_import_kw / unit_kw)
        if peak := tie.peak:
            rises = program.columns(np.full(len(peak.spans), peak.price_per_kw / peak.step_hours))
            program.at_most.add(np.zeros(len(rises)), (rises, -1))
            program.at_most.add(peak.paid_kw / unit_kw, (self.bought, 1), (rises[peak.months - peak.months[0]], -1))
        if tie.kind == "islanded" and any(
            agent_inputs.inputs and agent_inputs.inputs.island.supplies_reactive for agent_inputs in agents_inputs
        ):
            program.equal.add(zero, (reactive, 1))

    def _balance(self, agent_inputs: AgentInputs, island: Index | None) -> Index:
        """Returns the rows of active power, whose duals are the prices."""
        program, own, rows = self._program, self._nodes[agent_inputs.node], []
        for part in (0, 1):
            terms = [
                (own[part], -1.0),
                (own[3], self._places[agent_inputs.node].fixed_bid[0, part, 2] / program.unit_kw),
            ]
            if island is not None:
                terms.append((island[part * program.steps : (part + 1) * program.steps], 1.0))
            for child in agent_inputs.children:
                branch, below = self._places[child].branch, self._nodes[child]
                assert branch
                loss = (branch.resistance, branch.reactance)[part] * program.unit_kw * self._sizes[child] ** 2
                terms += [(below[part], 1.0), (below[2], loss)]
            rows.append(program.equal.add(program.zero, *terms))
        return rows[0]

    def _line(self, agent_inputs: AgentInputs) -> None:
        program, place, zero = self._program, self._places[agent_inputs.node], self._program.zero
        assert place.branch and agent_inputs.parent
        r, x = place.branch.resistance * program.unit_kw, place.branch.reactance * program.unit_kw
        (active, reactive, current, voltage), size = self._nodes[agent_inputs.node], self._sizes[agent_inputs.node]
        drop = (active, 2 * r), (reactive, 2 * x), (current, (r * r + x * x) * size**2)
        program.equal.add(zero, (self._nodes[agent_inputs.parent][3], -place.branch.squared_ratio), (voltage, 1), *drop)
        program.bound(voltage, zero + place.band[0], zero + place.band[1])
        program.bound(current, zero - np.inf, zero + (place.branch.rating_kva / program.unit_kw / size) ** 2)
        # P² + Q² <= v·l, as a cone.
        program.cones[0].add(zero, (voltage, -1), (current, -1))
        program.cones[1].add(zero, (voltage, -1), (current, 1))
        program.cones[2].add(zero, (active, -2 / size))
        program.cones[3].add(zero, (reactive, -2 / size))

    def is_tight(self, x: Array) -> bool:
        for name, (active, reactive, current, voltage) in self._nodes.items():
            if branch := self._places[name].branch:
                phantom = x[current] * self._sizes[name] ** 2 - (x[active] ** 2 + x[reactive] ** 2) / x[voltage]
                if (phantom * np.hypot(branch.resistance, branch.reactance) * self._program.unit_kw).max() > 1e-4:
                    return False
        return True
