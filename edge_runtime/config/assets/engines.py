"""Gas turbines and diesels: their limits, and what they burn at each load."""

import math
from typing import ClassVar, Literal

import numpy as np

from edge_runtime.config.assets.base import Curve, Source, check_rising
from edge_runtime.series.horizon import Array
from skerry.schema import Efficiency, Fraction, KeyFault, NonNegative, Positive, Table

FuelUnit = Literal["l", "kg", "m3"]


class Fuel(Table, frozen=True, kw_only=True):
    """Amounts are per `unit` of fuel. Curves run over the load as a fraction of the rating."""

    price_per_unit: NonNegative
    unit: FuelUnit | None = None
    heating_value_kwh_per_unit: Positive | None = None
    co2_kg_per_unit: NonNegative | None = None
    efficiency: Efficiency | None = None
    efficiency_curve: tuple[tuple[Fraction, Efficiency], ...] | None = None
    consumption_curve: tuple[tuple[Fraction, NonNegative], ...] | None = None  # units an hour

    def __post_init__(self) -> None:
        keys = ("efficiency", "efficiency_curve", "consumption_curve")
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            key, problem = (given[1], f"and {given[0]} say the same") if given else ("efficiency", "is missing")
            raise KeyFault(key, f"{problem}. Give one of {', '.join(keys)}.")
        if self.efficiency is None:
            check_rising(given[0], getattr(self, given[0]), "the load")
        if self.efficiency_curve and self.efficiency_curve[0][0] == 0:
            raise KeyFault("efficiency_curve", "starts at no load, where efficiency has no meaning. Drop that point.")


class Engine(Source, frozen=True, kw_only=True):
    """A generating set: an engine or turbine with its alternator."""

    TEMPLATE: ClassVar[str] = "generator"
    CAN_FORM_GRID: ClassVar[bool] = True
    USUAL_START_S: ClassVar[float]
    # By unit, the usual one first: heating value in kWh, and CO2 in kg.
    FUEL_FACTS: ClassVar[dict[FuelUnit, tuple[float, float]]]

    cost_per_kwh: float | None = None  # beside `fuel`, it is the upkeep
    cost_per_kw2h: NonNegative = 0.0
    fuel: Fuel | None = None
    min_kw: NonNegative = 0.0
    ramp_kw_per_hour: Positive = math.inf
    start_cost: NonNegative = 0.0
    running_cost_per_hour: NonNegative = 0.0
    min_up_hours: NonNegative = 0.0
    min_down_hours: NonNegative = 0.0
    start_time_s: Positive | None = None  # from the order to start until it is on line
    must_run: bool = False
    grid_forming: bool = True
    base_load_kw: Positive | None = None  # its output where the controller can only start and stop it
    initial_running: bool | None = None
    initial_hours: NonNegative | None = None
    initial_kw: NonNegative | None = None

    def __post_init__(self) -> None:
        if self.cost_per_kwh is None and self.fuel is None:
            raise KeyFault("cost_per_kwh", "is missing. Give it, or a fuel table.")
        for key in ("min_kw", "base_load_kw", "initial_kw"):
            if (getattr(self, key) or 0) > self.max_kw:
                raise KeyFault(key, f"is {getattr(self, key):g}, above the rating, {self.max_kw:g}. Lower it.")
        if self.base_load_kw and self.base_load_kw < self.min_kw:
            raise KeyFault("base_load_kw", f"is {self.base_load_kw:g}, below min_kw, {self.min_kw:g}. Raise it.")
        if self.initial_running is False and self.initial_kw:
            raise KeyFault("initial_kw", "is above 0, but initial_running is false. Correct one of them.")
        if self.fuel and self.fuel_unit not in self.FUEL_FACTS:
            for key in ("heating_value_kwh_per_unit", "co2_kg_per_unit"):
                if getattr(self.fuel, key) is None:
                    raise KeyFault(
                        f"fuel.{key}", f"is missing. It has no default for a {self.kind} in {self.fuel_unit}."
                    )

    @property
    def start_s(self) -> float:
        return self.start_time_s or self.USUAL_START_S

    @property
    def dearest_cost_per_kwh(self) -> float:
        return self.mean_cost_per_kwh(self.max_kw)

    def mean_cost_per_kwh(self, power_kw: float) -> float:
        return float(self.cost_per_hour(np.array(power_kw))) / power_kw

    @property
    def fuel_unit(self) -> FuelUnit:
        return (self.fuel and self.fuel.unit) or next(iter(self.FUEL_FACTS))

    @property
    def co2_kg_per_unit(self) -> float:
        given = self.fuel.co2_kg_per_unit if self.fuel else None
        return self.FUEL_FACTS[self.fuel_unit][1] if given is None else given

    @property
    def consumption_curve(self) -> Curve:
        """(kW, fuel an hour) from no load to the rating. The datasheet's end pieces are carried on to both."""
        assert self.fuel
        if self.fuel.consumption_curve:
            points = [(load * self.rated_kw, rate) for load, rate in self.fuel.consumption_curve]
        else:
            heat_kwh = self.fuel.heating_value_kwh_per_unit or self.FUEL_FACTS[self.fuel_unit][0]
            efficiencies = self.fuel.efficiency_curve or [(load, self.fuel.efficiency or 1) for load in (0.0, 1.0)]
            points = [(load * self.rated_kw, load * self.rated_kw / share / heat_kwh) for load, share in efficiencies]
        ends = {0.0: _extend(points[0], points[1], 0.0), self.rated_kw: _extend(points[-1], points[-2], self.rated_kw)}
        return tuple(sorted((ends | dict(points)).items()))

    def fuel_per_hour(self, power_kw: Array) -> Array:
        """What it burns while running."""
        if not self.fuel:
            return np.zeros_like(power_kw)
        powers_kw, rates = np.array(self.consumption_curve).T
        return np.asarray(np.interp(power_kw, powers_kw, rates))

    def cost_per_hour(self, power_kw: Array) -> Array:
        """What it costs while running."""
        fuel_cost = self.fuel_per_hour(power_kw) * (self.fuel.price_per_unit if self.fuel else 0)
        output_cost = (self.cost_per_kwh or 0) * power_kw + self.cost_per_kw2h * power_kw**2
        return fuel_cost + output_cost + self.running_cost_per_hour


def _extend(near: tuple[float, float], far: tuple[float, float], power_kw: float) -> float:
    return max(0.0, near[1] + (far[1] - near[1]) / (far[0] - near[0]) * (power_kw - near[0]))


class GasTurbine(Engine, frozen=True, kw_only=True, tag="gas_turbine"):
    USUAL_START_S: ClassVar[float] = 180.0
    FUEL_FACTS: ClassVar[dict[FuelUnit, tuple[float, float]]] = {"m3": (9.7, 1.96), "kg": (13.3, 2.69)}


class Diesel(Engine, frozen=True, kw_only=True, tag="diesel"):
    USUAL_START_S: ClassVar[float] = 60.0
    FUEL_FACTS: ClassVar[dict[FuelUnit, tuple[float, float]]] = {"l": (10.0, 2.68), "kg": (11.9, 3.19)}
