"""The whole cluster as a linear program for HiGHS, for where the cone relaxation is no real plan.

Tangents stand in for each line's squared current and for quadratic costs. They lie below both, and a chord lies above
the current, so the MILP's bound holds for every valid plan. More tangents are added where an answer lands. Where it
pays to burn power, as at a negative price, a line is held on its latest tangent and a store to one direction.
"""

from dataclasses import replace

import numpy as np

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.node_network import NodeNetwork, opening_price
from edge_runtime.dispatch.inputs import Mask
from edge_runtime.dispatch.island_model import IslandModel
from edge_runtime.dispatch.problem import Index, SolverFailure
from edge_runtime.series.horizon import Array
from edge_runtime.whole_cluster.baselines.branch_and_bound import Incumbent, search
from edge_runtime.whole_cluster.baselines.flow_ranges import flow_ranges
from edge_runtime.whole_cluster.baselines.linear_program import LinearProgram, Term
from edge_runtime.whole_cluster.baselines.loss_polygon import LossPolygon
from edge_runtime.whole_cluster.power_flow import PowerFlow

_MOST_PASSES = 30
_SPREAD = (0.8, 1.0, 1.25)  # first tangents, around the relaxation's active flows
_SETTLED = 2e-6  # of the unit of power: a line's error in its loss
_NOISE_KW = 1e-4


def left_to_sets(agents_inputs: list[AgentInputs], models: dict[str, IslandModel]) -> Mask:
    """The steps in which a set with an on/off choice must run, since nothing else can form the grid."""
    tie = agents_inputs[0].tie
    steps = np.full(agents_inputs[0].horizon.steps, tie is not None and tie.kind == "islanded")
    able = np.zeros(len(steps), bool)
    for model in models.values():
        steps &= ~model.ready_formers
        able |= (model.problem.high[model.forming_switches] > 0).any(axis=0)
    return np.asarray(steps & able)


class CuttingPlanes:
    """An LP of the whole cluster, whose line losses are refined by cuts.

    Islands keep their kW. Lines count in `unit_kw` and its square, and money is in base prices.
    """

    def __init__(
        self, agents_inputs: list[AgentInputs], models: dict[str, IslandModel], flows: PowerFlow, near: dict[str, Array]
    ) -> None:
        self._agents_inputs, self._models, self._program = agents_inputs, models, LinearProgram()
        self._zero, self._money = np.zeros(agents_inputs[0].horizon.steps), opening_price(agents_inputs[0])
        self._unit_kw = max([1.0, *(float(abs(flow).max()) for flow in flows.arriving_kva.values())])
        self._places = {agent_inputs.node: NodeNetwork.of(agent_inputs) for agent_inputs in agents_inputs}
        self._held = self._zero > 0  # the steps in which the MILP's lines keep to their polygons
        self._polygons: dict[str, LossPolygon] = {}
        self._one_way: set[str] = set()  # the islands whose stores have a switch for their direction
        self._curves: list[tuple[Index, Index, Array]] = []  # columns, those of their squares' cost, curvatures
        self._tangents: dict[str, list[Index]] = {agent_inputs.node: [] for agent_inputs in agents_inputs[1:]}
        self._islands = {name: self._add_island(model, near[name]) for name, model in models.items()}
        self._nodes = {agent_inputs.node: self._add_node(agent_inputs) for agent_inputs in agents_inputs}
        self._balances = {agent_inputs.node: self._add_balance(agent_inputs) for agent_inputs in agents_inputs}
        self._keep_grid_formed()
        ranges = flow_ranges(agents_inputs, self._places, models)
        for agent_inputs in agents_inputs[1:]:
            self._add_line(agent_inputs, flows)
            self._add_polygon(agent_inputs.node, ranges[agent_inputs.node] / self._unit_kw, flows)

    def commit(self, gap: float) -> Incumbent:
        """Search the on/off choices. The gap allowed, the objective and its bound are money over the horizon."""
        cost = self._program.cost.copy()
        for name, model in self._models.items():  # with the tie-breaks in, the bound would be none on real costs
            for columns, weights in model.tie_breaks.terms:
                np.subtract.at(cost, self._islands[name][columns], weights / self._money)
        groups = np.arange(len(cost), dtype=float)
        for columns in self._islands.values():  # units are alike only on one island, and in one step
            groups[columns] = columns[0] + np.arange(len(columns)) % len(self._zero)
        for _, squares, _ in self._curves:
            groups[squares] = -1
        money = self._money * self._agents_inputs[0].horizon.step_hours
        found = search(replace(self._program.compile(), cost=cost), self._program.switch_kw, groups, gap / money)
        return replace(found, objective=found.objective * money, bound=found.bound * money)

    def solutions(self, x: Array) -> dict[str, Array]:
        return {name: x[columns] for name, columns in self._islands.items()}

    def tighten(self, x: Array) -> None:
        """Rule out what made this answer of the MILP no real plan: losses too low or too high, and stores that burn.

        A held line's loss is only near the true one, so a later search's bound is none.
        """
        tangents = self._add_tangents(x)
        # Power that one line may not burn, the next would.
        burning = np.any([self._zero > 0, *(excess > _SETTLED for _, excess in tangents.values())], axis=0)
        for name, polygon in self._polygons.items():
            polygon.hold(burning & ~self._held)
            self._program.row_low[np.array(self._tangents[name][1:])[:, burning | self._held]] = -np.inf
        self._held |= burning
        for name, model in self._models.items():
            if name not in self._one_way and model.both_ways(x[self._islands[name]], _NOISE_KW).any():
                self._add_directions(name)

    def fix(self, other: "CuttingPlanes", x: Array) -> None:
        """Take the choices in the answer of a program with the same islands' columns."""
        program = self._program
        for name, chosen in other.solutions(x).items():
            columns = self._islands[name]
            switches = program.switch_kw[columns] > 0
            program.low[columns[switches]] = program.high[columns[switches]] = chosen[switches]
            if name in other._one_way:
                charge, discharge = self._models[name].directions
                idle = np.append(charge[chosen[discharge] > _NOISE_KW], discharge[chosen[charge] > _NOISE_KW])
                program.high[columns[idle]] = program.low[columns[idle]]
        self._held = other._held
        for rows, _ in self._add_tangents(x).values():
            program.row_high[rows[self._held]] = 0

    def refine(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """With the choices fixed. Returns each island's solution and each node's price."""
        program = self._program
        burning = dict.fromkeys(self._polygons, self._held)
        for number in range(2 * _MOST_PASSES):
            try:
                x, duals = program.solve()
            except SolverFailure:
                # Earlier tangents keep a held line's moves small, but its flow may have to go beyond them.
                for name, steps in burning.items():
                    self._release(name, steps)
                x, duals = program.solve()
            settled = self._close_directions(x)
            for earlier in self._tangents.values():
                program.row_high[earlier[-1]] = np.inf
            tangents = self._add_tangents(x)
            for name, (rows, excess) in tangents.items():
                burning[name] = burning[name] | (excess > _SETTLED)
                program.row_high[rows[burning[name]]] = 0
            worst = max((abs(excess).max() for _, excess in tangents.values()), default=0)
            if settled and number >= 3 and (worst < _SETTLED or number >= _MOST_PASSES):
                break
        prices = {name: duals[rows] * self._money for name, rows in self._balances.items()}
        return self.solutions(x), prices

    def _keep_grid_formed(self) -> None:
        if (steps := left_to_sets(self._agents_inputs, self._models)).any():
            switches = [
                self._islands[n][row[steps]] for n, model in self._models.items() for row in model.forming_switches
            ]
            terms = [(columns, 1 / self._program.switch_kw[columns]) for columns in switches]
            self._program.add_rows(terms, np.ones(steps.sum()), np.inf)

    def _release(self, name: str, steps: Mask) -> None:
        """Leave a line only its latest tangent in these steps."""
        earlier = np.array(self._tangents[name][:-1])[:, steps]
        self._program.row_low[earlier], self._program.row_high[earlier] = -np.inf, np.inf
        self._program.low[self._nodes[name][2][steps]] = -np.inf

    def _add_directions(self, name: str) -> None:
        """A switch for each of an island's stores and each step, which opens either charging or discharging."""
        program, directions = self._program, self._islands[name][self._models[name].directions]
        charge, discharge = directions[:, (program.high[directions] > 0).all(axis=0)]
        zero = np.zeros(len(charge))
        charging = program.add_columns(zero, 1.0, switch_kw=1.0)
        program.add_rows([(charge, 1.0), (charging, -program.high[charge])], zero - np.inf, 0)
        program.add_rows(
            [(discharge, 1.0), (charging, program.high[discharge])], zero - np.inf, program.high[discharge]
        )
        self._one_way.add(name)

    def _close_directions(self, x: Array) -> bool:
        """Returns whether every store already keeps to one."""
        both = [own[self._models[name].both_ways(x[own], _NOISE_KW)] for name, own in self._islands.items()]
        for columns in both:
            self._program.high[columns] = 0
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
        self._program.add_rows([(squares, 1.0), (columns, -curvature * at_kw)], -curvature * at_kw**2 / 2, np.inf)

    def _touch_cone(self, name: str, active: Array, reactive: Array, voltage: Array) -> Index:
        slopes = (-2 * active / voltage, -2 * reactive / voltage, 1.0, (active**2 + reactive**2) / voltage**2)
        self._tangents[name].append(
            self._program.add_rows(zip(self._nodes[name], slopes, strict=True), self._zero, np.inf)
        )
        return self._tangents[name][-1]

    def _add_island(self, model: IslandModel, near: Array) -> Index:
        problem = model.problem
        columns = self._program.add_columns(problem.low, problem.high, problem.cost / self._money, problem.switch_kw)
        rows = self._program.add_rows([], problem.row_low, problem.row_high)
        self._program.entries.append((rows[problem.rows], columns[problem.columns], problem.weights))
        curved = np.flatnonzero(problem.curvature)
        curve = (
            columns[curved],
            self._program.add_columns(np.zeros(len(curved)), np.inf, 1.0),
            problem.curvature[curved] / self._money,
        )
        for at_kw in (near[curved], *np.outer([0.25, 0.5, 0.75, 1], problem.high[curved])):
            self._touch_curve(*curve, at_kw)
        self._curves.append(curve)
        return columns

    def _add_node(self, agent_inputs: AgentInputs) -> list[Index]:
        """Columns of the arriving P and Q, the line's squared current, and the squared voltage."""
        zero, tie, place = self._zero, agent_inputs.tie, self._places[agent_inputs.node]
        active = self._program.add_columns(zero - np.inf, np.inf)
        if not tie:
            assert place.branch
            current = self._program.add_columns(zero, (place.branch.rating_kva / self._unit_kw) ** 2)
            return [
                active,
                self._program.add_columns(zero - np.inf, np.inf),
                current,
                self._program.add_columns(zero + place.band[0], place.band[1]),
            ]
        bought = self._program.add_columns(zero, tie.max_import_kw, tie.buy_price / self._money)
        sold = self._program.add_columns(zero, -tie.min_import_kw, -tie.sell_price / self._money)
        self._program.add_rows([(active, self._unit_kw), (bought, -1.0), (sold, 1.0)], zero, 0)
        if peak := tie.peak:
            rises = self._program.add_columns(
                np.zeros(len(peak.spans)), np.inf, peak.price_per_kw / peak.step_hours / self._money
            )
            self._program.add_rows([(rises[peak.months - peak.months[0]], 1.0), (bought, -1.0)], -peak.paid_kw, np.inf)
        supplied = any(model.inputs.island.supplies_reactive for model in self._models.values())
        reach = 0.0 if tie.kind == "islanded" and supplied else np.inf
        voltage = self._program.add_columns(tie.voltage_pu**2, tie.voltage_pu**2)
        return [active, self._program.add_columns(zero - reach, reach), self._program.add_columns(zero, 0), voltage]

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
            rows.append(self._program.add_rows(terms, self._zero, 0))
        return rows[0]

    def _add_line(self, agent_inputs: AgentInputs, flows: PowerFlow) -> None:
        name, branch = agent_inputs.node, self._places[agent_inputs.node].branch
        assert branch and agent_inputs.parent
        r, x = branch.resistance * self._unit_kw, branch.reactance * self._unit_kw
        drop = zip(self._nodes[name], (2 * r, 2 * x, r * r + x * x, 1.0), strict=True)
        self._program.add_rows([*drop, (self._nodes[agent_inputs.parent][3], -branch.squared_ratio)], self._zero, 0)
        arriving = flows.arriving_kva[name] / self._unit_kw
        for factor in _SPREAD:
            self._touch_cone(name, arriving.real * factor, arriving.imag, flows.voltage_pu[name] ** 2)

    def _add_polygon(self, name: str, ranges: Array, flows: PowerFlow) -> None:
        band, usual = self._places[name].band, flows.voltage_pu[name] ** 2
        self._polygons[name] = polygon = LossPolygon(self._program, self._nodes[name], ranges, band, usual)
        self._tangents[name].insert(0, polygon.floor)
