"""The upper layer's iterations at one node, one to a sweep, and then the price.

The local step is taken on the way up and the global step on the way down. The numbers are those of nodes that all
step at once; the sweep adds only the sum of the residuals, which some node must know if the run is to stop.
"""

from typing import ClassVar

import numpy as np

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.messages import BadMessage, Bases, BoundaryDown, BoundaryUp, Down, pack, unpack
from edge_runtime.coordination.node_network import NodeNetwork
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.paper_method.closing import PaperClosing, Priced
from edge_runtime.paper_method.method import Method
from edge_runtime.paper_method.optimal_flow import ACTIVE, OptimalFlow
from edge_runtime.paper_method.sced import schedule_at_price
from edge_runtime.series.horizon import Array


class Iteration:
    """The middle phase of a run by the paper's method."""

    UP: ClassVar[type] = BoundaryUp
    DOWN: ClassVar[type] = BoundaryDown

    def __init__(self, agent_inputs: AgentInputs, method: Method, bases: Bases, residuals: list[Array]) -> None:
        self._agent_inputs, self._method, self._bases, self._residuals = agent_inputs, method, bases, residuals
        self._place, self._steps = NodeNetwork.of(agent_inputs), agent_inputs.horizon.steps
        self._flow = OptimalFlow(agent_inputs, self._place, bases, method.rho)
        if agent_inputs.warm:
            self._flow.restore(agent_inputs.warm)
        self._begun = False

    def read(self, message: BoundaryUp | BoundaryDown) -> tuple[BoundaryUp | BoundaryDown, Array, Array]:
        if isinstance(message, BoundaryUp):
            squares = unpack(message.residuals, 2, self._steps)
            if (squares < 0).any():
                raise BadMessage("it holds a negative residual")
            return message, unpack(message.values, 4, self._steps), squares
        ended = bool(message.prices)
        return (
            message,
            unpack(message.values, 4 * (not ended), self._steps),
            unpack(message.prices, 2 * ended, self._steps),
        )

    def gather(self, sweep: int, children: dict[str, tuple[BoundaryUp, Array, Array]]) -> BoundaryUp:
        flow, squares = self._flow, np.zeros((2, self._steps))
        flow.hear_children([values for _, values, _ in children.values()])
        if self._begun:
            squares = sum((below for _, _, below in children.values()), flow.step_dual())
            self._residuals.append(np.sqrt(squares))
        self._begun = True
        flow.step_locally()
        return BoundaryUp(self._agent_inputs.run, sweep, pack(flow.for_parent()), pack(squares))

    def decide(self, own: BoundaryUp) -> BoundaryDown:
        tie, method = self._agent_inputs.tie, self._method
        assert tie
        converged = bool(self._residuals) and self._residuals[-1].max() < method.tolerance
        if not converged and len(self._residuals) < method.max_iterations:
            return BoundaryDown(own.run, own.sweep, own.values, b"")
        price = np.where(self._flow.local[ACTIVE] >= 0, tie.buy_price, tie.sell_price)
        return BoundaryDown(own.run, own.sweep, b"", pack(np.array([price, price])))

    def scatter(
        self, received: tuple[BoundaryDown, Array, Array]
    ) -> tuple[dict[str, Down], "Iteration | PaperClosing"]:
        (message, values, prices), agent_inputs, flow = received, self._agent_inputs, self._flow
        if not message.prices:
            flow.step_globally(values)
            return {
                child: BoundaryDown(message.run, message.sweep, pack(flow.for_child(number)), b"")
                for number, child in enumerate(agent_inputs.children)
            }, self
        grid_price, price, bases = prices[0], flow.price(prices[1]), self._bases
        inputs = agent_inputs.island_in_run(float(price.max())) if agent_inputs.has_assets else None
        schedule = schedule_at_price(inputs, price, bases.base_price) if inputs else Schedule({}, [])
        largest = [(float(primal.max()), float(dual.max())) for primal, dual in self._residuals]
        priced = Priced(schedule, grid_price, price, largest, flow.save())
        onward = BoundaryDown(message.run, message.sweep, b"", pack(np.array([grid_price, price])))
        return dict.fromkeys(agent_inputs.children, onward), PaperClosing(
            agent_inputs, self._place, self._method, bases.base_kw, priced
        )
