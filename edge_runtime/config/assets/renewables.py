"""PV, wind, wave and run-of-river hydro: what each can make in given weather, and at what cost."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta

from edge_runtime.config.assets.base import Curve, Source, check_rising
from edge_runtime.series.horizon import Array
from edge_runtime.series.source import Quantity, SeriesValue
from skerry.schema import Efficiency, Fraction, KeyFault, NonNegative, Positive, Table


class Lcoe(Table, frozen=True, kw_only=True):
    """A plant's accounts, for its levelised cost of energy."""

    capital_cost: NonNegative
    life_years: Annotated[int, Meta(ge=1, le=200)]
    energy_kwh_per_year: Positive
    upkeep_cost_per_year: NonNegative = 0.0
    discount_rate: Fraction = 0.0
    tax_rate: Fraction = 0.0
    residual_value: NonNegative = 0.0

    @property
    def per_kwh(self) -> float:
        """Present cost over present energy, with straight-line depreciation."""
        discounts = [(1 + self.discount_rate) ** -year for year in range(1, self.life_years + 1)]
        depreciation = (self.capital_cost - self.residual_value) / self.life_years
        yearly = self.upkeep_cost_per_year * (1 - self.tax_rate) - depreciation * self.tax_rate
        cost = self.capital_cost + yearly * sum(discounts) - self.residual_value * discounts[-1]
        return cost / (self.energy_kwh_per_year * sum(discounts))


class Renewable(Source, frozen=True, kw_only=True):
    """Its output is given by `available_kw`, or worked out from the weather keys of its kind."""

    TEMPLATE: ClassVar[str] = "renewable"
    TAKES_LIMIT: ClassVar[bool] = True
    WEATHER: ClassVar[dict[str, Quantity]]
    NEEDS: ClassVar[tuple[str, ...]]  # what turns that weather into power

    available_kw: SeriesValue | None = None
    cost_per_kwh: float | None = None
    lcoe: Lcoe | None = None
    weather_forecast: SeriesValue | None = None  # of the first quantity in WEATHER
    standby_kw: NonNegative = 0.0  # what it draws while it makes nothing

    def __post_init__(self) -> None:
        keys = (*self.WEATHER, *self.NEEDS)
        given = [key for key in keys if getattr(self, key) is not None]
        if self.available_kw is not None and given:
            raise KeyFault(given[0], "and available_kw both say what the plant can make. Keep one.")
        if self.available_kw is None and len(given) < len(keys):
            key = next(key for key in keys if key not in given) if given else "available_kw"
            raise KeyFault(key, f"is missing. Give available_kw, or all of {', '.join(keys)}.")
        if isinstance(self.available_kw, float) and self.available_kw < 0:
            raise KeyFault("available_kw", f"is {self.available_kw:g}, but must be at least 0.")
        if self.cost_per_kwh is not None and self.lcoe:
            raise KeyFault("lcoe", "and cost_per_kwh both give the cost. Keep one.")
        if self.standby_kw > self.rated_kw / 2:
            raise KeyFault("standby_kw", f"is {self.standby_kw:g}, over half of rated_kw. Is it in watts?")

    @property
    def series_keys(self) -> Mapping[str, Quantity]:
        return self.WEATHER if self.available_kw is None else {"available_kw": "power"}

    @property
    def forecast_quantity(self) -> Quantity:
        return next(iter(self.WEATHER.values()))

    @property
    def dearest_cost_per_kwh(self) -> float:
        return abs(self.unit_cost_per_kwh)

    @property
    def unit_cost_per_kwh(self) -> float:
        return self.lcoe.per_kwh if self.lcoe else self.cost_per_kwh or 0.0

    def standby_draw_kw(self, available_kw: Array) -> Array:
        """The part of its own use that the weather does not cover."""
        return np.maximum(self.standby_kw - available_kw, 0)

    def output_kw(self, weather: dict[str, Array]) -> Array:
        """What the plant could make, before its rating, in the weather named by WEATHER."""
        raise NotImplementedError


class Pv(Renewable, frozen=True, kw_only=True, tag="pv"):
    WEATHER: ClassVar[dict[str, Quantity]] = {"irradiance_w_m2": "irradiance"}
    NEEDS: ClassVar[tuple[str, ...]] = ("area_m2", "efficiency")

    irradiance_w_m2: SeriesValue | None = None
    area_m2: Positive | None = None
    efficiency: Efficiency | None = None
    age_years: NonNegative = 0.0
    ageing_per_year: Fraction = 0.005
    tilt_degrees: Annotated[float, Meta(ge=0, le=90)] = 0.0  # these two are for the weather forecast
    azimuth_degrees: Annotated[float, Meta(ge=0, le=360)] = 180.0  # by the compass

    def __post_init__(self) -> None:
        Renewable.__post_init__(self)
        if self.ageing_per_year * self.age_years >= 1:
            raise KeyFault("ageing_per_year", "leaves no output at this age. It is a fraction: 0.5% is 0.005.")

    @property
    def unit_cost_per_kwh(self) -> float:
        return super().unit_cost_per_kwh * (1 + self.ageing_per_year * max(self.age_years - 1, 0))

    def output_kw(self, weather: dict[str, Array]) -> Array:
        assert self.area_m2 and self.efficiency
        left = 1 - self.ageing_per_year * self.age_years
        return weather["irradiance_w_m2"] / 1000 * self.area_m2 * self.efficiency * left


class Wind(Renewable, frozen=True, kw_only=True, tag="wind"):
    WEATHER: ClassVar[dict[str, Quantity]] = {"wind_speed_m_s": "speed"}
    NEEDS: ClassVar[tuple[str, ...]] = ("power_curve",)

    wind_speed_m_s: SeriesValue | None = None
    power_curve: Curve | None = None  # (m/s at the hub, kW); the last point is the cut-out

    def __post_init__(self) -> None:
        Renewable.__post_init__(self)
        if self.power_curve is not None:
            check_rising("power_curve", self.power_curve, "the wind speed")

    def output_kw(self, weather: dict[str, Array]) -> Array:
        speeds_m_s, powers_kw = np.array(self.power_curve).T
        return np.asarray(np.interp(weather["wind_speed_m_s"], speeds_m_s, powers_kw, left=0, right=0))


class Wave(Renewable, frozen=True, kw_only=True, tag="wave"):
    WEATHER: ClassVar[dict[str, Quantity]] = {"wave_height_m": "height", "wave_period_s": "period"}
    NEEDS: ClassVar[tuple[str, ...]] = ("capture_width_m", "efficiency")

    wave_height_m: SeriesValue | None = None
    wave_period_s: SeriesValue | None = None
    capture_width_m: Positive | None = None
    efficiency: Efficiency | None = None
    cut_out_height_m: Positive = math.inf

    def __post_init__(self) -> None:
        Renewable.__post_init__(self)
        if self.wave_height_m is None and self.cut_out_height_m < math.inf:
            raise KeyFault("cut_out_height_m", "needs wave_height_m. With available_kw, put the storms in that series.")

    def output_kw(self, weather: dict[str, Array]) -> Array:
        assert self.capture_width_m and self.efficiency
        height_m = weather["wave_height_m"]
        front_kw_per_m = 0.5 * height_m**2 * weather["wave_period_s"]
        return np.where(height_m >= self.cut_out_height_m, 0.0, front_kw_per_m * self.capture_width_m * self.efficiency)


class Hydro(Renewable, frozen=True, kw_only=True, tag="hydro"):
    """Run of river: water that it does not use is lost."""

    WEATHER: ClassVar[dict[str, Quantity]] = {"flow_m3_s": "flow"}
    NEEDS: ClassVar[tuple[str, ...]] = ("head_m", "efficiency")

    flow_m3_s: SeriesValue | None = None
    head_m: Positive | None = None
    efficiency: Efficiency | None = None
    residual_flow_m3_s: NonNegative = 0.0  # that must stay in the river

    def output_kw(self, weather: dict[str, Array]) -> Array:
        assert self.head_m and self.efficiency
        return 9.81 * np.maximum(weather["flow_m3_s"] - self.residual_flow_m3_s, 0) * self.head_m * self.efficiency
