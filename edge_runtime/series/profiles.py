"""Turn a typed-in profile or time-of-use tariff into a table of month, weekday and time of day."""

import math
from calendar import day_name, month_name
from typing import get_args

import numpy as np

from edge_runtime.series.horizon import Array
from edge_runtime.series.source import MINUTES_A_DAY, SeriesSource, TimeOfUse, Weekday
from skerry.errors import InputError


def profile_table(source: SeriesSource) -> Array:
    if source.periods is not None:
        return _time_of_use(source.periods, source.otherwise)
    if source.weekly is not None:
        return np.array(source.weekly, dtype=float).reshape(1, 7, -1)
    assert source.daily is not None
    days = [source.daily] * 5 + [source.weekend] * 2 if source.weekend else [source.daily]
    slots = math.lcm(*(len(day) for day in days))
    return np.array([[np.repeat(day, slots // len(day)) for day in days]], dtype=float)


def _time_of_use(periods: tuple[TimeOfUse, ...], otherwise: float | None) -> Array:
    """Where periods overlap, the later line wins."""
    grain = math.gcd(MINUTES_A_DAY, *(minute for period in periods for minute in period.minutes))
    slots = MINUTES_A_DAY // grain
    table = np.full((12, 7 * slots), np.nan if otherwise is None else otherwise, dtype=float)
    for period in periods:
        start, end = (minute // grain for minute in period.minutes)
        months = np.array(period.months or range(1, 13)) - 1
        for weekday, name in enumerate(get_args(Weekday)):
            if not period.days or name in period.days:
                table[np.ix_(months, (weekday * slots + np.arange(start, end)) % (7 * slots))] = period.value
    if len(open_slots := np.argwhere(np.isnan(table))):
        month, slot = (int(index) for index in open_slots[0])
        hour, minute = divmod(slot % slots * grain, 60)
        raise InputError(
            f"periods give no value for {hour:02}:{minute:02} on a {day_name[slot // slots]} in "
            f"{month_name[month + 1]}. Add a period, or set otherwise = VALUE for all other times."
        )
    return table.reshape(12, 7, slots)
