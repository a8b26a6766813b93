"""Parse dates and times of day as they are written, without yet asking which clock they follow."""

import re
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import NoReturn

import numpy as np

from edge_runtime.series.importer.words import MONTHS, plain
from edge_runtime.series.source import DateOrder
from edge_runtime.series.zones import DAY, HOUR, MINUTE, Seconds
from skerry.errors import InputError

FIRST_YEAR, LAST_YEAR = 1900, 2200

_MONTH_NUMBERS = {name: number for number, names in enumerate(MONTHS, 1) for name in names.split()}
_MONTH = r"[^\W\d_]{3,10}"
_DATE = (
    r"\d{4} ?[-/.年년] ?\d\d? ?[-/.月월] ?\d\d?(?: ?[日일号]|\.(?!\d))?"
    r"|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)(?!\d)\.?"
    rf"|\d\d?(?:st|nd|rd|th|er|\.)?[-/ ]?(?:de )?{_MONTH}\.?[-/ ,]*(?:de )?(?:\d{{4}}|\d\d)"
    rf"|{_MONTH}\.?[- ]\d\d?(?:st|nd|rd|th)?[-, ]+\d{{4}}"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
    r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])(?![.,]\d)"
)
_TIME = (
    r"(?:(?:上午|下午|午前|午後|오전|오후) ?)?"
    r"(?:\d\d?(?:[:.h]|[时時시点] ?)\d\d?[分분]?(?:[:.]?\d\d(?:[.,]\d+)?秒?)?|\d{6}|\d{4}|\d\d?[h时時시点]?)"
    r"(?: ?[ap]\.? ?m\b\.?| uhr)?"
)
_ZONE = r"\(?(?:(?:utc|gmt)? ?[-+]\d\d?(?::?\d\d)?|(?!to\b|bis\b)[a-z]{1,5})\)?(?: [a-z]{3,4}|\[[\w/]+\])?|\*"
_WEEKDAY = r"(?:[^\W\d]{2,10}\.?,? )??"
_WEEKDAY_AFTER = r"(?: ?\([月火水木金土日]\)| 星期.| 周.)?"
_JOIN = r"(?:[t_:]|,? +(?:at |um |à |- (?=\d\d?:\d\d(?::\d\d)?$))?|,|-(?=\d\d:))?"
_TO = r" ?(?:[-\u2013\u2014~\u301c/至]|to|bis) ?"
_STAMP = re.compile(
    rf"{_WEEKDAY}({_DATE}){_WEEKDAY_AFTER}(?:{_JOIN}({_TIME}) ?({_ZONE})?)?"
    rf"(?:{_TO}(?:({_DATE}){_JOIN})?({_TIME}) ?({_ZONE})?)?"
)
_CLOCK = re.compile(rf"({_TIME})(?:{_TO}({_TIME})| ?({_ZONE}))?")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?):?(\d\d)?(?: [A-Z]+|\[.*)?")
_AFTERNOON = re.compile(r"p\.? ?m|下午|午後|오후")
_MORNING = re.compile(r"a\.? ?m|上午|午前|오전")
_ORDERS: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SPREADSHEET_DAYS_TO_1970 = 25569

Fields = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Stamps:
    """Each row's date, its seconds after that midnight (24:00 stays on its day), and the zone written beside it."""

    midnights: Seconds
    seconds: Seconds
    zones: list[str]
    ends: "Stamps | None" = None

    @property
    def wall(self) -> Seconds:
        return self.midnights + self.seconds


@lru_cache(maxsize=256)
def fields_of(cell: str) -> Fields | None:
    """Date, time and zone, then the same for the end of a range; "" for each that is not written."""
    match = len(cell) < 120 and (_STAMP.fullmatch(cell.lower()) or _STAMP.fullmatch(_tidy(cell)))
    return match.groups("") if match and _month_named(match[1]) != 0 else None


@lru_cache(maxsize=64)
def _month_named(date_text: str) -> int | None:
    """0 if the date has a word that is no month."""
    names = re.findall(_MONTH, date_text)
    return max(_MONTH_NUMBERS.get(name, 0) for name in names) if names else None


def clock_fields_of(cell: str) -> Fields | None:
    """The same for a time of day, or a range of them, with no date."""
    match = _CLOCK.fullmatch(_tidy(cell))
    return ("", match[1], match[3] or "", "", match[2] or "", "") if match else None


def counted_instant(cell: str) -> tuple[int, str] | None:
    """A spreadsheet's day number, which is wall time, or Unix seconds or milliseconds, which are UTC."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    if 30_000 <= number < 80_000:
        seconds = (number - _SPREADSHEET_DAYS_TO_1970) * DAY
        # Saved with five decimals, a day number is up to half a second out.
        near_minute = abs(seconds - round(seconds / MINUTE) * MINUTE) < 5
        return round(seconds / MINUTE) * MINUTE if near_minute else round(seconds), ""
    return next(((round(number / unit), "UTC") for unit in (1, 1000) if 6e8 <= number / unit < 4e9), None)


def offset_of(zone: str) -> int | None:
    if match := _OFFSET.fullmatch(zone):
        return (int(match[2]) * HOUR + int(match[3] or 0) * MINUTE) * (1 if match[1] == "+" else -1)
    return 0 if zone in ("Z", "UTC", "GMT") else None


def parse_counted(cells: list[str], lines: Seconds) -> Stamps:
    counted = [counted_instant(cell) or _refuse(cell, line) for cell, line in zip(cells, lines, strict=True)]
    wall = np.array([instant for instant, _ in counted], dtype=np.int64)
    return Stamps(wall - wall % DAY, wall % DAY, [zone for _, zone in counted])


def parse_stamps(cells: list[str], lines: Seconds, order: DateOrder | None, *, dated: bool = True) -> Stamps:
    """Without `dated`, the cells are times of day, and every midnight is 0."""
    split = fields_of if dated else clock_fields_of
    columns: list[list[str]] = [[] for _ in range(6)]
    texts: dict[str, str] = {}  # few texts are distinct: sharing them keeps a long file small
    for first in range(0, len(cells), 10_000):
        chunk = [split(cell) or _refuse(cell, lines[n]) for n, cell in enumerate(cells[first : first + 10_000], first)]
        for column, found in zip(columns, zip(*chunk, strict=True), strict=True):
            column.extend(map(texts.setdefault, found, found))
    dates, times, zones, end_dates, end_times, end_zones = columns
    days = _days(dates, end_dates, lines, order) if dated else {"": 0}
    midnights = np.array([days[text] for text in dates], dtype=np.int64) * DAY
    stamps = Stamps(midnights, _seconds(times, cells, lines), _zones(zones))
    if not all(end_times):
        return _with_ranges_for_offsets(stamps)
    end_midnights = np.array([days[end or start] for start, end in zip(dates, end_dates, strict=True)]) * DAY
    end_seconds = _seconds(end_times, cells, lines)
    if not any(end_dates):
        end_seconds = later_in_day(end_seconds, stamps.seconds)
    return replace(stamps, ends=Stamps(end_midnights, end_seconds, _zones(end_zones)))


def later_in_day(ends: Seconds, starts: Seconds) -> Seconds:
    """In "23:00 - 00:00" the end is tomorrow's."""
    return np.where(ends <= starts, ends + DAY, ends)


def day_number(year: int, month: int, day: int) -> int | None:
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days if FIRST_YEAR <= year <= LAST_YEAR else None
    except (ValueError, OverflowError):
        return None


def _tidy(cell: str) -> str:
    return " ".join(plain(cell).replace("\u2212", "-").strip("='\"").lower().split())


def _refuse(cell: str, line: int | np.int64) -> NoReturn:
    raise InputError(f'row {line}: "{cell[:60]}" is not a date or time that exists. Write it like 2025-06-17 08:00.')


def _zones(texts: list[str]) -> list[str]:
    tidy = {text: text.replace("(", "").replace(")", "").strip().upper() for text in set(texts)}
    return [tidy[text] for text in texts]


def _with_ranges_for_offsets(stamps: Stamps) -> Stamps:
    """ "08:00-09:00" parses as an offset, but an offset does not move along with the time."""
    offsets = {zone: offset_of(zone) or 0 for zone in set(stamps.zones)}
    if len(offsets) < 2 or not all(zone.startswith("-") for zone in offsets):
        return stamps
    ends = later_in_day(-np.array([offsets[zone] for zone in stamps.zones]), stamps.seconds)
    if np.mean(ends - stamps.seconds == np.median(ends - stamps.seconds)) < 0.8:
        return stamps
    unzoned = [""] * len(ends)
    return Stamps(stamps.midnights, stamps.seconds, unzoned, Stamps(stamps.midnights, ends, unzoned))


def _seconds(times: list[str], cells: list[str], lines: Seconds) -> Seconds:
    known = {text: seconds_of(text) for text in dict.fromkeys(times)}
    for text, seconds in known.items():
        if seconds is None:
            _refuse(cells[times.index(text)], lines[times.index(text)])
    return np.array([known[text] for text in times], dtype=np.int64)


@lru_cache(maxsize=512)
def seconds_of(text: str) -> int | None:
    numbers = re.findall(r"\d+", text)
    if numbers and len(numbers[0]) > 2:
        numbers = re.findall(r"\d\d", numbers[0])
    hour, minute, second, fraction = [*numbers, "0", "0", "0", "0"][:4]
    hours = int(hour)
    if hours <= 12 and (_AFTERNOON.search(text) or _MORNING.search(text)):
        hours = hours % 12 + (12 if _AFTERNOON.search(text) else 0)
    if hours > 24 or int(minute) > 59 or int(second) > 60 or (hours == 24 and int(minute) + int(second)):
        return None
    return hours * HOUR + int(minute) * MINUTE + int(second) + round(float(f"0.{fraction}"))


def _days(dates: list[str], end_dates: list[str], lines: Seconds, order: DateOrder | None) -> dict[str, int]:
    """Day numbers, under the one order of day and month that the whole column allows."""
    starts = list(dict.fromkeys(dates))
    texts = [text for text in dict.fromkeys([*starts, *end_dates]) if text]
    readings = {
        each: {text: _day(text, each, order is None) for text in texts} for each in ([order] if order else _ORDERS)
    }
    valid = {
        each: {text: day for text, day in days.items() if day is not None}
        for each, days in readings.items()
        if None not in days.values()
    }
    if not valid:
        nearest = min(readings, key=lambda each: list(readings[each].values()).count(None))
        text = next(text for text, day in readings[nearest].items() if day is None)
        line = lines[(dates if text in starts else end_dates).index(text)]
        if any(_day(text, each, True) for each in _ORDERS):
            why = f'date_order = "{order}" says' if order else "other rows show"
            raise InputError(
                f'row {line}: "{text}" is no date with the {_ORDERS[nearest]}, as {why}. Mend one of them.'
            )
        _refuse(text, line)
    first, *others = valid.values()
    if all(other == first for other in others):
        return first
    # Hours that run on from one date into the next show which number counts the days.
    running = [days for days in valid.values() if _consecutive([days[text] for text in starts])]
    if running and len(dates) >= 2 * len(starts) and all(days == running[0] for days in running):
        return running[0]
    text = next(text for text in texts if any(other[text] != first[text] for other in others))
    choices = " or ".join(f'date_order = "{each}" ({_ORDERS[each]})' for each in valid)
    line = lines[(dates if text in starts else end_dates).index(text)]
    raise InputError(f'row {line}: "{text}" can be read as more than one date. Set {choices}.')


def _consecutive(days: list[int]) -> bool:
    return 2 * sum(later - earlier == 1 for earlier, later in pairwise(sorted(set(days)))) > max(len(set(days)) - 1, 0)


@lru_cache(maxsize=64)
def _day(text: str, order: DateOrder, by_custom: bool) -> int | None:
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1:
        return day_number(int(text[:4]), int(text[4:6]), int(text[6:]))
    if len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return day_number(_year(year), _month_named(text) or 0, int(day))
    if len(numbers[0]) == 4:
        order = "ymd"
    elif by_custom and "." in text:
        order = "dmy"  # no country writes the month first with dots
    elif order == "ymd" and len(numbers[2]) == 4:
        return None
    return day_number(_year(numbers[order.index("y")]), int(numbers[order.index("m")]), int(numbers[order.index("d")]))


def _year(text: str) -> int:
    return int(text) if len(text) == 4 else int(text) + (2000 if int(text) < 70 else 1900)
