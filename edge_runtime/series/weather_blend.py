"""A plant's output from a weather forecast, and its blend with the forecast from history.

The conversion is learnt from what the plant gave under past forecasts, so it takes in the site, the plant and the
weather model's bias alike. Each lead's weight is the one that would have erred least over the past weeks.
"""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from edge_runtime.series.forecast import forecast
from edge_runtime.series.history import History, Kind
from edge_runtime.series.horizon import Array, Horizon
from edge_runtime.series.series import Series
from edge_runtime.series.zones import HOUR

_LEAST_HOURS = 72
_BINS = 12
_MEMORY_DAYS = 30
_LEAD_EDGES_HOURS = np.array([0, 1, 3, 6, 12, 24])
_TRIALS, _TRIAL_EVERY_HOURS = 40, 17  # which takes the trials round the clock


@dataclass(frozen=True)
class Conversion:
    """Output by forecast value, times a factor for each hour of the day, UTC."""

    values: Array
    output_kw: Array
    by_hour: Array

    @classmethod
    def learn(
        cls, values: Array, output_kw: Array, curtailed: Array, hours: Array, *, sun: bool
    ) -> "Conversion | None":
        """Rows are hours, and `hours` counts them since 1970. A curtailed output counts as at least that."""
        seen = np.isfinite(values) & np.isfinite(output_kw)
        values, output_kw, at_least, hours = values[seen], output_kw[seen], curtailed[seen] > 0, hours[seen]
        if len(values) < _LEAST_HOURS or at_least.all() or not np.ptp(values):
            return None
        if at_least.any():
            free = cls._fit(values[~at_least], output_kw[~at_least], hours[~at_least], sun=sun)
            output_kw = np.where(at_least, np.maximum(output_kw, free.power_kw(values, hours)), output_kw)
        return cls._fit(values, output_kw, hours, sun=sun)

    @classmethod
    def _fit(cls, values: Array, output_kw: Array, hours: Array, *, sun: bool) -> "Conversion":
        weights = np.exp((hours - hours[-1]) / (24 * _MEMORY_DAYS))
        edges = np.unique([0, *np.quantile(values[values >= min(values.max(), 1e-9)], np.arange(1, _BINS) / _BINS)])
        bins = np.unique(np.searchsorted(edges, values), return_inverse=True)[1]
        slots, by_hour = hours.astype(int) % 24, np.ones(24)
        middles = np.bincount(bins, weights * values) / np.bincount(bins, weights)
        for _ in range(3):  # shade and aspect go by the hour, and each fit is cleared of the other
            means_kw = np.bincount(bins, weights * output_kw) / np.bincount(bins, weights * by_hour[slots])
            if not sun:
                return cls(middles, means_kw, by_hour)
            expected_kw = np.interp(values, middles, means_kw)
            given, expected = (np.bincount(slots, weights * kw, 24) for kw in (output_kw, expected_kw))
            prior = 0.1 * expected.mean() + 1e-9
            by_hour = (given + prior) / (expected + prior)
        # More sun than was ever forecast gives more in proportion.
        return cls(np.append(middles, 10 * middles[-1] + 1e-9), np.append(means_kw, 10 * means_kw[-1]), by_hour)

    def power_kw(self, values: Array, hours: Array) -> Array:
        power_kw: Array = np.interp(values, self.values, self.output_kw) * self.by_hour[hours.astype(int) % 24]
        return power_kw


@dataclass
class WeatherBlend:
    """For one plant. It keeps the forecasts from history that it has tried, since those never change."""

    kind: Kind
    rated_kw: float = math.inf
    weights: Array = field(default_factory=lambda: np.zeros(len(_LEAD_EDGES_HOURS) - 1))  # of the weather, by lead
    _tried_kw: dict[int, Array] = field(default_factory=dict)  # by the hour in which each was made

    def blended_kw(
        self, own_kw: Array, horizon: Horizon, now: datetime, history: History, past: Series, coming: Series
    ) -> Array:
        """`past` has the weather as it was forecast for the past. `own_kw` stands where there is nothing better."""
        measured, output_kw, at_least = _hourly(history, horizon)
        hours, values = _hours(measured), past.partly_over(measured)
        if not (conversion := Conversion.learn(values, output_kw, at_least, hours, sun=self.kind == "pv")):
            return own_kw
        converted_kw = np.minimum(conversion.power_kw(values, hours), self.rated_kw)
        self.weights = self._weigh(history, measured, np.where(at_least, np.nan, output_kw), converted_kw)
        leads_hours = _hours(horizon) - now.timestamp() / HOUR
        weight = np.interp(leads_hours, (_LEAD_EDGES_HOURS[1:] + _LEAD_EDGES_HOURS[:-1]) / 2, self.weights)
        weather_kw = np.minimum(conversion.power_kw(coming.partly_over(horizon), _hours(horizon)), self.rated_kw)
        return np.where(np.isnan(weather_kw), own_kw, own_kw + weight * (weather_kw - own_kw))

    def _weigh(self, history: History, measured: Horizon, output_kw: Array, converted_kw: Array) -> Array:
        first, length = int(_hours(measured)[0]), int(_LEAD_EDGES_HOURS[-1])
        rows = np.arange(int(np.isfinite(output_kw).argmax()) + 24, len(output_kw) - length)
        rows = rows[(first + rows) % _TRIAL_EVERY_HOURS == 0][-_TRIALS:]
        tried_kw, self._tried_kw = self._tried_kw, {}
        for row in rows.tolist():
            ahead = Horizon(measured.start + timedelta(hours=row), 60, length, measured.zone)
            known = tried_kw.get(first + row)
            own_kw = (
                forecast(self.kind, history, ahead, now=ahead.start, rated_kw=self.rated_kw) if known is None else known
            )
            self._tried_kw[first + row] = own_kw
        ahead_rows, own_kw = rows[:, None] + np.arange(length), np.reshape(list(self._tried_kw.values()), (-1, length))
        offered_kw, missed_kw = converted_kw[ahead_rows] - own_kw, output_kw[ahead_rows] - own_kw
        both, alone = (
            np.add.reduceat(np.nansum(offered_kw * kw, axis=0), _LEAD_EDGES_HOURS[:-1])
            for kw in (missed_kw, offered_kw + 0 * missed_kw)
        )
        weights: Array = np.clip(both / np.maximum(alone, 1e-9), 0, 1)
        return weights


def _hours(horizon: Horizon) -> Array:
    """Of each step's middle, since 1970."""
    return horizon.start.timestamp() / HOUR + (np.arange(horizon.steps) + 0.5) * horizon.step_hours


def _hourly(history: History, horizon: Horizon) -> tuple[Horizon, Array, Array]:
    """Whole hours of UTC: their means, and the share of each that was curtailed."""
    per_hour = 60 // history.step_minutes
    skipped = -history.start.minute // history.step_minutes % per_hour
    count = (len(history.values_kw) - skipped) // per_hour
    curtailed = np.zeros(len(history.values_kw)) if history.curtailed is None else history.curtailed
    output_kw, at_least = (
        np.asarray(values, float)[skipped : skipped + count * per_hour].reshape(count, per_hour).mean(axis=1)
        for values in (history.values_kw, curtailed)
    )
    start = history.start + timedelta(minutes=skipped * history.step_minutes)
    return Horizon(start, 60, count, horizon.zone), output_kw, at_least
