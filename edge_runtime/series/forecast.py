"""Forecast load, PV, wind, wave and hydro power from the asset's own past.

A forecast is what is usual at that time, plus what is left by then of the present departure from the usual. The
departure is the best linear prediction (kriging) from the last day's departures and the latest reading, so gaps and a
short history need no special case.
"""

import math
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache

import numpy as np

from edge_runtime.series.history import History, Kind, Past
from edge_runtime.series.horizon import Array, Horizon
from edge_runtime.series.series import edges_of, step_means
from edge_runtime.series.typical_day import TypicalDay, usual_load, usual_sun, usual_weather
from edge_runtime.series.zones import DAY, HOUR, MINUTE, Seconds


@dataclass(frozen=True)
class _Memory:
    """How departures from the usual persist. Each part is (share of the variance, hours in which it fades)."""

    passing: tuple[float, float]
    lasting: tuple[float, float]
    same_time_of_day: tuple[float, float]
    step_noise: float
    reading_noise: float
    smoothness: float = 0


_MEMORY: dict[Kind, _Memory] = {
    "load": _Memory((0.2, 6), (0.6, 168), (0.2, 168), step_noise=0.005, reading_noise=0.05),
    "pv": _Memory((0.6, 4), (0.4, 30), (0, 1), step_noise=0.003, reading_noise=0.1),
    "wind": _Memory((0.7, 12), (0.3, 48), (0, 1), step_noise=0.0005, reading_noise=0.05),
    "wave": _Memory((0.3, 12), (0.7, 48), (0, 1), step_noise=0.01, reading_noise=0.3),
    "hydro": _Memory((0.3, 24), (0.7, 240), (0, 1), step_noise=0.0005, reading_noise=0.01),
}
_RECENT = 26 * HOUR
_LONGEST_LAG_MINUTES = 21 * DAY // MINUTE
_CURTAILED_NOISE = 1.0


def forecast(
    kind: Kind,
    history: History,
    horizon: Horizon,
    *,
    now: datetime,
    latest_kw: float | None = None,
    rated_kw: float = math.inf,
) -> Array:
    """Mean power of each step, from 0 to `rated_kw`; zeros if nothing at all is known.

    `latest_kw` is the power at `now`, best averaged over a minute or more. Pass None if it is stale or curtailed.
    Steps of `history` that end after `now` are ignored.
    """
    past, instant = history.before(now), int(now.timestamp())
    reading = [max(latest_kw, 0)] if latest_kw is not None and math.isfinite(latest_kw) else []
    if not horizon.steps or not (len(past.times) or reading):
        return np.zeros(horizon.steps)
    memory = _MEMORY[kind]
    if kind in ("wind", "wave"):
        memory = replace(memory, smoothness=_smoothness(past))
    recent = past.times > past.times[-1:] - _RECENT
    seen_at = np.append(past.times[recent], [instant] * len(reading)).astype(np.int64)
    seen_kw = np.append(past.values_kw[recent], reading)
    noise = np.where(past.curtailed[recent], _CURTAILED_NOISE, memory.step_noise)
    noise = np.append(noise, [memory.reading_noise] * len(reading))
    if reading and len(past.times) * past.step < DAY:  # on the first day the reading is also all that is usual
        past = _with_reading(past, instant, reading[0])

    steps = edges_of(horizon)
    grain = math.gcd(horizon.step_minutes * MINUTE, past.step)
    edges = np.arange(steps[0], steps[-1] + 1, grain)
    times = np.concatenate([seen_at, edges[:-1] + grain // 2])
    usual = _usual(kind, past, times, horizon)
    at_least = np.flatnonzero(past.curtailed[: len(recent)][recent])
    seen_kw[at_least] = np.maximum(seen_kw[at_least], usual.power_kw[at_least])
    power_kw = usual.power_kw[len(seen_at) :] + _departures(memory, usual, times, seen_kw, noise)
    # A bright dawn is no reason to expect more than the plant has ever given.
    ceiling = min(rated_kw, max([past.values_kw.max(), *reading])) if kind == "pv" else rated_kw
    power_kw = np.clip(power_kw, 0, ceiling)
    return power_kw if len(power_kw) == horizon.steps else step_means(edges, power_kw, steps)


def _smoothness(past: Past) -> float:
    """How far a rise tends to go on rising, from 0 to 1. Open sea has such trends; a gusty ridge has none."""
    changes = np.diff(past.values_kw)[np.diff(past.times) == past.step]
    if len(changes) < 48 or not changes.any():
        return 0
    momentum = changes[1:] @ changes[:-1] / (changes @ changes)
    return min(max(round(8 * momentum), 0), 4) / 4  # in few grades, as each has its table


def _with_reading(past: Past, instant: int, reading_kw: float) -> Past:
    return replace(
        past,
        times=np.append(past.times, instant),
        values_kw=np.append(past.values_kw, reading_kw),
        curtailed=np.append(past.curtailed, False),
    )


def _usual(kind: Kind, past: Past, times: Seconds, horizon: Horizon) -> TypicalDay:
    if kind == "load":
        return usual_load(past, times, horizon.zone)
    return usual_sun(past, times) if kind == "pv" else usual_weather(past, times)


def _departures(memory: _Memory, usual: TypicalDay, times: Seconds, seen_kw: Array, noise: Array) -> Array:
    """`times` and `usual` cover what was seen, then what is wanted."""
    seen = len(seen_kw)
    lags = np.minimum(abs(times[:, None] - times[:seen]) // MINUTE, _LONGEST_LAG_MINUTES)
    covariance = _correlation(memory)[lags] * usual.spread[:, None] * usual.spread[:seen]
    weights = np.linalg.solve(covariance[:seen] + np.diag(noise), seen_kw - usual.power_kw[:seen])
    departures: Array = covariance[seen:] @ weights
    return departures


@cache
def _correlation(memory: _Memory) -> Array:
    """By lag in minutes."""
    hours = np.arange(_LONGEST_LAG_MINUTES + 1) / 60
    passing, lasting, daily = (
        share * np.exp(-hours / fade) for share, fade in (memory.passing, memory.lasting, memory.same_time_of_day)
    )
    # The same area under the curve, but level at lag zero, which is what carries a trend on.
    share, fade = memory.passing
    passing += memory.smoothness * (share * (1 + 2 * hours / fade) * np.exp(-2 * hours / fade) - passing)
    correlation: Array = passing + lasting + daily * np.exp(-abs(np.sin(np.pi * hours / 24)) * 4)
    return correlation
