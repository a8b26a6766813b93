"""What the store holds, as tables for a spreadsheet or a program. Their columns are public: add some; change none."""

import csv
import io
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from edge_runtime.series.horizon import Horizon
from edge_runtime.web.daily_accounts import HOURS, DailyAccounts, Quarter
from skerry.errors import InputError

Cell = str | float | bool | datetime | None
Row = dict[str, Cell]

_FORMULA_STARTS = ("=", "+", "-", "@", "\N{FULLWIDTH EQUALS SIGN}", "\N{FULLWIDTH PLUS SIGN}")
_LATEST_PLANS = 12
LOGS = ("alarms", "events", "writes")


@dataclass(frozen=True)
class Days:
    """Local days, both included. None leaves that end open."""

    first: date | None = None
    last: date | None = None

    def __post_init__(self) -> None:
        if self.first and self.last and self.first > self.last:
            raise InputError(f"The first day, {self.first}, is after the last, {self.last}. Swap the two.")

    def span(self, accounts: DailyAccounts) -> tuple[datetime | None, datetime | None]:
        first, last = (day and Horizon.of_day(day, accounts.cluster.zone, 60) for day in (self.first, self.last))
        return first.start if first else None, last.end if last else None


def parse_day(key: str, text: str) -> date:
    with suppress(ValueError):
        if 1970 < (day := date.fromisoformat(text)).year < 3000:
            return day
    raise InputError(f'{key} is "{text[:40]}", but must be a date like 2025-06-17.')


def _quarters(accounts: DailyAccounts, days: Days) -> Iterator[Quarter]:
    """Of the days that have history, or that one of the latest plans reaches."""
    since, until = days.span(accounts)
    moments = [measured.start for measured in accounts.records.history(since, until)]
    for record in accounts.records.plans(None, until, last=_LATEST_PLANS, node=accounts.node):
        moments += [
            record.steps.start + timedelta(minutes=n * record.steps.step_minutes) for n in range(record.steps.count)
        ]
    for day in sorted({moment.astimezone(accounts.cluster.zone).date() for moment in moments}):
        if (days.first or day) <= day <= (days.last or day):
            yield from accounts.day(day)


def _plans(accounts: DailyAccounts, days: Days) -> Iterator[Row]:
    for quarter in filter(lambda quarter: quarter.steps, _quarters(accounts, days)):
        record = quarter.steps[-1][0]
        row: Row = {"start": quarter.start, "minutes": 60 * HOURS, "run": record.run, "made_at": record.made_at}
        row["price"], row["import_kw"] = quarter.planned(lambda p: p.price), quarter.planned(lambda p: p.import_kw)
        for name, asset in record.plan.assets.items():
            row[f"{name}.power_kw"] = quarter.planned_power_kw(name)
            if asset.soc:
                row[f"{name}.soc"] = quarter.planned_soc(name)
        yield row


def _history(accounts: DailyAccounts, days: Days) -> Iterator[Row]:
    for measured in accounts.records.history(*days.span(accounts)):
        row: Row = {"start": measured.start, "minutes": measured.minutes, "import_kw": measured.import_kw}
        for key in ("power_kw", "potential_kw", "soc"):
            row |= {f"{name}.{key}": value for name, value in getattr(measured, key).items()}
        yield row


def _settlement(accounts: DailyAccounts, days: Days) -> Iterator[Row]:
    for quarter in filter(lambda quarter: quarter.measured, _quarters(accounts, days)):
        import_kw, planned_kw = quarter.import_kw, quarter.planned_import_kw
        yield {
            "start": quarter.start,
            "minutes": 60 * HOURS,
            "import_kwh": None if import_kw is None else import_kw * HOURS,
            "basis": quarter.import_basis,
            "rate": quarter.rate(import_kw),
            "payment": quarter.payment(import_kw),
            "plant_cost": quarter.plant_cost,
            "planned_import_kwh": None if planned_kw is None else planned_kw * HOURS,
            "planned_payment": quarter.payment(planned_kw),
            "currency": accounts.cluster.currency,
        }


def _log(name: str) -> Callable[[DailyAccounts, Days], Iterator[Row]]:
    def rows(accounts: DailyAccounts, days: Days) -> Iterator[Row]:
        for entry in getattr(accounts.records, name)(*days.span(accounts)):
            yield {key: getattr(entry, key) for key in TABLES[name][1].split()}

    return rows


# With the columns that are always there. Those of assets follow them.
TABLES: dict[str, tuple[Callable[[DailyAccounts, Days], Iterator[Row]], str]] = {
    "plans": (_plans, "start minutes run made_at price import_kw"),
    "history": (_history, "start minutes import_kw"),
    "settlement": (
        _settlement,
        "start minutes import_kwh basis rate payment plant_cost planned_import_kwh planned_payment currency",
    ),
    "alarms": (_log("alarms"), "since cleared_at key severity acknowledged message"),
    "events": (_log("events"), "time kind text"),
    "writes": (_log("writes"), "time device command outcome detail reason"),
}


def rows_of(name: str, accounts: DailyAccounts, days: Days) -> Iterator[Row]:
    """Times are local, with their offset."""

    def plain(cell: object) -> Cell:
        if isinstance(cell, datetime):
            return cell.astimezone(accounts.cluster.zone).isoformat(timespec="seconds")
        if isinstance(cell, float):
            return round(cell, 6) + 0.0 if math.isfinite(cell) else None
        return cell if cell is None or isinstance(cell, int) else str(cell)

    return ({key: plain(cell) for key, cell in row.items()} for row in TABLES[name][0](accounts, days))


def as_csv(name: str, rows: list[Row], *, decimal_comma: bool = False) -> str:
    def written(cell: Cell) -> str:
        if isinstance(cell, bool):
            return str(cell).lower()
        if isinstance(cell, float | int):
            return f"{cell:.6f}".rstrip("0").rstrip(".").replace(".", "," if decimal_comma else ".")
        return _as_text(str(cell or ""))

    columns = list(dict.fromkeys([*TABLES[name][1].split(), *(key for row in rows for key in row)]))
    text = io.StringIO()
    writer = csv.writer(text, delimiter=";" if decimal_comma else ",", lineterminator="\n")
    writer.writerow(map(_as_text, columns))
    writer.writerows([written(row.get(key)) for key in columns] for row in rows)
    return text.getvalue()


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, and one set to another separator finds more cells."""
    pieces, starts_cell = [], True
    for character in text:
        if starts_cell and character in _FORMULA_STARTS:
            pieces.append("'")
        pieces.append(character if character.isprintable() else " ")
        starts_cell = character in ",;" or (starts_cell and pieces[-1] in ' "')
    return "".join(pieces)
