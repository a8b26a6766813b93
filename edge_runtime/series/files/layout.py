"""Find the table among titles, notes, unit rows and totals."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice, zip_longest
from typing import Literal

import numpy as np

from edge_runtime.series.files import words
from edge_runtime.series.files.numbers import looks_numeric
from edge_runtime.series.files.stamps import FIRST_YEAR, LAST_YEAR, counted_instant, fields_of
from edge_runtime.series.units import is_bare_unit
from edge_runtime.series.zones import Seconds
from skerry.errors import InputError

Row = tuple[int, list[str]]
"""The number that an editor shows for a row, and its cells."""

Dating = Literal["written", "spread", "counted"]
"""Dates are written out, spread over year, month and day columns, or counted in days or seconds."""

HEAD_ROWS = 200
MAX_ROWS = 5_000_000
MAX_COLUMNS = 2000
MAX_CELLS = 60_000_000

_MAX_TABLES = 50
_MAX_NOTES = 500
_CHUNK_ROWS = 5000
_SWALLOWED_ROW = re.compile(r"\n[^\0\n]{0,200}?\d[-/.:]\d\d[^\0\n]{0,200}?[,;\t]")


@dataclass(frozen=True, eq=False)
class Table:
    """Each column is kept as one string, so that a cached table takes about the size of its file."""

    names: list[str]
    packed: list[str]
    lines: Seconds
    key: int
    dating: Dating
    separator: str
    sheet: str = ""
    under_names: list[str] = field(default_factory=list)
    over_names: list[str] = field(default_factory=list)
    preamble: list[list[str]] = field(default_factory=list)
    skipped: list[Row] = field(default_factory=list)
    filled_width: int = 0

    def cells(self, column: int, rows: Seconds | None = None) -> list[str]:
        cells = self.packed[column].split("\0")
        return cells if rows is None or len(rows) == len(cells) else [cells[row] for row in rows.tolist()]

    @cached_property
    def samples(self) -> list[list[str]]:
        """For each column, some of its distinct values from all over the file."""
        return [_sample(self.cells(column)) for column in range(len(self.names))]

    def label(self, column: int) -> str:
        """The name with the unit or zone that stands under it."""
        return " ".join([self.names[column], *self.under_names[column : column + 1]]).strip()

    def title(self, column: int) -> str:
        return " ".join(self.names[column].split()) or f"#{column + 1}"


def tables_in(rows: Iterator[Row], separator: str, sheet: str = "") -> list[Table]:
    """Usually one. A new header with other names starts another."""
    rows = (row for row in rows if any(row[1]))
    tables: list[Table] = []
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise InputError("is empty. Export or download it again.")
    while (key := _key_column(head)) and len(tables) < _MAX_TABLES:
        first = _first_data_row(head, *key)
        rest = iter(head[first:])
        table, next_header = _table(head[:first], chain(rest, rows), key, separator, sheet, tables)
        tables.append(table)
        head = [*next_header, *rest, *islice(rows, HEAD_ROWS)] if next_header else []
    if not tables:
        raise InputError(
            f'has no rows with a date, such as 2025-06-17 08:00; row {head[-1][0]} is "{_shown(head[-1][1])}". '
            "Give each row a date. Values for every day alike can be typed into the configuration as a daily profile."
        )
    return tables


def dated_rows(head: list[Row]) -> int:
    return max(_datings([row for row in head if len(row[1]) > 1]).values(), default=0)


def _shown(cells: list[str]) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in ", ".join(cells)[:60])


def _sample(cells: list[str]) -> list[str]:
    distinct = [cell for cell in dict.fromkeys(cells) if cell]
    # An odd stride, so that it does not fall on the same hour of every day.
    return distinct if len(distinct) <= 40 else distinct[:20] + distinct[20 :: len(distinct) // 60 * 6 + 1][:30]


def _is_dated(cells: list[str], column: int, dating: Dating) -> bool:
    cell = cells[column] if column < len(cells) else ""
    if dating == "written":
        return len(cell) >= 6 and fields_of(cell) is not None
    if dating == "counted":
        return counted_instant(cell) is not None
    is_year = len(cell) == 4 and cell.isdecimal() and FIRST_YEAR <= int(cell) <= LAST_YEAR
    near = cells[max(column - 2, 0) : column + 3]
    return is_year and len(cells) > 2 and any(len(other) <= 3 and other.isdecimal() for other in near)


def _datings(head: list[Row]) -> Counter[tuple[int, Dating]]:
    """How many rows have their first date of each kind in each column."""
    counts: Counter[tuple[int, Dating]] = Counter()
    kinds: tuple[Dating, ...] = ("written", "spread", "counted")
    for dating in kinds:
        for _, cells in reversed(head):  # in a tie, the rows further down are the data
            column = next((column for column in range(len(cells[:40])) if _is_dated(cells, column, dating)), None)
            if column is not None:
                counts[column, dating] += 1
        if 2 * counts.total() > len(head):
            break
    return counts


def _key_column(head: list[Row]) -> tuple[int, Dating] | None:
    counts = _datings(head)
    if all(dating == "written" for _, dating in counts):
        return max(counts, key=counts.__getitem__, default=None)
    # A load of 45,000 kW looks like a day number: only a name or the first place makes it one.
    named = {column for _, cells in head[:30] for column, cell in enumerate(cells[:40]) if words.is_time(cell)}
    likely = [key for key in counts if key[1] == "written" or key[0] == 0 or key[0] in named]
    return max(likely, key=counts.__getitem__, default=None)


def _first_data_row(head: list[Row], column: int, dating: Dating) -> int:
    """Export details above the table may hold dates too, but not the same kinds of cell as the data."""
    dated = [index for index, (_, cells) in enumerate(head) if _is_dated(cells, column, dating)]
    typical = [looks_numeric(cell) for cell in head[dated[len(dated) // 2]][1]]

    def is_like_data(cells: list[str]) -> bool:
        where_numbers = [cell for cell, numeric in zip(cells, typical, strict=False) if numeric and cell]
        return 2 * sum(map(looks_numeric, where_numbers)) > len(where_numbers)

    first = next((index for index in dated if is_like_data(head[index][1])), dated[0])
    while first - 1 in dated:
        first -= 1
    return first


def _names_row(above: list[Row], key: int, width: int) -> int | None:
    """The nearest row that names the date column; failing that, the nearest that is not units."""
    fitting = [
        index for index in range(len(above) - 1, max(len(above) - 6, -1), -1) if _is_header(above[index][1], key, width)
    ]
    named = [index for index in fitting if words.is_time("".join(above[index][1][key : key + 1]))]
    not_units = [index for index in fitting if not any(map(is_bare_unit, above[index][1]))]
    for index in named:
        # Rows under the names are units or notes, which fill fewer cells or hold units.
        between = [row for row in fitting if row > index]
        if all(row not in not_units or _filled(above[row][1]) <= _filled(above[index][1]) for row in between):
            return index
    return next(iter(not_units or fitting), None)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_header(cells: list[str], key: int, width: int) -> bool:
    beside_key = _filled(cells[:key] + cells[key + 1 :])
    return beside_key >= 1 and (len(cells) > 1 or width == 1) and not any(fields_of(cell) for cell in cells[:40])


def _table(
    above: list[Row], rows: Iterator[Row], key: tuple[int, Dating], separator: str, sheet: str, earlier: list[Table]
) -> tuple[Table, list[Row]]:
    first = next(rows)
    at = _names_row(above, key[0], len(first[1]))
    names = [] if at is None else [above[at][1][0].lstrip("#% "), *above[at][1][1:]]
    under = [] if at is None else [cells for _, cells in above[at + 1 :]]
    body = _Body(names, key, separator)
    next_header = body.read(chain([first], rows))
    packed = body.packed()
    table = Table(
        names=names + [""] * (len(packed) - len(names)),
        packed=packed,
        lines=np.array(body.lines, dtype=np.int64),
        key=key[0],
        dating=key[1],
        separator=separator,
        sheet=sheet,
        under_names=[" ".join(cells).strip() for cells in zip_longest(*under, fillvalue="")],
        over_names=above[at - 1][1] if at and above[at - 1][0] + 1 == above[at][0] else [],
        preamble=earlier[0].preamble if earlier else [cells for _, cells in above[:at]],
        skipped=body.skipped,
        filled_width=body.width,
    )
    return table, next_header


class _Body:
    """Collects the data rows, a chunk at a time."""

    def __init__(self, names: list[str], key: tuple[int, Dating], separator: str) -> None:
        self.names, (self.key, self.dating), self.separator = names, key, separator
        self.lines: list[int] = []
        self.skipped: list[Row] = []
        self.width = 0
        self._chunks: list[tuple[int, list[str]]] = []
        self._pending: list[list[str]] = []

    def read(self, rows: Iterator[Row]) -> list[Row]:
        """Return the header of the next table, if there is one."""
        key, width = self.key, len(self.names)
        for line, cells in rows:
            cell = cells[key] if key < len(cells) else ""
            if (cell[:1].isdigit() and any(cells[1:])) or self._is_data(cells, cell):
                if len(cells) != width:
                    self._check_width(line, cells)
                self.lines.append(line)
                self._pending.append(cells)
                if len(self._pending) == _CHUNK_ROWS:
                    self._pack()
            elif self._repeats_name(cells):
                if list(map(words.squeezed, filter(None, cells))) != list(
                    map(words.squeezed, filter(None, self.names))
                ):
                    return [(line, cells)]
            elif len(self.skipped) < _MAX_NOTES:
                self.skipped.append((line, cells))
        return []

    def packed(self) -> list[str]:
        self._pack()
        return [
            "\0".join(parts[column] if column < len(parts) else "\0" * (rows - 1) for rows, parts in self._chunks)
            for column in range(max(self.width, len(self.names)))
        ]

    def _is_data(self, cells: list[str], key_cell: str) -> bool:
        """A row with no date may be one of a day's rows under a merged cell."""
        return _is_dated(cells, self.key, self.dating) if key_cell else any(map(looks_numeric, cells))

    def _repeats_name(self, cells: list[str]) -> bool:
        name = words.squeezed("".join(self.names[self.key : self.key + 1]))
        return bool(name) and _filled(cells) > 1 and name in map(words.squeezed, cells)

    def _check_width(self, line: int, cells: list[str]) -> None:
        if len(cells) > MAX_COLUMNS:
            raise InputError(f"row {line} has more than {MAX_COLUMNS} fields. Keep only the columns that you need.")
        # Cells of a workbook cannot slip sideways; in text, one field more or less moves values to other columns.
        too_many = self.separator and any(cells[len(self.names) :])
        if self.names and (too_many or self.separator == " "):
            hint = "put numbers with a comma in quotes, or separate the fields with semicolons"
            raise InputError(
                f"row {line} has {len(cells)} fields, but the header has {len(self.names)}. "
                f"Give every column a name and a field{f'; {hint}' if self.separator == ',' else ''}."
            )

    def _pack(self) -> None:
        if not self._pending:
            return
        parts = ["\0".join(cells) for cells in zip_longest(*self._pending, fillvalue="")]
        for part in parts:
            if self.separator and "\n" in part and (swallowed := _SWALLOWED_ROW.search(part)):
                line = self.lines[part.count("\0", 0, swallowed.start()) - len(self._pending)]
                raise InputError(f"row {line} has a field that runs on into other rows. Close its quotation mark.")
        self._chunks.append((len(self._pending), parts))
        self.width = max(self.width, len(parts))
        self._pending = []
        if len(self.lines) > MAX_ROWS or len(self.lines) * max(self.width, len(self.names)) > MAX_CELLS:
            raise InputError(f"has more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Keep only those that you need.")
