"""What an island's assets are to do. These types are stored and printed: add fields, with defaults; change none."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from edge_runtime.series.horizon import Array

Values = list[float]  # one a step
NETWORK_LIMITS = ("voltage", "cable", "transformer", "grid_limit", "balance", "reactive_balance", "held_exchange")


def rounded(values: Array, digits: int = 6) -> Values:
    """Without a solver's noise, and without negative zeros."""
    listed: Values = (values.round(digits) + 0.0).tolist()
    return listed


class StorePlan(Struct, frozen=True, kw_only=True):
    power_kw: Values
    soc: Values


class AssetPlan(Struct, frozen=True, kw_only=True, omit_defaults=True):
    kind: str
    power_kw: Values  # positive when it feeds the island
    reactive_kvar: Values
    cost: Values  # by the exact formulas, whatever the solver approximated
    forecast_kw: Values | None = None  # a load's demand, or what a renewable could make
    soc: Values | None = None  # at each step's end; on a vessel, its battery's
    stores: dict[str, StorePlan] | None = None  # on a vessel with more than a battery
    worth_per_kwh: Values | None = None  # of one more kWh in that store, at each step's end
    charging_bid: Values | None = None  # per kWh, where refilling is put off: less than that worth would pay
    running: list[bool] | None = None
    fuel: Values | None = None
    fuel_unit: str | None = None
    co2_kg: Values | None = None


class Concession(Struct, frozen=True, kw_only=True):
    """A limit that gave way so that a plan could exist."""

    limit: str  # docs/plans.md lists them
    subject: str  # the asset, or the node
    steps: list[int]
    worst: float
    unit: str

    @classmethod
    def of(cls, limit: str, subject: str, amount: Array, unit: str, noise: float | Array) -> list["Concession"]:
        """One concession if `amount` is ever more than noise, else none."""
        steps = np.flatnonzero(amount > noise).tolist()
        worst = round(float(amount.max()), 6)
        return [cls(limit=limit, subject=subject, steps=steps, worst=worst, unit=unit)] if steps else []

    def within(self, node: str) -> "Concession":
        """Named for a reader who sees several nodes."""
        return self if self.limit in NETWORK_LIMITS else replace(self, subject=f"{node}/{self.subject}")

    def __str__(self) -> str:
        count = f"{len(self.steps)} step{'s' * (len(self.steps) != 1)}"
        return f"{self.subject}: {self.limit.replace('_', ' ')} missed by up to {self.worst:.4g} {self.unit} in {count}"


@dataclass(frozen=True)
class Schedule:
    assets: dict[str, AssetPlan]
    gave_way: list[Concession]

    @property
    def import_kw(self) -> Array:
        return np.asarray(-np.sum([asset.power_kw for asset in self.assets.values()], axis=0), float)

    @property
    def import_kvar(self) -> Array:
        return np.asarray(-np.sum([asset.reactive_kvar for asset in self.assets.values()], axis=0), float)

    @property
    def cost(self) -> float:
        return sum(sum(asset.cost) for asset in self.assets.values())
