"""Read one column of a file, in the file's own unit and step."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np
from msgspec import structs

from edge_runtime.series import zones
from edge_runtime.series.horizon import Array
from edge_runtime.series.importer import clocks, columns, words
from edge_runtime.series.importer.choice import Choice, choose
from edge_runtime.series.importer.intervals import Intervals, Tidier
from edge_runtime.series.importer.labels import Labels, labels_of
from edge_runtime.series.importer.numbers import parse_numbers
from edge_runtime.series.importer.stated_zone import is_buoy_file, stated_zone
from edge_runtime.series.importer.table import RawTable
from edge_runtime.series.series import time_of_year
from edge_runtime.series.source import SeriesSource
from edge_runtime.series.units import MeasurementUnit, parse_unit
from edge_runtime.series.zones import DAY, HOUR, Seconds
from skerry.errors import InputError

_MISSING_CODES = (-999, -9999, -99999)


@dataclass(frozen=True, eq=False)
class ImportedSeries:
    """`values[i]` holds from `edges[i]` to `edges[i + 1]`, and is NaN in a gap that was left.

    The edges of a typical year are wall times of 1970 in `zone`. `starts` are always the file's own instants.
    """

    column: str
    unit: MeasurementUnit | None
    edges: Seconds
    values: Array
    starts: Seconds
    zone: tzinfo
    is_typical_year: bool
    how: dict[str, str]
    notes: list[str]


def read_column(path: Path, source: SeriesSource, site: tzinfo | None) -> ImportedSeries:
    """`site` is the clock of stamps that name no other."""
    choice = None
    try:
        choice = choose(path, source)
        return _read(choice, source, site)
    except InputError as fault:
        message = re.sub(r"\brow(?=s? \d)", "column", str(fault)) if choice and choice.table.is_turned else str(fault)
        raise InputError("\n".join(f"{path}: {line}" for line in message.split("\n"))) from None


def zone_setting(source: SeriesSource) -> tzinfo | None:
    zone = zones.zone_named(source.timezone) if source.timezone else None
    if source.timezone and zone is None:
        raise InputError(f'timezone = "{source.timezone}" is not known. Use a name like Europe/Paris, or UTC+01:00.')
    return zone


def _read(choice: Choice, source: SeriesSource, site: tzinfo | None) -> ImportedSeries:
    table, lines = choice.table, choice.table.lines[choice.rows]
    values, unit, notes = _values(choice, source)
    labels = labels_of(table, choice.times, choice.rows, source)
    named = zone_setting(source) or stated_zone(table, choice.times.used)
    offsets = clocks.stated_offsets(labels.stamps, lines, named or site)
    is_absolute = clocks.all_stated(offsets)
    if not (named or site or is_absolute):
        raise InputError(f'row {lines[0]}: the times name no zone. Set one, such as timezone = "Europe/Paris".')
    zone = named or site or UTC
    at_end = _stamps_are_ends(choice, labels, offsets if is_absolute else None, source)
    step_back = clocks.usual_step(labels.stamps.wall) if at_end else 0
    is_typical = source.typical_year
    if is_typical is None:
        is_typical = _mixes_years(labels.stamps.wall - step_back)
        if is_typical and not source.timezone:  # such years are never in summer time
            zone = clocks.standard_time(zone, int(labels.stamps.midnights[0]))
    instants = clocks.instants_of(labels, offsets, lines, zone, at_end=at_end)
    tidier = Tidier(
        source,
        zone,
        lines,
        several_series=choice.several_series,
        at_end=at_end,
        holds_until_changed=words.is_change_log(table.names[choice.times.date]),
        follows_site_clock=not is_absolute,
        notes=notes,
    )
    if is_typical:
        zone = clocks.standard_time(zone, int(instants.at[0]))
        intervals, starts = _typical_year(tidier, replace(instants, at=instants.at - step_back), values, zone)
    else:
        intervals = _meter_steps(tidier, instants, labels.stamps.wall, values, unit)
        starts = intervals.edges[:-1]
    minute = zones.moment(starts[0], zone).minute
    if minute and not is_absolute and (np.diff(intervals.edges) == HOUR).all():
        notes.append(f"The hours start {minute} minutes past the hour, as stamped.")
    clock = "with their own offsets" if is_absolute else f"in {zone}"
    how = {
        "file": choice.form,
        "times": f"{columns.listed(table, choice.times.used)}: interval {'ends' if at_end else 'starts'}, {clock}",
    }
    name = table.title(choice.column)
    return ImportedSeries(name, unit, intervals.edges, intervals.values, starts, zone, is_typical, how, notes)


def _values(choice: Choice, source: SeriesSource) -> tuple[Array, MeasurementUnit | None, list[str]]:
    table, column = choice.table, choice.column

    def other_cells() -> Iterator[str]:
        for other, sample in enumerate(table.samples):
            if other not in choice.times.unused:
                yield from sample

    cells, lines = table.cells(column, choice.rows), table.lines[choice.rows]
    values, beside = parse_numbers(cells, lines, source.decimal, table.separator, other_cells)
    notes = _skipped_rows(table)
    codes: list[float] = list(_MISSING_CODES) if source.missing is None else [source.missing]
    if is_buoy_file(table) and (highest := np.nanmax(values, initial=0)) in (99, 999, 9999):
        codes.append(float(highest))
    if (coded := np.isin(values, codes)).any():
        notes.append(f"{coded.sum()} rows hold {values[coded][0]:g}, which stands for no value.")
        values[coded] = np.nan
    if np.isnan(values).all():
        raise InputError(f'column "{table.title(column)}" has no values. Choose another, or export the file again.')
    if re.fullmatch(r".*(radiation|irradiance)( \(W/m.\))", table.names[column]) and not source.stamps:
        notes.append('Weather services often stamp radiation at the end of its hour. If so, set stamps = "end".')
    unit = parse_unit(source.unit) if source.unit else columns.unit_of(table, column, choice.rows, beside)
    if source.unit and unit is None:
        raise InputError(f'unit = "{source.unit}" is not known. Use one like kW, MWh, EUR/MWh, W/m2, m/s, m or s.')
    return values, unit, notes


def _skipped_rows(table: RawTable) -> list[str]:
    if not table.skipped:
        return []
    return [f"Rows with no date, left out: {len(table.skipped)}, the first being row {table.skipped[0][0]}."]


def _stamps_are_ends(choice: Choice, labels: Labels, offsets: Seconds | None, source: SeriesSource) -> bool:
    stamps, name = labels.stamps, choice.table.label(choice.times.finest)
    if stamps.ends or labels.numbered_step or source.cumulative:
        return False
    if source.stamps:
        return source.stamps == "end"
    if words.is_end(name) != words.is_start(name):
        return words.is_end(name)
    if (stamps.seconds == DAY).any() and stamps.seconds.all():
        return True
    wall = stamps.wall
    step, first = clocks.usual_step(wall), int(wall.argmin())
    is_day_of_utc = offsets is not None and (wall[first] - offsets[first]) % DAY == 0
    if 0 < step < DAY and wall[first] % DAY == step and wall.max() % DAY == 0 and not is_day_of_utc:
        raise InputError(
            f"row {choice.table.lines[choice.rows[first]]}: the times run from one step after midnight up to midnight, "
            'so they may mark the end of each interval. Set stamps = "end" if they do, or stamps = "start".'
        )
    return False


def _mixes_years(wall: Seconds) -> bool:
    """A typical year runs from January to December, with each month taken from whichever year suits."""
    if len(wall) < 365:
        return False
    years, months = wall.astype("datetime64[s]").astype("datetime64[Y]"), zones.months(wall)
    changes = years[1:] != years[:-1]
    in_order = (np.diff(months) >= 0).all() and len(np.unique(months)) == 12
    return bool(in_order and changes.any() and np.diff(months)[changes].all())


def _typical_year(tidier: Tidier, instants: clocks.Instants, values: Array, zone: tzinfo) -> tuple[Intervals, Seconds]:
    wall = zones.wall_times(instants.at, zone)
    within = time_of_year(wall)
    is_leap_day = (zones.months(wall) == 2) & (zones.months(wall + DAY) == 3) & (zones.months(wall - 28 * DAY) == 2)
    offset = int(wall[0] - instants.at[0])
    tidier.at_end, tidier.zone = False, zone
    tidier.notes.append("This is a typical year: it serves every year.")
    folded = replace(instants, at=within - offset)
    intervals = tidier.intervals(folded, wall, np.where(is_leap_day, np.nan, values))
    order = np.flatnonzero(~is_leap_day)[np.argsort(within[~is_leap_day], kind="stable")]
    nearest = order[np.maximum(np.searchsorted(folded.at[order], intervals.edges[:-1], side="right") - 1, 0)]
    return replace(intervals, edges=intervals.edges + offset), intervals.edges[:-1] + (wall - within)[nearest]


def _meter_steps(
    tidier: Tidier, instants: clocks.Instants, wall: Seconds, values: Array, unit: MeasurementUnit | None
) -> Intervals:
    """Intervals as they are, or for a meter's running total, the rise over each."""
    source = tidier.source
    if not source.cumulative:
        intervals = tidier.intervals(instants, wall, values)
        if source.cumulative is None and unit and unit.dimension == "energy" and _only_rises(intervals.values):
            raise InputError(
                "the energy only ever rises, like a meter's running total. Set cumulative = true if it is one, "
                "or cumulative = false if each value is the energy of its own step."
            )
        return intervals
    # A missed reading loses no energy: the next one includes it.
    tidier.source, tidier.holds_until_changed = structs.replace(source, gaps="leave", step_minutes=None), True
    noted = len(tidier.notes)
    totals = tidier.intervals(replace(instants, lengths=None), wall, values)
    tidier.notes[noted:] = ["This is a running total: each value is the rise until the next reading."]
    known = ~np.isnan(totals.values)
    edges, rises = totals.edges[:-1][known], np.diff(totals.values[known])
    if not len(rises):
        raise InputError("a running total needs two readings. Add more rows.")
    if len(falls := np.flatnonzero(rises < 0)):
        when = zones.shown(edges[falls[0] + 1], tidier.zone)
        raise InputError(f"the running total falls at {when}. Remove the rows before that, or mend the value.")
    return Intervals(edges, rises)


def _only_rises(values: Array) -> bool:
    values = values[~np.isnan(values)]
    rises = np.diff(values)
    return bool(len(rises) >= 11 and rises.min() >= 0 and (rises > 0).mean() > 0.3 and values[0] > 20 * rises.mean())
