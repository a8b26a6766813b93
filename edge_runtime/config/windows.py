"""Spans of time in configuration: every day between two local times, or once between two dates."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from edge_runtime.series.horizon import Array, Horizon
from skerry.schema import KeyFault, Table

Span = tuple[datetime, datetime]


def _parse(key: str, value: object) -> time | datetime:
    text = "00:00" if value == "24:00" else str(value)
    try:
        if len(text) >= len("2025-06-17") and text[4] == "-":
            return datetime.fromisoformat(text)
        if ":" in text:
            return time.fromisoformat(text.zfill(5))
    except ValueError:
        pass
    raise KeyFault(key, f'is {value}, but must be a local time such as "22:00", or a date such as 2025-06-17T22:00:00.')


class Window(Table, frozen=True, kw_only=True):
    """A daily window whose end is not after its start runs past midnight."""

    start: Any = msgspec.field(name="from")  # Any: TOML gives a time, a date or text
    end: Any = msgspec.field(name="to")

    def __post_init__(self) -> None:
        start, end = _parse("from", self.start), _parse("to", self.end)
        if type(start) is not type(end):
            raise KeyFault("to", f"is {self.end}, but `from` is {self.start}. Give both a date, or neither.")
        if isinstance(start, datetime) and isinstance(end, datetime):
            if (start.tzinfo is None) != (end.tzinfo is None):
                raise KeyFault("to", "and `from` must both have a UTC offset, or neither.")
            if end <= start:
                raise KeyFault("to", f"is {self.end}, which is not after `from`. Swap them.")

    def spans(self, horizon: Horizon) -> list[Span]:
        """Each occurrence that touches the horizon, whole and in UTC."""
        start, end = _parse("from", self.start), _parse("to", self.end)
        if isinstance(start, time) and isinstance(end, time):
            first = horizon.start.astimezone(horizon.zone).date() - timedelta(days=1)
            days = [first + timedelta(days) for days in range((horizon.end - horizon.start).days + 3)]
            local = [_on_day(day, start, end) for day in days]
        else:
            assert isinstance(start, datetime) and isinstance(end, datetime)
            local = [(start, end)]
        spans = [(_in_utc(opens, horizon.zone), _in_utc(closes, horizon.zone)) for opens, closes in local]
        return [(opens, closes) for opens, closes in spans if opens < horizon.end and closes > horizon.start]


def _on_day(day: date, start: time, end: time) -> Span:
    return datetime.combine(day, start), datetime.combine(day + timedelta(days=end <= start), end)


def _in_utc(moment: datetime, zone: ZoneInfo) -> datetime:
    return moment.replace(tzinfo=moment.tzinfo or zone).astimezone(UTC)


def share_of_steps(span: Span, horizon: Horizon) -> Array:
    """How much of each step, from 0 to 1, lies within the span."""
    opens, closes = ((moment - horizon.start) / horizon.step for moment in span)
    index = np.arange(horizon.steps, dtype=float)
    share: Array = np.maximum(np.minimum(index + 1, closes) - np.maximum(index, opens), 0)
    return share


def covered_share(windows: Iterable[Window], horizon: Horizon) -> Array:
    share = np.zeros(horizon.steps)
    for window in windows:
        for span in window.spans(horizon):
            share += share_of_steps(span, horizon)
    return np.minimum(share, 1)
