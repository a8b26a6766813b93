"""Loads: those that follow a forecast, those that can be moved in time, and those that take a surplus."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar

from msgspec import Meta

from edge_runtime.config.assets.base import AssetBase
from edge_runtime.config.windows import Window
from edge_runtime.series.source import Quantity, SeriesValue
from skerry.schema import Efficiency, Fraction, KeyFault, NonNegative, Positive


class Consumer(AssetBase, frozen=True, kw_only=True):
    """An asset that only draws."""

    TEMPLATE: ClassVar[str] = "load"
    TAKES_LIMIT: ClassVar[bool] = True

    power_factor: Efficiency = 1.0
    power_factor_leading: bool = False  # it gives reactive power as it draws active
    shed_cost_per_kwh: NonNegative | None = None  # None: shed only when nothing else helps
    shed_on_price: bool = False  # on a live grid too, wherever the price is above shed_cost_per_kwh
    priority: Annotated[int, Meta(ge=1, le=9)] | None = None  # 1 is shed last

    @property
    def kvar_per_kw(self) -> float:
        return math.tan(math.acos(self.power_factor)) * (-1 if self.power_factor_leading else 1)


class Load(Consumer, frozen=True, kw_only=True, tag="load"):
    power_kw: SeriesValue
    critical_fraction: Fraction = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.power_kw, float) and self.power_kw < 0:
            raise KeyFault("power_kw", f"is {self.power_kw:g}, but a load is typed as a positive number.")

    @property
    def power_range_kw(self) -> tuple[float, float]:
        return -math.inf, 0.0

    @property
    def series_keys(self) -> Mapping[str, Quantity]:
        return {"power_kw": "power"}


class FlexibleLoad(Consumer, frozen=True, kw_only=True, tag="flexible_load"):
    """Needs `energy_kwh` within each occurrence of its window."""

    rated_kw: Positive
    energy_kwh: NonNegative
    window: Window = Window(start="00:00", end="24:00")

    @property
    def power_range_kw(self) -> tuple[float, float]:
        return -self.rated_kw, 0.0


class DumpLoad(AssetBase, frozen=True, kw_only=True, tag="dump_load"):
    """A resistor bank or a heater. It takes only a surplus, and is owed nothing."""

    TEMPLATE: ClassVar[str] = "load"
    TAKES_LIMIT: ClassVar[bool] = True

    rated_kw: Positive
    value_per_kwh: NonNegative = 0.0

    @property
    def power_range_kw(self) -> tuple[float, float]:
        return -self.rated_kw, 0.0
