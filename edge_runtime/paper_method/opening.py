"""The first sweep agrees on the per-unit bases, which the paper does not give: the cluster's size and the tariff's."""

from typing import ClassVar

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.messages import Bases, Down, Extent
from edge_runtime.coordination.node_network import island_size_kw, opening_price
from edge_runtime.paper_method.iteration import Iteration
from edge_runtime.paper_method.method import Method
from edge_runtime.series.horizon import Array
from skerry.errors import SkerryError

NEEDS_GRID = "the published method derives every price from the grid's tariff, and there is no grid"


class PaperOpening:
    UP: ClassVar[type] = Extent
    DOWN: ClassVar[type] = Bases

    def __init__(self, agent_inputs: AgentInputs, method: Method, residuals: list[Array]) -> None:
        self._agent_inputs, self._method, self._residuals = agent_inputs, method, residuals

    def read(self, message: Extent | Bases) -> Extent | Bases:
        return message

    def gather(self, sweep: int, children: dict[str, Extent]) -> Extent:
        own_kw = island_size_kw(self._agent_inputs.inputs) if self._agent_inputs.inputs else 0.0
        return Extent(self._agent_inputs.run, sweep, own_kw + sum(child.size_kw for child in children.values()))

    def decide(self, own: Extent) -> Bases:
        if not self._agent_inputs.tie or self._agent_inputs.tie.kind != "grid":
            raise SkerryError(NEEDS_GRID)
        return Bases(own.run, own.sweep, opening_price(self._agent_inputs), own.size_kw or 1.0)

    def scatter(self, received: Bases) -> tuple[dict[str, Down], Iteration]:
        following = Iteration(self._agent_inputs, self._method, received, self._residuals)
        return dict.fromkeys(self._agent_inputs.children, received), following
