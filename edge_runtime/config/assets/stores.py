"""Batteries, and the vessel with its battery, hydrogen and gas stores."""

from typing import ClassVar, TypeVar

import numpy as np

from edge_runtime.config.assets.base import Source
from edge_runtime.config.windows import Window
from edge_runtime.series.horizon import Array
from skerry.schema import Efficiency, Fraction, KeyFault, NonNegative, Positive, Table

Power = TypeVar("Power", float, Array)


class Store(Table, frozen=True, kw_only=True):
    """One store of energy. Power is at the AC side."""

    rated_kw: Positive
    capacity_kwh: Positive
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

    def soc_change(self, power_kw: Power, hours: float) -> Power:
        gain_kw = (
            np.maximum(-power_kw, 0) * self.charge_efficiency - np.maximum(power_kw, 0) / self.discharge_efficiency
        )
        change: Power = gain_kw * hours / self.capacity_kwh
        return change


class Storage(Source, frozen=True, kw_only=True):
    """An asset that holds stores. Its own keys are those of its battery: see Store."""

    CAN_FORM_GRID: ClassVar[bool] = True

    capacity_kwh: Positive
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
        _ = self.battery  # Store checks the keys against each other

    @property
    def battery(self) -> Store:
        return Store(**{key: getattr(self, key) for key in Store.__struct_fields__})

    @property
    def stores(self) -> dict[str, Store]:
        return {"battery": self.battery}

    @property
    def max_kw(self) -> float:
        total_kw = sum(store.rated_kw for store in self.stores.values())
        return min(total_kw, self.rated_kva or total_kw)

    @property
    def power_range_kw(self) -> tuple[float, float]:
        return -self.max_kw, self.max_kw

    @property
    def dearest_cost_per_kwh(self) -> float:
        return max(sum(store.ac_costs_per_kwh) for store in self.stores.values())


class Battery(Storage, frozen=True, kw_only=True, tag="battery"):
    TEMPLATE: ClassVar[str] = "battery"


class Vessel(Storage, frozen=True, kw_only=True, tag="vessel"):
    TEMPLATE: ClassVar[str] = "vessel"

    hydrogen: Store | None = None
    gas: Store | None = None
    berthed: tuple[Window, ...] | None = None  # None: always

    @property
    def stores(self) -> dict[str, Store]:
        aboard = {"battery": self.battery, "hydrogen": self.hydrogen, "gas": self.gas}
        return {name: store for name, store in aboard.items() if store}
