"""The merit order: each asset's power and headroom, and the sharing of a forecast error among them by cost."""

import math
from dataclasses import dataclass, field

from edge_runtime.dispatch.schedule import AssetPlan

PROBE = 0.05  # of the rating: how far a limit is raised to find what a renewable has left
LAST_RESORT = 1e12
TRIFLE = 1e-6  # a price that only settles an order
_STRAINED = 1e10


@dataclass(slots=True, kw_only=True)
class Offer:
    """Positive power feeds the island. An asset that cannot be moved has `low_kw == high_kw`."""

    power_kw: float
    low_kw: float
    high_kw: float
    easy_kw: float = math.inf  # above this it goes only when no other has room
    up_cost: float = 0.0  # of a kWh more; the cheapest goes up first
    down_saving: float = 0.0  # of a kWh less; the dearest comes down first
    running: bool | None = None
    store_kw: dict[str, float] = field(default_factory=dict)  # a vessel's stores other than its battery
    potential_kw: float = math.inf
    note: str = ""  # why it departs from the plan, if it does
    moved_kw: float = 0.0

    @property
    def binds(self) -> bool:
        """Whether it is held below what it would draw or make by itself."""
        return abs(self.power_kw) < self.potential_kw - 1e-9

    @classmethod
    def fixed(cls, power_kw: float, note: str = "", running: bool | None = None) -> "Offer":
        return cls(power_kw=power_kw, low_kw=power_kw, high_kw=power_kw, note=note, running=running)


@dataclass(frozen=True, slots=True)
class AssetTarget:
    """One asset's part of the plan at this moment."""

    plan: AssetPlan
    step: int
    prices: list[float]
    step_hours: float
    cycle_hours: float
    held_kw: float | None = None  # by the operator

    @property
    def power_kw(self) -> float:
        return self.plan.power_kw[self.step] if self.held_kw is None else self.held_kw

    @property
    def forecast_kw(self) -> float:
        return self.plan.forecast_kw[self.step] if self.plan.forecast_kw else abs(self.plan.power_kw[self.step])

    @property
    def held_down(self) -> bool:
        """Whether the plan curtails a renewable or sheds a load."""
        return self.held_kw is not None or self.forecast_kw - abs(self.power_kw) > 1e-3 * self.forecast_kw + 1e-6


def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def last_resort(power_kw: float) -> Offer:
    """What is used after every other source, and before any load is shed."""
    return Offer(power_kw=0.0, low_kw=0.0, high_kw=power_kw, up_cost=LAST_RESORT - 2, down_saving=LAST_RESORT - 2)


def share_out(offers: list[Offer], error_kw: float) -> float:
    """Move the offers by `error_kw` in all, in order of merit. Returns what none of them could take."""
    if error_kw > 0:
        moves = [(offer.up_cost, offer, min(offer.easy_kw, offer.high_kw)) for offer in offers]
        moves += [
            (_STRAINED + offer.up_cost, offer, offer.high_kw) for offer in offers if offer.easy_kw < offer.high_kw
        ]
    else:
        moves = [(-offer.down_saving, offer, offer.low_kw) for offer in offers]
    for _, offer, bound_kw in sorted(moves, key=lambda move: move[0]):
        moved_kw = clamp(bound_kw - offer.power_kw, min(error_kw, 0.0), max(error_kw, 0.0))
        offer.power_kw = clamp(offer.power_kw + moved_kw, offer.low_kw, offer.high_kw)
        offer.moved_kw, error_kw = offer.moved_kw + moved_kw, error_kw - moved_kw
    return error_kw
