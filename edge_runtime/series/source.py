"""What a user writes for a key that takes a series: a file and how to read it, or values typed in."""

import re
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from skerry.schema import KeyFault, Table

Quantity = Literal["power", "price", "irradiance", "speed", "height", "period", "flow"]
"""What a series measures. Results are in kW, per kWh, W/m2, m/s, m, s and m3/s."""

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Stamps = Literal["start", "end"]
DateOrder = Literal["dmy", "mdy", "ymd"]
Decimal = Literal["point", "comma"]
Gaps = Literal["interpolate", "hold", "zero", "leave"]
Duplicates = Literal["first", "last", "mean"]

MINUTES_A_DAY = 1440
_FORMS = ("file", "daily", "weekly", "periods")
_FOR_EVERY_FORM = ("unit", "timezone", "scale", "add")


class TimeOfUse(Table, frozen=True, kw_only=True):
    """One line of a time-of-use tariff. `days` are those on which the period starts."""

    value: float
    start: str = msgspec.field(name="from", default="00:00")
    end: str = msgspec.field(name="to", default="24:00")
    days: tuple[Weekday, ...] = ()
    months: tuple[Annotated[int, Meta(ge=1, le=12)], ...] = ()

    def __post_init__(self) -> None:
        _ = self.minutes

    @property
    def minutes(self) -> tuple[int, int]:
        """Start and end after midnight. A period that runs into the next day ends after minute 1440."""
        start, end = _minute("from", self.start) % MINUTES_A_DAY, _minute("to", self.end)
        return start, end if end > start else end + MINUTES_A_DAY


class SeriesSource(Table, frozen=True, kw_only=True):
    """The table form of a series key."""

    file: str | None = None
    column: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    where: dict[str, str] | None = None
    time_column: str | None = None
    stamps: Stamps | None = None
    date_order: DateOrder | None = None
    step_minutes: Annotated[int, Meta(ge=1)] | None = None
    decimal: Decimal | None = None
    missing: float | None = None
    gaps: Gaps | None = None
    duplicates: Duplicates | None = None
    cumulative: bool | None = None
    typical_year: bool | None = None

    daily: tuple[float, ...] | None = None
    weekend: tuple[float, ...] | None = None
    weekly: tuple[float, ...] | None = None
    periods: tuple[TimeOfUse, ...] | None = None
    otherwise: float | None = None

    unit: str | None = None
    timezone: str | None = None
    scale: float = 1.0
    add: float = 0.0

    def __post_init__(self) -> None:
        forms = [form for form in _FORMS if getattr(self, form) is not None]
        if not forms:
            raise KeyFault("file", "is missing. Name a file, or type the values in as daily, weekly or periods.")
        if len(forms) > 1:
            raise KeyFault(forms[1], f"cannot be used together with {forms[0]}. Remove one of them.")
        for key in self.__struct_fields__:
            owner = {"weekend": "daily", "otherwise": "periods"}.get(key, "file")
            if key not in _FORMS + _FOR_EVERY_FORM and getattr(self, key) is not None and owner != forms[0]:
                raise KeyFault(key, f"goes with {owner}, not with {forms[0]}. Remove it.")
        _check_length("daily", self.daily, days=1)
        _check_length("weekend", self.weekend, days=1)
        _check_length("weekly", self.weekly, days=7)


SeriesValue = float | SeriesSource


def _minute(key: str, text: str) -> int:
    if match := re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])(?::00)?", text.strip()):
        minute = int(match[1]) * 60 + int(match[2])
        if minute <= MINUTES_A_DAY:
            return minute
    raise KeyFault(key, f'is "{text}", but must be a time of day from "00:00" to "24:00".')


def _check_length(key: str, values: tuple[float, ...] | None, days: int) -> None:
    if values is None:
        return
    a_day, rest = divmod(len(values), days)
    # 20 or 30 values divide a day evenly too, but are far more likely a slip than steps of 72 or 48 minutes.
    if rest or a_day not in (1, 2, 3, 4, 6, 8, 12, 24, 48, 72, 96, 144, 288, 1440):
        raise KeyFault(
            key,
            f"has {len(values)} values, which do not make equal steps of a {'day' if days == 1 else 'week'}. "
            f"Give {24 * days} for hours, {48 * days} for half hours or {96 * days} for quarter hours.",
        )
