"""Batteries, pumped hydro, hydrogen, and the vessel with its battery, hydrogen and gas stores."""

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np

from edge_runtime.config.assets.base import Source
from edge_runtime.config.windows import Window
from edge_runtime.series.horizon import Array
from edge_runtime.series.source import Quantity, SeriesValue
from skerry.schema import Efficiency, Fraction, KeyFault, NonNegative, Positive, Table

Power = TypeVar("Power", float, Array)


class Store(Table, frozen=True, kw_only=True):
    """One store of energy. Power is at the AC side."""

    rated_kw: Positive
    capacity_kwh: Positive
    rated_charge_kw: Positive | None = None  # None: rated_kw, both ways
    min_charge_kw: NonNegative = 0.0  # it runs at this or more, or not at all
    min_discharge_kw: NonNegative = 0.0
    self_discharge_per_day: Fraction = 0.0  # of what it holds
    min_soc: Fraction = 0.1
    max_soc: Fraction = 0.9
    initial_soc: Fraction = 0.5
    final_soc: Fraction | None = None
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    charge_cost_per_kwh: NonNegative = 0.0
    discharge_cost_per_kwh: NonNegative = 0.0
    cost_per_stored_kwh: NonNegative = 0.0  # both ways, at the store's side of the converter
    wear_beta: NonNegative = 0.0
    final_value_per_kwh: NonNegative = 0.0

    def __post_init__(self) -> None:
        if self.min_soc > self.max_soc:
            raise KeyFault("min_soc", f"is {self.min_soc:g}, above max_soc, {self.max_soc:g}. Swap them.")
        if self.final_soc is not None and self.final_soc > self.max_soc:
            raise KeyFault("final_soc", f"is {self.final_soc:g}, above max_soc, {self.max_soc:g}. Lower it.")
        for key, rating_kw in (("min_charge_kw", self.max_charge_kw), ("min_discharge_kw", self.rated_kw)):
            if getattr(self, key) > rating_kw:
                raise KeyFault(key, f"is {getattr(self, key):g}, above the rating, {rating_kw:g}. Lower it.")
        if self.self_discharge_per_day > 0.5:
            lost = self.self_discharge_per_day
            raise KeyFault("self_discharge_per_day", f"is {lost:g}, but is a fraction. Did you mean {lost / 100:g}?")

    @property
    def max_charge_kw(self) -> float:
        return self.rated_charge_kw or self.rated_kw

    @property
    def has_min_power(self) -> bool:
        return bool(self.min_charge_kw or self.min_discharge_kw)

    @property
    def band_kwh(self) -> tuple[float, float]:
        return self.min_soc * self.capacity_kwh, self.max_soc * self.capacity_kwh

    @property
    def round_trip(self) -> float:
        return self.charge_efficiency * self.discharge_efficiency

    @property
    def states_its_end(self) -> bool:
        """Whether the file says what charge a plan is to end with, or what that is worth."""
        return self.final_soc is not None or bool(self.final_value_per_kwh)

    @property
    def target_soc(self) -> float:
        """The least charge at the end of a plan."""
        wanted = self.initial_soc if self.final_soc is None else self.final_soc
        return min(max(wanted, self.min_soc), self.max_soc)

    @property
    def ac_costs_per_kwh(self) -> tuple[float, float]:
        """The cost of charging and of discharging, at half charge."""
        return (
            self.charge_cost_per_kwh + self.cost_per_stored_kwh * self.charge_efficiency,
            self.discharge_cost_per_kwh + self.cost_per_stored_kwh / self.discharge_efficiency,
        )

    def bids(self, worth_per_kwh: Power) -> tuple[Power, Power]:
        """The price below which it charges, and that above which it discharges, if a stored kWh is worth so much."""
        charge_cost, discharge_cost = self.ac_costs_per_kwh
        return (
            worth_per_kwh * self.charge_efficiency - charge_cost,
            worth_per_kwh / self.discharge_efficiency + discharge_cost,
        )

    def kept_after(self, hours: Power) -> Power:
        """The share of its charge that self-discharge leaves."""
        kept: Power = (1 - self.self_discharge_per_day) ** (hours / 24)
        return kept

    def soc_change(self, power_kw: Power, hours: float) -> Power:
        """By its power alone."""
        gain_kw = (
            np.maximum(-power_kw, 0) * self.charge_efficiency - np.maximum(power_kw, 0) / self.discharge_efficiency
        )
        change: Power = gain_kw * hours / self.capacity_kwh
        return change


class Storage(Source, frozen=True, kw_only=True):
    """An asset that holds stores. Its own keys are those of its battery: see Store."""

    CAN_FORM_GRID: ClassVar[bool] = True
    ANSWERS_AT_ONCE: ClassVar[bool] = True  # if not, it is quick only to drop its power, and so is no reserve

    capacity_kwh: Positive
    rated_charge_kw: Positive | None = None
    min_charge_kw: NonNegative = 0.0
    min_discharge_kw: NonNegative = 0.0
    self_discharge_per_day: Fraction = 0.0
    min_soc: Fraction = 0.1
    max_soc: Fraction = 0.9
    initial_soc: Fraction = 0.5
    final_soc: Fraction | None = None
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    charge_cost_per_kwh: NonNegative = 0.0
    discharge_cost_per_kwh: NonNegative = 0.0
    cost_per_stored_kwh: NonNegative = 0.0
    wear_beta: NonNegative = 0.0
    final_value_per_kwh: NonNegative = 0.0
    grid_forming: bool = False

    def __post_init__(self) -> None:
        if self.battery.has_min_power and self.grid_forming:  # making the Store checks its keys against each other
            raise KeyFault(
                "grid_forming", "is true, but a unit with a minimum power cannot follow the load. Remove one of them."
            )

    @cached_property
    def battery(self) -> Store:
        return Store(**{key: getattr(self, key) for key in Store.__struct_fields__})

    @property
    def stores(self) -> dict[str, Store]:
        return {"battery": self.battery}

    @cached_property
    def max_kw(self) -> float:
        total_kw = sum(store.rated_kw for store in self.stores.values())
        return min(total_kw, self.rated_kva or total_kw)

    @cached_property
    def power_range_kw(self) -> tuple[float, float]:
        charge_kw = sum(store.max_charge_kw for store in self.stores.values())
        return -min(charge_kw, self.rated_kva or charge_kw), self.max_kw

    @property
    def dearest_cost_per_kwh(self) -> float:
        return max(sum(store.ac_costs_per_kwh) for store in self.stores.values())


class Battery(Storage, frozen=True, kw_only=True, tag="battery"):
    TEMPLATE: ClassVar[str] = "battery"


class PumpedHydro(Storage, frozen=True, kw_only=True, tag="pumped_hydro"):
    """`rated_kw` is the turbines' and `rated_charge_kw` the pumps'. Energy is that of the upper reservoir's water."""

    TEMPLATE: ClassVar[str] = "battery"
    ANSWERS_AT_ONCE: ClassVar[bool] = False

    max_soc: Fraction = 1.0
    charge_efficiency: Efficiency = 0.85
    discharge_efficiency: Efficiency = 0.88
    inflow_kw: SeriesValue | None = None  # what a full reservoir cannot hold is spilt

    def __post_init__(self) -> None:
        Storage.__post_init__(self)
        if isinstance(self.inflow_kw, float) and self.inflow_kw < 0:
            raise KeyFault("inflow_kw", f"is {self.inflow_kw:g}. Describe a loss by self_discharge_per_day.")

    @property
    def series_keys(self) -> Mapping[str, Quantity]:
        return {} if self.inflow_kw is None else {"inflow_kw": "power"}


class Hydrogen(Storage, frozen=True, kw_only=True, tag="hydrogen"):
    """`rated_kw` is the fuel cell's and `rated_charge_kw` the electrolyser's."""

    TEMPLATE: ClassVar[str] = "battery"
    ANSWERS_AT_ONCE: ClassVar[bool] = False

    max_soc: Fraction = 1.0
    charge_efficiency: Efficiency = 0.6
    discharge_efficiency: Efficiency = 0.5


class Vessel(Storage, frozen=True, kw_only=True, tag="vessel"):
    TEMPLATE: ClassVar[str] = "vessel"

    hydrogen: Store | None = None
    gas: Store | None = None
    berthed: tuple[Window, ...] | None = None  # None: always

    def __post_init__(self) -> None:
        Storage.__post_init__(self)
        if len(self.stores) > 1 and self.battery.has_min_power:
            raise KeyFault("min_charge_kw", "or min_discharge_kw is set, but this battery must follow any error.")

    @property
    def stores(self) -> dict[str, Store]:
        aboard = {"battery": self.battery, "hydrogen": self.hydrogen, "gas": self.gas}
        return {name: store for name, store in aboard.items() if store}
