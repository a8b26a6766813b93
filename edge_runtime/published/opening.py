"""The first sweep agrees on the per-unit bases, which the paper does not give: the cluster's size and the tariff's."""

from typing import ClassVar

from edge_runtime.coordination.brief import Brief
from edge_runtime.coordination.messages import Bases, Down, Extent
from edge_runtime.coordination.place import island_size_kw, opening_price
from edge_runtime.published.iteration import Iteration
from edge_runtime.published.method import Method
from edge_runtime.series.horizon import Array
from skerry.errors import SkerryError

NEEDS_GRID = "the published method derives every price from the grid's tariff, and there is no grid"


class Opening:
    UP: ClassVar[type] = Extent
    DOWN: ClassVar[type] = Bases

    def __init__(self, brief: Brief, method: Method, residuals: list[Array]) -> None:
        self._brief, self._method, self._residuals = brief, method, residuals

    def read(self, message: Extent | Bases) -> Extent | Bases:
        return message

    def gather(self, sweep: int, children: dict[str, Extent]) -> Extent:
        own_kw = island_size_kw(self._brief.inputs) if self._brief.inputs else 0.0
        return Extent(self._brief.run, sweep, own_kw + sum(child.size_kw for child in children.values()))

    def decide(self, own: Extent) -> Bases:
        if not self._brief.tie or self._brief.tie.kind != "grid":
            raise SkerryError(NEEDS_GRID)
        return Bases(own.run, own.sweep, opening_price(self._brief), own.size_kw or 1.0)

    def scatter(self, received: Bases) -> tuple[dict[str, Down], Iteration]:
        following = Iteration(self._brief, self._method, received, self._residuals)
        return dict.fromkeys(self._brief.children, received), following
