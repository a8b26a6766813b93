"""Unfold a table with a row for each day and a column for each time of day."""

import re
from dataclasses import replace

import numpy as np

from edge_runtime.series.importer.columns import is_numeric
from edge_runtime.series.importer.numbers import is_blank
from edge_runtime.series.importer.stamps import clock_fields_of
from edge_runtime.series.importer.table import RawTable
from edge_runtime.series.importer.words import is_end, plain

_LEAST_COLUMNS = 23
_NUMBERED = re.compile(
    r"(?P<word>[^\W\d_]*(?: [^\W\d_]+)?)[ _]?(?P<number>\d{1,3})[abx*时時시点h]?(?: ?q(?P<quarter>[1-4]))?"
)
_TIMED = re.compile(r"(?:[^\W\d]+ ?)*?(\d\d?:\d\d.*|\d\d ?- ?\d\d|\d{4})")


def unfolded(table: RawTable) -> RawTable | None:
    """The same values with a row each, or None if the table has another shape."""
    if len(table.names) <= _LEAST_COLUMNS:
        return None
    slot_names, slots = _timed(table) or _numbered(table) or ([], {})
    if not slots:
        return None
    values = [table.cells(column) for column in slots]
    filled = np.array([[not is_blank(cell) for cell in cells] for cells in values]).T
    rows, places = (indices.tolist() for indices in np.nonzero(filled))
    if not rows:
        return None
    kept = [
        column
        for column in range(len(table.names))
        if column not in slots and (column < min(slots) or column == table.key or not is_numeric(table, column))
    ]
    labels = list(slots.values())
    columns = [[cells[row] for row in rows] for cells in map(table.cells, kept)]
    columns += [[labels[place][part] for place in places] for part in range(len(slot_names))]
    columns.append([values[place][row] for row, place in zip(rows, places, strict=True)])
    return replace(
        table,
        names=[*(table.names[column] for column in kept), *slot_names, "value"],
        packed=["\0".join(cells) for cells in columns],
        lines=table.lines[rows],
        key=kept.index(table.key),
        under_names=[""] * (len(columns) - 1) + table.under_names[min(slots) : min(slots) + 1],
        over_names=[],
        header_rows=[],
        widths=None,
        filled_width=len(columns),
    )


def _timed(table: RawTable) -> tuple[list[str], dict[int, list[str]]] | None:
    matches = {column: _TIMED.fullmatch(plain(name)) for column, name in enumerate(table.names)}
    slots = {column: [match[1]] for column, match in matches.items() if match and clock_fields_of(match[1])}
    if len(slots) < _LEAST_COLUMNS:
        return None
    return ["end time" if is_end(table.names[min(slots)]) else "time"], slots


def _numbered(table: RawTable) -> tuple[list[str], dict[int, list[str]]] | None:
    matches = {n: match for n, name in enumerate(table.names) if (match := _NUMBERED.fullmatch(plain(name).lower()))}
    if len(matches) < _LEAST_COLUMNS:
        return None
    word = list(matches.values())[len(matches) // 2]["word"]
    matches = {column: match for column, match in matches.items() if match["word"] == word}
    numbers = {int(match["number"]) for match in matches.values()}
    if len(numbers) < _LEAST_COLUMNS or min(numbers) > 1 or max(numbers) - min(numbers) >= len(numbers):
        return None
    slots = {column: [match["number"], match["quarter"] or "1"] for column, match in matches.items()}
    return ["hour", "interval"], slots
