"""The saving against load following: the measured load and weather are replayed under that rule, and both are costed.

It is an estimate. The rule runs this island's sets, plain batteries and renewables. All else does what it was measured
to do, on both sides. Where the rule would not stand for the real one there is no estimate, and the reason is given.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from edge_runtime.config.assets import Asset, Battery, DumpLoad, Engine, Renewable, Storage
from edge_runtime.config.island import Island
from edge_runtime.config.site import Site
from edge_runtime.control.plant.counters import costed
from edge_runtime.control.records import Counts
from edge_runtime.database.queries import Measured
from edge_runtime.web.totals.duties import duties_of
from edge_runtime.web.totals.load_following import Conditions, LoadFollowing, PooledBatteries, RuleSetting
from edge_runtime.web.totals.peak_charge import ReplayedPeakCharge
from edge_runtime.web.totals.trade import RuleTrade, dearness, trade_in

_LEAST_S = 20 * 3600.0  # about a day: over less, the charge at its two ends decides the result
_PAYBACK_HOURS = (0.3, 3.0)
_DEAR = 0.75  # on a grid, one tuning keeps the batteries for the hours that are so dear
_MOST_UNREAD = 0.02  # of a row
_MOST_HIDDEN = 0.1  # of the time compared
_MOST_SHORT = 0.001  # of the demand
_TOO_SHORT = "it takes about a day with Skerry steering, the supply on, and every asset and the exchange read"


@dataclass(frozen=True)
class Saving:
    amount: float | None = None  # negative where load following would have cost less
    rule_cost: float = 0.0
    seconds: float = 0.0  # that were compared
    why_none: str = ""
    partial: bool = False  # it lacks the gain from trading, or from some asset
    caveats: tuple[str, ...] = ()  # sentences on what it leaves out

    @classmethod
    def total(cls, parts: Sequence["Saving"]) -> "Saving":
        if not (known := [part for part in parts if part.amount is not None]):
            return max(parts, key=lambda part: part.why_none != _TOO_SHORT, default=cls(why_none=_TOO_SHORT))
        amount, rule_cost = sum(part.amount or 0.0 for part in known), sum(part.rule_cost for part in known)
        return replace(known[0], amount=amount, rule_cost=rule_cost, seconds=sum(part.seconds for part in known))


def _is_plain_battery(asset: Asset) -> bool:
    return isinstance(asset, Battery) and not asset.battery.has_min_power


def _is_as_measured(asset: Asset) -> bool:
    if isinstance(asset, DumpLoad):
        return bool(asset.value_per_kwh)
    return isinstance(asset, Storage) and not _is_plain_battery(asset)


def _load_kwh(counts: Counts, assets: Mapping[str, Asset]) -> float:
    """What the consumers and the losses took, by the sources' readings."""
    others = (counts.assets[n] for n, a in assets.items() if isinstance(a, Engine | Renewable | Storage | DumpLoad))
    return max(counts.bought_kwh - counts.sold_kwh + sum(one.fed_kwh - one.drawn_kwh for one in others), 0.0)


def _caveats(site: Site, island: Island, *, neighbours: bool) -> tuple[str, ...]:
    grid, security = site.cluster.grid, island.security
    peak_price = grid and grid.peak_price_per_kw_month
    as_measured = ", ".join(name for name, asset in island.assets.items() if _is_as_measured(asset))
    sentences = {
        "It is only what this island saved with its own plant: the gain from trading is not in it.": neighbours,
        "The replay buys from the other islands, and sells to them, at the plan's price of the time.": neighbours,
        "Between islands off grid it is rough, and leans against Skerry by a few percent of the cost.": (
            neighbours and not grid
        ),
        "The grid's charge for the cluster's peak is not in it.": peak_price and neighbours,
        "It includes the grid's peak charge, of which a part of a month bears only that part.": (
            peak_price and not neighbours
        ),
        f"Any gain or loss from {as_measured} is not in it: the replay repeats what was measured there.": as_measured,
        "The replay keeps only some of this island's security rules, which favours load following.": (
            security.ride_through_hours or security.cover_largest_unit
        ),
    }
    return tuple(sentence for sentence, applies in sentences.items() if applies)


class SavingEstimate:
    """Takes days in order. Both sides are costed by today's island file, and serve the load that was really drawn."""

    def __init__(self, site: Site) -> None:
        island = site.island.island if site.island else Island()
        self._assets, self._grid = island.assets, site.cluster.grid
        self._neighbours = bool(site.cluster.nodes.keys() - set(site.nodes))
        self._caveats = _caveats(site, island, neighbours=self._neighbours)
        batteries = {n: a for n, a in island.assets.items() if isinstance(a, Battery) and _is_plain_battery(a)}
        self._engines = {name: asset for name, asset in island.assets.items() if isinstance(asset, Engine)}
        self._bank = PooledBatteries(batteries)
        duties = duties_of(site, island, set(batteries), connected=bool(self._grid) or self._neighbours)
        firsts_from = (math.inf, 0.0, _DEAR) if self._grid else (math.inf, 0.0)
        self._rules = [
            LoadFollowing(island, self._bank, duties, RuleSetting(first, hours))
            for first in (firsts_from if batteries else firsts_from[:1])
            for hours in (_PAYBACK_HOURS if any(e.start_cost for e in self._engines.values()) else _PAYBACK_HOURS[:1])
        ]
        self._peak, self._rule_peaks = (
            ReplayedPeakCharge(site.cluster),
            [ReplayedPeakCharge(site.cluster) for _ in self._rules],
        )
        self._set_price = min((engine.dearest_cost_per_kwh for engine in self._engines.values()), default=math.inf)
        self._cost = 0.0  # under Skerry, of what the rule runs
        self._shared_cost = 0.0  # of what is the same on both sides
        self._stored_kwh = self._demand_kwh = self._seconds = self._hidden_s = self._price_s = 0.0
        self._left_kwh = [0.0] * len(self._rules)  # in the batteries, beyond what each rule would have left
        self._next_start: datetime | None = None

    def add_day(self, rows: Sequence[Measured]) -> None:
        """A peak in a row that is not compared falls on both sides."""
        for row, dear in zip(rows, dearness(rows), strict=True):
            if (counts := row.counts) is None:
                continue
            import_kwh = counts.bought_kwh - counts.sold_kwh
            imports_kwh, compared_s = [import_kwh] * len(self._rules), 0.0
            if self._compares(row, counts) and (trade := self._trade(row, counts)):
                self._join(row, counts)
                conditions = self._account(counts, trade, dear)
                imports_kwh, compared_s = [rule.run(conditions) for rule in self._rules], counts.seconds
            if not self._neighbours:
                for peak, kwh in zip((self._peak, *self._rule_peaks), (import_kwh, *imports_kwh), strict=True):
                    peak.add(row.start, row.minutes, kwh, compared_s)

    def result(self) -> Saving:
        """Of the rule's tunings, the cheapest counts."""
        if not self._assets:
            return Saving(why_none="this controller has no plant")
        if not (self._engines or self._grid or self._neighbours):
            return Saving(why_none="this island has no set and no grid")
        if self._seconds < _LEAST_S:
            return Saving(why_none=_TOO_SHORT)
        if self._hidden_s > _MOST_HIDDEN * self._seconds:
            return Saving(why_none="renewables were often held back, and do not report what they could have made")
        self._settle()
        price = min(self._set_price, self._price_s / self._seconds if self._grid or not self._engines else math.inf)
        worth = self._bank.discharge_efficiency * max(price - self._bank.discharge_cost, 0.0)
        costs = [
            rule.cost + peak.cost() + left_kwh * worth
            for rule, peak, left_kwh in zip(self._rules, self._rule_peaks, self._left_kwh, strict=True)
            if self._neighbours or rule.short_kwh <= _MOST_SHORT * self._demand_kwh
        ]
        if not costs:
            return Saving(why_none="load following would not have carried the load with the plant in the island file")
        amount, rule_cost = min(costs) - self._cost - self._peak.cost(), min(costs) + self._shared_cost
        partial = self._neighbours or any(map(_is_as_measured, self._assets.values()))
        return Saving(amount, rule_cost, self._seconds, partial=partial, caveats=self._caveats)

    def _compares(self, row: Measured, counts: Counts) -> bool:
        """With other assets than today's, it was another plant."""
        if counts.shadow_s or counts.dark_s or not counts.seconds or counts.assets.keys() != self._assets.keys():
            return False
        unread_s = max(counts.unmetered_s, *(one.unread_s for one in counts.assets.values()), 0.0)
        return unread_s <= _MOST_UNREAD * counts.seconds and self._bank.stores.keys() <= row.soc.keys()

    def _trade(self, row: Measured, counts: Counts) -> RuleTrade | None:
        size_kwh = max(_load_kwh(counts, self._assets), counts.sold_kwh - counts.bought_kwh)
        return trade_in(row, self._grid, size_kwh * 3600 / counts.seconds, neighbours=self._neighbours)

    def _join(self, row: Measured, counts: Counts) -> None:
        """After a gap, each rule takes over the plant as it stood when the row began."""
        if row.start != self._next_start:
            self._settle()
            stored_kwh = self._bank.stored_kwh(row.soc) - self._bank.gain_kwh(*self._through_batteries_kwh(counts))
            running = [name for name in self._engines if counts.assets[name].run_s and not counts.assets[name].starts]
            for rule in self._rules:
                rule.take_over(stored_kwh, running)
        self._next_start, self._stored_kwh = row.start + timedelta(minutes=row.minutes), self._bank.stored_kwh(row.soc)

    def _through_batteries_kwh(self, counts: Counts) -> tuple[float, float]:
        """Fed, and drawn."""
        batteries = [counts.assets[name] for name in self._bank.stores]
        return sum(one.fed_kwh for one in batteries), sum(one.drawn_kwh for one in batteries)

    def _account(self, counts: Counts, trade: RuleTrade, dear: float) -> Conditions:
        """Adds a row to Skerry's side, and returns what it asks of the rule.

        The demand is what the sources gave, so that losses and a meter's error fall on both sides alike. The rule
        takes renewables first, so one that is dearer than a set or the grid is left as it was measured.
        """
        fed_kwh, drawn_kwh = self._through_batteries_kwh(counts)
        self._cost += self._bank.wear(fed_kwh, drawn_kwh)
        demand_kwh, could_kwh, their_cost = fed_kwh - drawn_kwh, 0.0, 0.0
        payment = counts.bought_kwh * trade.buy_price - counts.sold_kwh * trade.sell_price
        if self._neighbours and not self._grid:
            self._shared_cost += payment
        else:
            self._cost += payment
            demand_kwh += counts.bought_kwh - counts.sold_kwh
        other_price = min(self._set_price, trade.buy_price if self._grid else math.inf)
        for name, asset in self._assets.items():
            one = counts.assets[name]
            if isinstance(asset, Engine):
                self._cost += costed(asset, one).cost
                demand_kwh += one.fed_kwh - one.drawn_kwh
            elif isinstance(asset, Renewable) and asset.unit_cost_per_kwh <= other_price:
                self._cost += costed(asset, one).cost
                demand_kwh, could_kwh = demand_kwh + one.fed_kwh, could_kwh + one.fed_kwh + one.withheld_kwh
                their_cost += asset.unit_cost_per_kwh * (one.fed_kwh + one.withheld_kwh)
            elif isinstance(asset, Renewable) or _is_as_measured(asset):
                self._shared_cost += costed(asset, one).cost
            elif isinstance(asset, DumpLoad):
                demand_kwh -= one.drawn_kwh
        self._seconds += counts.seconds
        self._price_s += counts.seconds * trade.buy_price
        self._demand_kwh += max(demand_kwh, 0.0)
        self._hidden_s += max(
            (counts.assets[name].hidden_s for name, a in self._assets.items() if isinstance(a, Renewable)), default=0.0
        )
        hours = counts.seconds / 3600
        load_kw, renewable_cost = _load_kwh(counts, self._assets) / hours, their_cost / (could_kwh or 1.0)
        return Conditions(hours, load_kw, demand_kwh / hours, could_kwh / hours, renewable_cost, trade, dear)

    def _settle(self) -> None:
        """An unbroken run of rows ends."""
        if self._next_start is not None:
            for index, rule in enumerate(self._rules):
                self._left_kwh[index] += self._stored_kwh - rule.stored_kwh
        self._next_start = None
