"""A period's totals. Reading them blocks. History is read a day at a time, so that a year takes little memory."""

import dataclasses
import threading
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property

from msgspec.structs import replace

from edge_runtime.config.site import Site
from edge_runtime.control.records import INTERVAL_MINUTES, AssetCounts, Counts
from edge_runtime.report.assets import ENGINES, RENEWABLES
from edge_runtime.series.horizon import Horizon
from edge_runtime.web.daily_accounts import HOURS, DailyAccounts
from edge_runtime.web.totals.periods import CalendarPeriod
from edge_runtime.web.totals.saving import Saving, SavingEstimate
from edge_runtime.web.totals.uncounted import CountsFromMeans

_MOST_BLACKOUTS = 200  # a day
_MOST_REMEMBERED = 16


@dataclass(frozen=True)
class PeriodTotals:
    period: CalendarPeriod
    parts: dict[str, Counts]  # by day or, in a year, by month
    from_means_s: float  # of `counts.seconds`, in history that had no counts
    saving: Saving
    elapsed_s: float = 0.0  # of the period, up to the last whole quarter hour
    finished: bool = False

    @cached_property
    def counts(self) -> Counts:
        return Counts.total(list(self.parts.values()))

    @property
    def measured_share(self) -> float:
        return min(self.counts.seconds / self.elapsed_s, 1.0) if self.elapsed_s else 0.0


def total(counts: Counts, field: str, kinds: Container[str] | None = None) -> float:
    """Over the assets of these kinds, or over all."""
    return float(sum(getattr(one, field) for one in counts.assets.values() if kinds is None or one.kind in kinds))


def cost_of(counts: Counts) -> float:
    return total(counts, "cost") + counts.payment


def renewable_share(counts: Counts) -> float | None:
    """Of all that was made here or bought. What is bought is of unknown origin, and is not counted as renewable."""
    renewable_kwh = total(counts, "fed_kwh", RENEWABLES)
    supplied_kwh = renewable_kwh + total(counts, "fed_kwh", ENGINES) + counts.bought_kwh
    return renewable_kwh / supplied_kwh if supplied_kwh else None


def fuels(counts: Counts) -> dict[tuple[str, str], float]:
    """By kind of set and unit, since litres of diesel and cubic metres of gas do not add."""
    found: dict[tuple[str, str], float] = {}
    for one in filter(lambda one: one.fuel_unit, counts.assets.values()):
        found[one.kind, one.fuel_unit] = found.get((one.kind, one.fuel_unit), 0.0) + one.fuel
    return found


def sets_of(counts: Counts) -> dict[str, AssetCounts]:
    return {name: one for name, one in counts.assets.items() if one.kind in ENGINES}


def span_of(days: Sequence[date], accounts: DailyAccounts) -> tuple[datetime, datetime]:
    first, last = (Horizon.of_day(day, accounts.cluster.zone, INTERVAL_MINUTES) for day in (days[0], days[-1]))
    return first.start, last.end


class _Reader:
    """Reads days in order. A row belongs to the day in which it begins, so each is in exactly one."""

    def __init__(self, accounts: DailyAccounts, site: Site) -> None:
        self.saving, self.from_means_s = SavingEstimate(site), 0.0
        self._accounts, self._from_means = accounts, CountsFromMeans(site.assets)

    def day(self, day: date) -> Counts:
        since, until = span_of([day], self._accounts)
        return self._settled(Counts.total(list(self._rows(since, until))), day)

    def _rows(self, since: datetime, until: datetime) -> Iterator[Counts]:
        records = self._accounts.records
        rows, blackouts = records.history(since, until), []
        if any(row.counts is None for row in rows):
            blackouts = records.alarms(since - timedelta(days=7), until, last=_MOST_BLACKOUTS, key="dead_bus")
        self.saving.add_day(rows)
        for row in rows:
            counts = row.counts or self._from_means.counts(row, blackouts)
            self.from_means_s += 0.0 if row.counts else counts.seconds
            yield counts

    def _settled(self, counts: Counts, day: date) -> Counts:
        """Counts are priced at the nodal price. Under the fixed rule the payment is the settlement table's."""
        cluster = self._accounts.cluster
        if (fixed := cluster.settlement.price_per_kwh) is None or not counts.seconds:
            return counts
        if not cluster.grid:
            return replace(counts, payment=fixed * (counts.bought_kwh - counts.sold_kwh), unpriced_kwh=0.0)
        payments = [(q.payment(q.import_kw), abs(q.import_kw or 0.0) * HOURS) for q in self._accounts.day(day)]
        unpriced_kwh = sum((kwh for paid, kwh in payments if paid is None), 0.0)
        return replace(counts, payment=sum(paid or 0.0 for paid, _ in payments), unpriced_kwh=unpriced_kwh)


class Ledger:
    """Adds up periods, and remembers the weeks and months whose history has not changed. A year is its months' sum."""

    def __init__(self) -> None:
        self._site: Site | None = None
        self._known: dict[CalendarPeriod, tuple[object, PeriodTotals]] = {}
        self._turn = threading.Lock()

    def totals(self, period: CalendarPeriod, accounts: DailyAccounts, site: Site, now: datetime) -> PeriodTotals:
        with self._turn:
            if site is not self._site:
                self._site, self._known = site, {}
            found = (self._year if period.length == "year" else self._days)(period, accounts, site)
        since, until = span_of(period.days, accounts)
        counted_to_s = min(now.timestamp() - now.timestamp() % (60 * INTERVAL_MINUTES), until.timestamp())
        return dataclasses.replace(found, elapsed_s=max(counted_to_s - since.timestamp(), 0.0), finished=now >= until)

    def _year(self, year: CalendarPeriod, accounts: DailyAccounts, site: Site) -> PeriodTotals:
        months = [
            self._days(CalendarPeriod("month", year.first.replace(month=n + 1)), accounts, site) for n in range(12)
        ]
        return PeriodTotals(
            period=year,
            parts={year.part_of(month.period.first): month.counts for month in months},
            from_means_s=sum(month.from_means_s for month in months),
            saving=Saving.total([month.saving for month in months]),
        )

    def _days(self, period: CalendarPeriod, accounts: DailyAccounts, site: Site) -> PeriodTotals:
        extent = accounts.records.history_extent(*span_of(period.days, accounts))
        known_extent, totals = self._known.pop(period, (None, None))
        if totals is None or known_extent != extent:
            reader = _Reader(accounts, site)
            parts = {period.part_of(day): reader.day(day) if extent[0] else Counts(assets={}) for day in period.days}
            totals = PeriodTotals(period, parts, reader.from_means_s, reader.saving.result())
        self._known[period] = extent, totals
        if len(self._known) > _MOST_REMEMBERED:
            del self._known[next(iter(self._known))]
        return totals
