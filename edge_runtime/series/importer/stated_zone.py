"""Find which clock a file says that it follows."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

from edge_runtime.series.importer import words
from edge_runtime.series.importer.stamps import offset_of
from edge_runtime.series.importer.table import RawTable
from edge_runtime.series.zones import HOUR, zone_named

_OFFSET_HOURS = {
    "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3,
    "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10,
    "JST": 9, "KST": 9, "HKT": 8, "SGT": 8, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11,
    "NZST": 12, "NZDT": 13,
}  # fmt: skip
# Over a whole column, these name a region's clock, summer time included.
_REGIONS = {
    **dict.fromkeys(["CET", "CEST", "MEZ", "MESZ"], "Europe/Brussels"),
    **dict.fromkeys(["EET", "EEST"], "Europe/Athens"),
    **dict.fromkeys(["WET", "WEST"], "Europe/Lisbon"),
    **dict.fromkeys(["EPT", "ET", "EDT"], "America/New_York"),
    **dict.fromkeys(["CPT", "CDT"], "America/Chicago"),
    **dict.fromkeys(["PPT", "PDT"], "America/Los_Angeles"),
    "BST": "Europe/London",
}
_SPELT_OUT = re.compile(r"(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?|\b[A-Z][a-z]+/[A-Z][A-Za-z_/]+")
_IN_PREAMBLE = re.compile(
    r"(?:time ?zone|zeitzone|时区)\W+(.{1,40})|\b(?:times?|dates?|hours?)\b.*\b(?:in|are) (\w+.{0,7})", re.I
)


def named_offset(name: str, site: tzinfo | None, year: int) -> int | None:
    """The offset written beside a stamp. The site's own names come first: CST is in China as well as in Chicago."""
    if (offset := offset_of(name)) is not None:
        return offset
    for month in (1, 7):
        moment = datetime(year, month, 15, tzinfo=site or UTC)
        if moment.tzname() == name:
            return int((moment.utcoffset() or timedelta()).total_seconds())
    return round(_OFFSET_HOURS[name] * HOUR) if name in _OFFSET_HOURS else None


def stated_zone(table: RawTable, columns: list[int]) -> tzinfo | None:
    labels = [table.label(column) for column in columns]
    if zone := next(filter(None, map(_zone_in, labels)), None):
        return zone
    described = re.compile(rf"\b{re.escape(table.names[columns[0]])} in ([\w/+:-]+)")
    for cells in table.preamble:
        if (match := described.search(" ".join(cells))) and (zone := _zone_in(match[1])):
            return zone
    if any(map(words.is_local, labels)):
        return None
    return UTC if is_buoy_file(table) else _zone_in_preamble(table.preamble)


def is_buoy_file(table: RawTable) -> bool:
    """The layout of NOAA's buoy records, which are in UTC and fill a missing value with nines."""
    return table.separator == " " and table.names[1:4] == ["MM", "DD", "hh"]


def _zone_in(text: str) -> tzinfo | None:
    if (match := _SPELT_OUT.search(text)) and (zone := zone_named(match[0])):
        return zone
    names = words.spaced(text).upper().split()
    if "BST" not in names and any(name.startswith(("UTC", "GMT")) or name.endswith(("UTC", "GMT")) for name in names):
        return UTC
    # Some are ordinary words too, as in "date et heure": only the last word counts, or capitals in brackets.
    names = [*re.findall(r"[A-Z]+", " ".join(re.findall(r"\(.*?\)|\[.*?]", text))), *names[-1:]]
    if region := next((_REGIONS[name] for name in names if name in _REGIONS), None):
        return ZoneInfo(region)
    return next((_fixed(_OFFSET_HOURS[name]) for name in names if name in _OFFSET_HOURS), None)


def _fixed(hours: float) -> tzinfo | None:
    return timezone(timedelta(hours=hours)) if abs(hours) <= 14 else None


def _zone_in_preamble(preamble: list[list[str]]) -> tzinfo | None:
    for names, values in pairwise(preamble):  # a row of names over a row of values
        details = dict(zip(map(words.squeezed, names), values, strict=False))
        for key, an_hour in (("utcoffsetseconds", HOUR), ("timezone", 1)):
            if re.fullmatch(r"[-+]?\d+(\.\d+)?", details.get(key, "")):
                return _fixed(float(details[key]) / an_hour)
    text = "\n".join(" ".join(cells)[:300] for cells in preamble)
    for match in _IN_PREAMBLE.finditer(text):
        stated = (match[1] or match[2]).strip()
        if stated.startswith("LST") and (east := re.search(r"Longitude\W+?(-?\d+\.?\d*)", text, re.IGNORECASE)):
            return _fixed(round(float(east[1]) / 15))  # local solar time, by the nearest fifteenth degree
        if stated[:1] in "+-":
            return zone_named(stated)
        if zone := _zone_in(stated) or _zone_in(stated.partition(" ")[0]):
            return zone
    return None
