"""The typical day: what an asset usually does at each time of day, learnt from its past."""

from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

import numpy as np

from edge_runtime.series import zones
from edge_runtime.series.history import History, Past
from edge_runtime.series.horizon import Array
from edge_runtime.series.zones import DAY, HOUR, Seconds

_LOAD_SHAPE_DAYS = 5
_SUN_DAYS = 12
_WEATHER_DAYS = 30
_LONGEST_BRIDGE = 9 * HOUR
_FADE = 2 * HOUR


@dataclass(frozen=True, eq=False)
class TypicalDay:
    """The usual power at some times, and the size of a typical departure from it, in any one unit."""

    power_kw: Array
    spread: Array


def usual_load(past: Past, times: Seconds, zone: tzinfo) -> TypicalDay:
    """People keep to the wall clock and the week."""
    wall, wanted = zones.wall_times(past.times, zone), zones.wall_times(times, zone)
    day = _Day(past.step, int(wall[-1]))
    slots = day.slot(wall)
    habit = _weekly_habit(past, wall, day)
    shape = day.bridged(
        day.means(slots, past.values_kw - habit[zones.weekdays(wall), slots], _recency(past, _LOAD_SHAPE_DAYS))
    )
    power = np.maximum(day.at(shape, wanted) + habit[zones.weekdays(wanted), day.slot(wanted)], 0)
    return TypicalDay(power, np.sqrt(power / max(shape.mean(), 1e-9) + 0.05))


def usual_sun(past: Past, times: Seconds) -> TypicalDay:
    """The sun ignores clock changes. Clouds matter in proportion to it, so the spread is zero at night."""
    day = _Day(past.step, int(past.times[-1]))
    slots, weights = day.slot(past.times), _recency(past, _SUN_DAYS)
    shape = day.means(slots, _uncurtailed(past, slots), weights)
    if past.curtailed.any():
        # A battery that is full every noon leaves no free value at noon to learn from.
        seen_free = np.bincount(slots[~past.curtailed], minlength=day.slots) > 0
        shape = np.fmax(shape, day.faded(np.where(seen_free, shape, np.nan)))
    shape = day.faded(shape)
    power = day.at(shape, times)
    return TypicalDay(power, power / max(shape.max(), 1e-9))


def usual_weather(past: Past, times: Seconds) -> TypicalDay:
    """Wind and waves: the recent mean, with as much of a daily cycle (a sea breeze) as stands out from chance."""
    values = _uncurtailed(past, np.zeros(len(past.times), np.int64))
    weights = _recency(past, _WEATHER_DAYS)
    mean = float(np.average(values, weights=weights))
    turn = np.exp(2j * np.pi * (past.times % DAY) / DAY)
    days = (past.times[-1] - past.times) // DAY
    whole = np.bincount(days) * past.step >= DAY
    parts = (values - mean) * turn
    cycles = (np.bincount(days, parts.real) + 1j * np.bincount(days, parts.imag))[whole] * 2 * past.step / DAY
    cycle = 0j
    if len(cycles) >= 7:
        cycle = cycles.mean() * _trust(abs(cycles.mean()) ** 2, cycles.var() / len(cycles))
    return TypicalDay(mean + (cycle * np.exp(-2j * np.pi * (times % DAY) / DAY)).real, np.ones(len(times)))


def whole_days(history: History, end: datetime, days: int) -> Array:
    """Hourly means up to `end`, from the first of so many days that has a value. A gap gets its hour's usual one."""
    per_hour, values = 60 // history.step_minutes, history.values_kw
    if history.curtailed is not None and history.curtailed.any():
        known, values = np.isfinite(values), values.copy()
        past = Past(0, np.flatnonzero(known), values[known], history.curtailed[known])
        values[known] = _uncurtailed(past, past.times // per_hour % 24)
    last = (end - history.start) // timedelta(minutes=history.step_minutes)
    count = min(days, last // (24 * per_hour))
    table = values[last - count * 24 * per_hour : last].reshape(count, 24, per_hour)
    seen, sums = np.isfinite(table).sum(axis=2), np.nansum(table, axis=2)
    if not seen.any():
        return np.empty(0)
    usual = _Day(HOUR, 0).bridged(
        np.where(seen.any(axis=0), sums.sum(axis=0) / np.maximum(seen.sum(axis=0), 1), np.nan)
    )
    hourly: Array = np.where(seen, sums / np.maximum(seen, 1), usual)[seen.any(axis=1).argmax() :].ravel()
    return hourly


def _recency(past: Past, days: float) -> Array:
    weights: Array = np.exp((past.times - past.times[-1]) / (days * DAY))
    return weights


def _trust(found: float, by_chance: float) -> float:
    """The share of a pattern to believe, given its variance and the variance that noise alone would show."""
    return max(1 - by_chance / found, 0) if found > 0 else 0


def _weekly_habit(past: Past, wall: Seconds, day: "_Day") -> Array:
    """How each weekday departs from the week around it, by slot."""
    habit = np.zeros((7, day.slots))
    dates = wall // DAY - wall[0] // DAY
    if dates[-1] < 7:
        return habit
    table = np.full((dates[-1] + 1, day.slots), np.nan)
    table[dates, day.slot(wall)] = past.values_kw
    seen = np.isfinite(table)
    table[~seen] = 0
    date = np.arange(len(table))
    week = (abs(date - np.clip(date, 3, len(date) - 4)[:, None]) <= 3).astype(float)
    departures = (table - week @ table / np.maximum(week @ seen, 1)) * seen
    weekday = (zones.weekdays(wall[:1]) + date) % 7 == np.arange(7)[:, None]
    # First what working days, Saturdays and Sundays share; then what is left to each single day.
    for groups in (np.array([weekday[:5].any(axis=0)] * 5 + [weekday[5], weekday[6]]), weekday):
        counts = np.maximum(groups.astype(float) @ seen, 1)
        means = groups @ departures / counts
        left = (departures - weekday.T @ means) * seen
        noise = (left**2).sum() / max(seen.sum() - (weekday @ (seen * 1.0) / counts).sum(), 1)
        trust = np.array([_trust(*pair) for pair in zip((means**2).mean(1), (noise / counts).mean(1), strict=True)])
        if groups is weekday:
            trust *= counts.mean(axis=1) >= 2  # one Tuesday is no habit
        habit += means * trust[:, None]
        departures = (departures - weekday.T @ (means * trust[:, None])) * seen
    return habit


def _uncurtailed(past: Past, groups: Seconds) -> Array:
    """Replace each curtailed value by the mean of the free values of its group that were at least as high."""
    if not past.curtailed.any() or past.curtailed.all():
        return past.values_kw
    span = past.values_kw.max() + 1
    keys = groups * span + past.values_kw
    order = np.argsort(keys[~past.curtailed])
    free_keys = keys[~past.curtailed][order]
    sums = np.concatenate([[0], np.cumsum(past.values_kw[~past.curtailed][order])])
    low, high = np.searchsorted(free_keys, keys), np.searchsorted(free_keys, (groups + 1) * span)
    higher = (sums[high] - sums[low]) / np.maximum(high - low, 1)
    return np.where(past.curtailed & (high > low), higher, past.values_kw)


class _Day:
    """A day cut into slots as long as the history's steps, one of them centred on `middle`."""

    def __init__(self, step: int, middle: int) -> None:
        self.slots = max(DAY // step, 1)
        self.middles = middle % DAY + np.arange(self.slots) * (DAY / self.slots)

    def slot(self, times: Seconds) -> Seconds:
        slots: Seconds = np.rint((times - self.middles[0]) * (self.slots / DAY)).astype(np.int64) % self.slots
        return slots

    def means(self, slots: Seconds, values: Array, weights: Array) -> Array:
        """NaN for a slot that was never seen."""
        totals, counts = (np.bincount(slots, column, self.slots) for column in (values * weights, weights))
        means: Array = np.divide(totals, counts, out=np.full(self.slots, np.nan), where=counts > 0)
        return means

    def at(self, shape: Array, times: Seconds) -> Array:
        place = (times - self.middles[0]) * (self.slots / DAY) % self.slots
        return np.asarray(np.interp(place, np.arange(self.slots + 1), np.append(shape, shape[0])))

    def bridged(self, shape: Array) -> Array:
        seen = np.isfinite(shape)
        return shape if seen.all() else np.interp(self.middles, self.middles[seen], shape[seen], period=DAY)

    def faded(self, shape: Array) -> Array:
        """Bridge short unseen stretches. A long one may hold a night, so assume no sun beyond its first hours."""
        seen = np.isfinite(shape)
        if seen.all() or not seen.any():
            return np.nan_to_num(shape)
        ahead = (self.middles[seen] - self.middles[:, None]) % DAY
        to_next, since_last = ahead.min(axis=1), (-ahead % DAY).min(axis=1)
        fade = np.maximum(1 - np.minimum(to_next, since_last) / _FADE, 0)
        faded: Array = self.bridged(shape) * np.where(to_next + since_last <= _LONGEST_BRIDGE, 1, fade)
        return faded
