"""What all asset kinds have in common."""

from collections.abc import Sequence
from itertools import pairwise

from edge_runtime.config.windows import Window
from skerry.schema import KeyFault, NonNegative, Positive, Table

Curve = tuple[tuple[NonNegative, NonNegative], ...]


class AssetBase(Table, frozen=True, kw_only=True, tag_field="kind"):
    out_of_service: tuple[Window, ...] = ()

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class Source(AssetBase, frozen=True, kw_only=True):
    """An asset that can feed the island."""

    rated_kw: Positive
    max_reactive_kvar: NonNegative = 0.0
    rated_kva: Positive | None = None

    @property
    def max_kw(self) -> float:
        return min(self.rated_kw, self.rated_kva or self.rated_kw)


def check_rising(key: str, curve: Sequence[tuple[float, float]], what: str) -> None:
    if len(curve) < 2 or any(low[0] >= high[0] for low, high in pairwise(curve)):
        raise KeyFault(key, f"needs two or more points, with {what} rising from each to the next.")
