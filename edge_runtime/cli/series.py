"""Show how a file of prices, load or weather is read, in the file's own unit and step.

Each option is also a setting of a series in the configuration: --date-order dmy is date_order = "dmy" there.

examples:
  skerry series prices.csv --column "Day-ahead Price" --timezone Europe/Berlin
  skerry series meter.xlsx --column load --timezone Asia/Shanghai --stamps end --json
  skerry series zones.csv --column LBMP --where Name=LONGIL --timezone America/New_York
"""

import argparse
import json
import math
import re
import sys
from datetime import tzinfo
from pathlib import Path
from typing import get_args

import numpy as np

from edge_runtime.series import source, zones
from edge_runtime.series.importer.reading import ImportedSeries, read_column
from edge_runtime.series.source import SeriesSource
from skerry.errors import InputError
from skerry.schema import KeyFault, convert

_SHOWN_ROWS = 5
_SETTINGS = [key for key in SeriesSource.__struct_fields__ if key not in ("file", "timezone", "where")]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a CSV, text or xlsx file")
    parser.add_argument("--column", metavar="NAME", help="the values; may be left out if there is one column of them")
    parser.add_argument("--timezone", metavar="ZONE", help="the site's zone: for showing, and for times that name none")
    parser.add_argument(
        "--json", action="store_true", help='print [{"start": ..., "value": ...}]; notes go to standard error'
    )
    add = parser.add_argument_group("where the file is ambiguous").add_argument
    add("--stamps", choices=get_args(source.Stamps), help="which end of its interval a time marks")
    add("--date-order", choices=get_args(source.DateOrder), help="day, month or year first")
    add("--decimal", choices=get_args(source.Decimal), help="the decimal mark")
    add("--gaps", choices=get_args(source.Gaps), help="what to do where values are missing")
    add("--duplicates", choices=get_args(source.Duplicates), help="which value to take where a time has several")
    add("--file-timezone", metavar="ZONE", help="the file's clock, whatever its header says (the setting `timezone`)")
    add("--where", metavar="NAME=VALUE", action="append", default=[], help="take only such rows; may be repeated")
    add("--time-column", metavar="NAME", help="the column of dates, or of hours or periods")
    add("--step-minutes", metavar="N", type=int, help="how long each row lasts")
    add("--missing", metavar="NUMBER", type=float, help="the number that stands for no value")
    add("--unit", help="the values' unit, such as MW, kWh or EUR/MWh")
    add("--cumulative", action=argparse.BooleanOptionalAction, help="the values are a meter's running total")
    add("--typical-year", action=argparse.BooleanOptionalAction, help="the file serves every year")
    add("--sheet", metavar="NAME", help="the workbook's sheet")
    add("--encoding", metavar="NAME", help="a code page, such as cp1252, gbk or cp932")


def run(args: argparse.Namespace) -> int:
    site = zones.zone_named(args.timezone) if args.timezone else None
    if args.timezone and site is None:
        raise InputError(f'--timezone "{args.timezone}" is not known. Use a name like Europe/Paris, or UTC+01:00.')
    try:
        reading = read_column(Path(args.file), _source(args), site)
    except (InputError, KeyFault) as fault:
        raise InputError(_in_options(str(fault), "--file-timezone" if site else "--timezone")) from None
    zone = site or reading.zone
    if args.json:
        rows = zip(reading.starts.tolist(), reading.values.tolist(), strict=True)
        known = [{"start": zones.moment(at, zone).isoformat(), "value": v} for at, v in rows if not math.isnan(v)]
        print(json.dumps(known))
        for note in reading.notes:
            print(f"{args.file}: {_in_options(note, '--file-timezone')}", file=sys.stderr)
    else:
        encoding = sys.stdout.encoding or "utf-8"
        print(_summary(reading, zone).encode(encoding, errors="replace").decode(encoding))
    return 0


def _source(args: argparse.Namespace) -> SeriesSource:
    if wrong := [text for text in args.where if "=" not in text]:
        raise InputError(f'--where "{wrong[0]}" needs a column and a value, as in --where Area=DK1.')
    settings = {key: getattr(args, key, None) for key in _SETTINGS}
    where = {name.strip(): value.strip() for name, value in (text.split("=", 1) for text in args.where)}
    settings |= {"file": args.file, "timezone": args.file_timezone, "where": where or None}
    return convert({key: value for key, value in settings.items() if value is not None}, SeriesSource)


def _in_options(message: str, zone_option: str) -> str:
    """The reader words its mends as settings of the configuration."""
    message = re.sub(r'where = \{ "(.*?)" = "(.*?)" \}', r'--where "\1=\2"', message)
    message = re.sub(r"cumulative = (true|false)", lambda m: f"--{'no-' * (m[1] == 'false')}cumulative", message)
    message = message.replace("timezone = ", f"{zone_option} ")
    return re.sub(rf"\b({'|'.join(_SETTINGS)}) = ", lambda m: f"--{m[1].replace('_', '-')} ", message)


def _summary(reading: ImportedSeries, zone: tzinfo) -> str:
    known = np.flatnonzero(~np.isnan(reading.values))
    values, lengths = reading.values[known], np.diff(reading.edges)[known]
    steps = np.unique(lengths) / 60
    unit = reading.unit.text if reading.unit else "not stated; planned as kW, per kWh, W/m2, m/s, m or s"
    if reading.unit and reading.unit.dimension in ("energy", "irradiation"):
        unit += " in each step"
    end = reading.starts[known[-1]] + lengths[-1]
    facts = {
        **reading.how,
        "column": reading.column,
        "unit": unit,
        "covers": f"{zones.shown(reading.starts[0], zone)} to {zones.shown(end, zone)}",
        "steps": f"{len(values)} of {steps[0]:g}{f' to {steps[-1]:g}' if len(steps) > 1 else ''} minutes",
        "values": f"lowest {values.min():g}, mean {np.average(values, weights=lengths):g}, highest {values.max():g}",
    }
    lines = [f"{name:8}{text}" for name, text in facts.items()]
    lines += [f"{'note':8}{_in_options(note, '--file-timezone')}" for note in reading.notes]
    is_long = len(known) > 2 * _SHOWN_ROWS
    shown = [*known[:_SHOWN_ROWS], *known[-_SHOWN_ROWS:]] if is_long else known
    rows = [f"{zones.shown(reading.starts[row], zone)}  {reading.values[row]:>12.10g}" for row in shown]
    if is_long:
        rows.insert(_SHOWN_ROWS, "...")
    return "\n".join([*lines, "", *rows])
