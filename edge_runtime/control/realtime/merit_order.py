"""The merit order: each asset's power and headroom, and the sharing of a forecast error among them by cost."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter

from msgspec import Struct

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
    knee_kw: float | None = None  # with this, each price holds both ways: `up_cost` above it, `down_saving` below
    gap_kw: tuple[float, float] = (0.0, 0.0)  # between these it can only stand still
    before_kw: float = 0.0  # what one with such a gap was last told
    told_kw: float | None = None  # a slow store's setpoint, where that runs ahead of its power
    on_its_way: bool = False  # it has yet to reach its setpoint, or its aim
    last_taker: bool = False  # it draws only once no bought, burnt or stored power can be saved
    running: bool | None = None
    store_kw: dict[str, float] = field(default_factory=dict)  # a vessel's stores other than its battery
    potential_kw: float = math.inf
    note: str = ""  # why it departs from the plan, if it does
    moved_kw: float = 0.0

    @property
    def aim_kw(self) -> float:
        return self.power_kw if self.told_kw is None else self.told_kw

    @property
    def binds(self) -> bool:
        """Whether it is held below what it would draw or make by itself."""
        return abs(self.power_kw) < self.potential_kw - 1e-9

    @property
    def is_supply(self) -> bool:
        """Whether an engine, a store or a cable gives power that it could save."""
        floor_kw = self.low_kw if self.knee_kw is None else max(self.knee_kw, self.low_kw)
        return (bool(self.running) or self.knee_kw is not None) and self.power_kw > floor_kw

    def rises(self) -> Iterator[tuple[float, float]]:
        """The cost of each stretch upwards, and where it ends."""
        for price, end_kw in ((self.down_saving, self.knee_kw), (self.up_cost, math.inf)):
            if end_kw is not None:
                end_kw = self.high_kw if self.high_kw < end_kw else end_kw
                if self.easy_kw < end_kw:
                    yield price, self.easy_kw
                    yield _STRAINED + price, end_kw
                else:
                    yield price, end_kw

    def falls(self) -> Iterator[tuple[float, float]]:
        """The saving of each stretch downwards, and where it ends."""
        if self.knee_kw is not None:
            yield self.up_cost, max(self.knee_kw, self.low_kw)
        yield self.down_saving, self.low_kw

    def would_give_kw(self, price: float) -> float:
        """How much more it gives at that price."""
        reach_kw = self.power_kw
        if reach_kw < self.high_kw and (self.up_cost < price or self.down_saving < price):
            for cost, end_kw in self.rises():
                if cost < price and end_kw > reach_kw:
                    reach_kw = end_kw
        return reach_kw - self.power_kw

    def would_yield_kw(self, price: float) -> float:
        """How much less it gives at that price."""
        if self.down_saving > price:
            reach_kw = self.low_kw
        elif self.knee_kw is not None and self.up_cost > price:
            reach_kw = max(self.knee_kw, self.low_kw)
        else:
            return 0.0
        return self.power_kw - reach_kw if reach_kw < self.power_kw else 0.0

    @classmethod
    def fixed(cls, power_kw: float, note: str = "", running: bool | None = None) -> "Offer":
        return cls(power_kw=power_kw, low_kw=power_kw, high_kw=power_kw, note=note, running=running)


class AssetTarget(Struct, frozen=True):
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
    """Where the bounds cross, `high` wins."""
    value = low if low > value else value  # the builtins take three times as long, and each cycle needs hundreds
    return high if high < value else value


def last_resort(power_kw: float) -> Offer:
    """What is used after every other source, and before any load is shed."""
    return Offer(power_kw=0.0, low_kw=0.0, high_kw=power_kw, up_cost=LAST_RESORT - 2, down_saving=LAST_RESORT - 2)


def share_out(offers: list[Offer], error_kw: float) -> float:
    """Move the offers by `error_kw` in all, in order of merit. Returns what none of them could take."""
    if not error_kw:
        return error_kw
    if error_kw > 0:
        moves = [(cost, offer, end_kw) for offer in offers for cost, end_kw in offer.rises()]
    else:
        supplying = (saving for o in offers if o.is_supply for saving, _ in islice(o.falls(), 1) if saving > 0)
        last_price = min(supplying, default=math.inf) - TRIFLE if any(o.last_taker for o in offers) else math.inf
        moves = [(-min(s, last_price) if o.last_taker else -s, o, kw) for o in offers for s, kw in o.falls()]
    for _, offer, bound_kw in sorted(moves, key=itemgetter(0)):
        if not error_kw:
            break
        moved_kw = clamp(bound_kw - offer.power_kw, min(error_kw, 0.0), max(error_kw, 0.0))
        offer.power_kw = clamp(offer.power_kw + moved_kw, offer.low_kw, offer.high_kw)
        offer.moved_kw, error_kw = offer.moved_kw + moved_kw, error_kw - moved_kw
    return error_kw


def leave_gaps(offers: list[Offer]) -> float:
    """Take each unit with a minimum power to it or to rest, and let the others make that up. Returns what they cannot.

    One at rest starts only where the others have no room, and one that runs stops when under half of it is wanted.
    """
    missed_kw = 0.0
    for offer in offers:
        wanted_kw, least_kw = offer.power_kw, offer.gap_kw[offer.power_kw > 0]
        if not 0 < abs(wanted_kw) < abs(least_kw):
            continue
        others = [other for other in offers if other is not offer and not any(other.gap_kw)]
        give_kw = sum(other.would_give_kw(_STRAINED / 2) for other in others)
        yield_kw = sum(other.would_yield_kw(-_STRAINED / 2) for other in others)
        can_run = offer.low_kw <= least_kw <= offer.high_kw and -give_kw <= least_kw - wanted_kw <= yield_kw
        keeps_on = min(offer.before_kw / least_kw, wanted_kw / least_kw) > 0.5
        offer.power_kw = least_kw * (can_run and (keeps_on or not -yield_kw <= wanted_kw <= give_kw))
        offer.moved_kw += offer.power_kw - wanted_kw
        missed_kw += share_out(others, wanted_kw - offer.power_kw)
    return missed_kw
