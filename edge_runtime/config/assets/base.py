"""What all asset kinds have in common."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import ClassVar

from edge_runtime.config.windows import Window
from edge_runtime.series.source import Quantity
from skerry.schema import KeyFault, NonNegative, Positive, Table

Curve = tuple[tuple[NonNegative, NonNegative], ...]


class AssetBase(Table, frozen=True, kw_only=True, dict=True, tag_field="kind"):
    """Each kind states these plain facts of itself, so that other code need not ask which kind it is."""

    TEMPLATE: ClassVar[str]  # its shipped PLC profiles are plc-TEMPLATE-modbus and plc-TEMPLATE-opcua
    TAKES_LIMIT: ClassVar[bool] = False  # a command is a ceiling on its power, and not a setpoint
    CAN_FORM_GRID: ClassVar[bool] = False

    out_of_service: tuple[Window, ...] = ()

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def power_range_kw(self) -> tuple[float, float]:
        """The least and the most that it can feed."""
        raise NotImplementedError

    @property
    def series_keys(self) -> Mapping[str, Quantity]:
        """The keys from which its forecast is made; none if it has no forecast."""
        return {}

    @property
    def dearest_cost_per_kwh(self) -> float:
        """The size of what its energy costs. Shedding does not count."""
        return 0.0


class Source(AssetBase, frozen=True, kw_only=True):
    """An asset that can feed the island."""

    rated_kw: Positive
    max_reactive_kvar: NonNegative = 0.0
    rated_kva: Positive | None = None

    @cached_property
    def max_kw(self) -> float:
        return min(self.rated_kw, self.rated_kva or self.rated_kw)

    @cached_property
    def power_range_kw(self) -> tuple[float, float]:
        return 0.0, self.max_kw


def check_rising(key: str, curve: Sequence[tuple[float, float]], what: str) -> None:
    if len(curve) < 2 or any(low[0] >= high[0] for low, high in pairwise(curve)):
        raise KeyFault(key, f"needs two or more points, with {what} rising from each to the next.")
