"""Put each row's stamp together from the columns that say when."""

import re
from dataclasses import dataclass, replace

import numpy as np

from edge_runtime.series.importer import words
from edge_runtime.series.importer.stamps import (
    Stamps,
    day_number,
    later_in_day,
    parse_counted,
    parse_stamps,
)
from edge_runtime.series.importer.table import RawTable
from edge_runtime.series.importer.time_columns import COUNT, TimeColumns, is_counted, is_fraction_of_day, is_minute
from edge_runtime.series.source import DateOrder, SeriesSource
from edge_runtime.series.zones import DAY, HOUR, MINUTE, Seconds
from skerry.errors import InputError

_PERIODS_A_DAY = {60: range(23, 26), 30: range(46, 51), 15: range(92, 101), 10: range(138, 151), 5: range(276, 301)}


@dataclass(frozen=True, eq=False)
class Labels:
    """What the file says of each row's time. `numbered_step` is set where rows are numbered within their day."""

    stamps: Stamps
    numbered_step: int | None = None
    repeated: list[bool] | None = None


def labels_of(table: RawTable, columns: TimeColumns, rows: Seconds, source: SeriesSource) -> Labels:
    lines = table.lines[rows]
    stamps = _dates(table, columns, columns.date, rows, source)
    step = None
    if columns.end is not None and all(table.cells(columns.end, rows)):
        stamps = replace(stamps, ends=_dates(table, columns, columns.end, rows, source))
    elif columns.clock is not None:
        clock = parse_stamps(_clock_cells(table, columns.clock, rows), lines, None, dated=False)
        ends = clock.ends
        if columns.end_clock is not None and all(cells := _clock_cells(table, columns.end_clock, rows)):
            ends = parse_stamps(cells, lines, None, dated=False)
            ends = replace(ends, seconds=later_in_day(ends.seconds, clock.seconds))
        stamps = replace(clock, midnights=stamps.midnights, ends=ends and replace(ends, midnights=stamps.midnights))
    elif columns.counters:
        seconds, step = _counted_seconds(table, columns.counters, rows, stamps.midnights, source)
        stamps = Stamps(stamps.midnights, seconds, [""] * len(rows))
    if not stamps.ends and not columns.counters:
        stamps = replace(stamps, seconds=_with_closing_midnight(stamps.seconds, stamps.midnights, DAY))
    if columns.zone is not None and not any(stamps.zones):
        stamps = replace(stamps, zones=[cell.upper() for cell in table.cells(columns.zone, rows)])
    flags = [] if columns.repeat_flag is None else [cell.lower() for cell in table.cells(columns.repeat_flag, rows)]
    repeated = [flag in ("y", "yes", "true", "1") for flag in flags]
    return Labels(stamps, step, repeated if any(repeated) else None)


def _with_closing_midnight(times: Seconds, midnights: Seconds, a_day: int) -> Seconds:
    """Meters that stamp the end often write 24:00 as the 00:00 that follows 23:30, without changing the date."""
    zeros = np.flatnonzero(times == 0)
    if not len(zeros) or not zeros[0]:
        return times
    follow = (midnights[zeros - 1] == midnights[zeros]) & (4 * times[zeros - 1] >= 3 * a_day)
    return np.where(times == 0, a_day, times) if follow.mean() >= 0.5 else times


def _clock_cells(table: RawTable, column: int, rows: Seconds) -> list[str]:
    cells = table.cells(column, rows)
    if not is_fraction_of_day(table, column):
        return cells
    written = {}
    for cell in filter(re.compile(r"[01](?:[.,]\d+)?").fullmatch, set(cells)):
        hour, minute = divmod(round(float(cell.replace(",", ".")) * DAY / MINUTE), 60)
        written[cell] = f"{hour}:{minute:02}"
    return [written.get(cell, cell) for cell in cells]


def _order_in(label: str) -> DateOrder | None:
    """As in "Date (MM/DD/YYYY)"."""
    orders: dict[str, DateOrder] = {r"dd\Wmm\Wyy": "dmy", r"mm\Wdd\Wyy": "mdy", r"yy\Wmm\Wdd": "ymd"}
    return next((order for pattern, order in orders.items() if re.search(pattern, label.lower())), None)


def _filled_down(cells: list[str]) -> list[str]:
    """A spreadsheet writes a merged date only in its first row."""
    last = ""
    return cells if all(cells) else [last := cell or last for cell in cells]


def _dates(table: RawTable, columns: TimeColumns, column: int, rows: Seconds, source: SeriesSource) -> Stamps:
    lines = table.lines[rows]
    if not columns.parts:
        everywhere = _filled_down(table.cells(column))
        cells = [everywhere[row] for row in rows.tolist()]
        return (
            parse_counted(cells, lines)
            if is_counted(table, column)
            else parse_stamps(cells, lines, source.date_order or _order_in(table.label(column)))
        )
    parts = {part: _counts(table, column, rows) for part, column in columns.parts.items()}
    by_month = "month" in parts and "day" in parts
    ones = np.ones(len(rows), np.int64)
    dates = list(
        zip(*(parts[p].tolist() if by_month or p == "year" else ones for p in ("year", "month", "day")), strict=True)
    )
    known = {date: day_number(*date) for date in dict.fromkeys(dates)}
    for date, number in known.items():
        if number is None:
            raise InputError(f"row {lines[dates.index(date)]}: {'-'.join(map(str, date))} is no date. Mend it.")
    days = np.array([known[date] for date in dates], dtype=np.int64) + (0 if by_month else parts["day of year"] - 1)
    return Stamps(days * DAY, ones - 1, [""] * len(rows))


def _counts(table: RawTable, column: int, rows: Seconds) -> Seconds:
    cells = table.cells(column, rows)
    known = {}
    for cell in dict.fromkeys(cells):
        if not (match := COUNT.fullmatch(cell)):
            line = table.lines[rows[cells.index(cell)]]
            raise InputError(f'row {line}: "{cell[:40]}" in "{table.title(column)}" is not a whole number. Mend it.')
        known[cell] = int(match[1])
    return np.array([known[cell] for cell in cells], dtype=np.int64)


def _counted_seconds(
    table: RawTable, counters: tuple[int, ...], rows: Seconds, midnights: Seconds, source: SeriesSource
) -> tuple[Seconds, int | None]:
    """Seconds after midnight, and the step if they come from numbering the day's intervals."""
    counts, name = _counts(table, counters[0], rows), table.names[counters[0]]
    finer = _counts(table, counters[1], rows) if len(counters) > 1 else None
    if finer is not None and is_minute(table, counters[1]) and (finer.any() or not counts.min()):
        from_one = counts.min() > 0 and counts.max() == 24
        return _with_closing_midnight((counts - from_one) * HOUR + finer * MINUTE, midnights, DAY), None
    if counts.max() > 300 and (counts % 100 < 60).all():  # 0, 30, 100, 130 ...
        return _with_closing_midnight(counts // 100 * HOUR + counts % 100 * MINUTE, midnights, DAY), None
    if finer is not None and finer.max() > 12:  # the day's periods, with their hour beside them
        counts, finer, name = finer, None, table.names[counters[1]]
    step = _period_length(name, counts, source if finer is None else None)
    first = int(counts.min() > 0)
    if step == HOUR and not words.is_period(name):
        counts = _with_closing_midnight(counts, midnights, 24)
        first = int(_hours_are_ends(name, counts, table.lines[rows[0]], source))
    seconds = (counts - first) * step
    if finer is None or finer.max() <= 1:
        return seconds, step
    step //= int(finer.max() - finer.min() + 1)
    return seconds + (finer - finer.min()) * step, step


def _hours_are_ends(name: str, hours: Seconds, line: int, source: SeriesSource) -> bool:
    if source.stamps:
        return source.stamps == "end"
    if words.is_end(name) != words.is_start(name):
        return words.is_end(name)
    if hours.min() > 0 and hours.max() < 24:
        raise InputError(
            f'row {line}: "{name}" has neither an hour 0 nor an hour 24, so hour {hours[0]} may start or end at '
            f'{hours[0]:02}:00. Set stamps = "start" or stamps = "end".'
        )
    return bool(hours.min() > 0)


def _period_length(name: str, counts: Seconds, source: SeriesSource | None) -> int:
    if source and source.step_minutes:
        return source.step_minutes * MINUTE
    most = int(counts.max()) + int(counts.min() == 0)
    if words.is_half_hour(name) and most <= 50:
        return 30 * MINUTE
    if words.is_hour(name) and most <= 25:
        return HOUR
    for minutes, usual in _PERIODS_A_DAY.items():
        if most in usual:
            return minutes * MINUTE
    raise InputError(
        f'"{name}" counts up to {counts.max()} a day, which does not show their length. Set step_minutes = N.'
    )
