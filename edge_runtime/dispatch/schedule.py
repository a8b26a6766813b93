"""What an island's assets are to do. These types are stored and printed: add fields, with defaults; change none."""

from msgspec import Struct

Values = list[float]  # one a step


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

    def __str__(self) -> str:
        count = f"{len(self.steps)} step{'s' * (len(self.steps) != 1)}"
        return f"{self.subject}: {self.limit.replace('_', ' ')} missed by up to {self.worst:.4g} {self.unit} in {count}"
