"""Choose, step by step, the values to plan with: an override, else the configured series, else a fallback."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from edge_runtime.series import zones
from edge_runtime.series.forecast import forecast
from edge_runtime.series.history import History, Kind
from edge_runtime.series.horizon import Array, Horizon
from edge_runtime.series.series import Recorded, Series, TimeOfDayProfile, edges_of, step_means
from edge_runtime.series.zones import DAY, MINUTE

Origin = Literal["override", "configured", "forecast", "last day", "default"]

_SLOT = 15 * MINUTE
_WORDS: dict[Origin, str] = {
    "forecast": "the forecast from history",
    "last day": "the same local time on the last day covered",
    "default": "the default",
}


@dataclass(frozen=True, eq=False)
class ChosenForecast:
    """`fell_back` lists the steps that a file or override should have covered and did not. `alarm` words that."""

    values: Array
    origins: tuple[Origin, ...]
    fell_back: tuple[int, ...]
    alarm: str | None


def choose_forecast(
    kind: Kind | Literal["price"],
    horizon: Horizon,
    *,
    now: datetime,
    configured: Series | None = None,
    override: Series | None = None,
    history: History | None = None,
    latest_kw: float | None = None,
    rated_kw: float = math.inf,
    default: float = 0.0,
) -> ChosenForecast:
    """Every step gets a finite value, from the first of these that has one.

    1. `override`, such as `Recorded.of_steps(...)` made of an MQTT message.
    2. `configured`.
    3. For power, the forecast, once there is a day of history.
    4. The same local time on the last day that `configured` or `override` covers, whichever is later.
    5. For power, the forecast from whatever history and reading there is.
    6. `default`.
    """
    values = np.full(horizon.steps, np.nan)
    origins = np.full(horizon.steps, "default", dtype=object)

    def fill(origin: Origin, offered: Array) -> None:
        taken = np.isnan(values) & np.isfinite(offered)
        values[taken], origins[taken] = offered[taken], origin

    if override is not None:
        fill("override", override.partly_over(horizon))
    if configured is not None:
        fill("configured", configured.partly_over(horizon))
    uncovered = np.isnan(values)
    if uncovered.any():
        history = history or History()
        past = history.before(now)
        if kind == "price" or len(past.times) * past.step < DAY:
            fill("last day", _last_day([configured, override], horizon, pad=kind == "price"))
        if kind != "price" and (len(past.times) or (latest_kw is not None and math.isfinite(latest_kw))):
            fill("forecast", forecast(kind, history, horizon, now=now, latest_kw=latest_kw, rated_kw=rated_kw))
        values[np.isnan(values)] = default
    if kind != "price":
        values = np.clip(values, 0, rated_kw)

    # With nothing configured the forecast is the normal source, and a short override is no fault until it has run out.
    expected = configured is not None or (override is not None and uncovered.all())
    fell_back = tuple(np.flatnonzero(uncovered & (expected | (origins != "forecast"))).tolist())
    alarm = _alarm(configured or override, horizon, fell_back, origins[fell_back[0]]) if fell_back else None
    return ChosenForecast(values, tuple(origins), fell_back, alarm)


def _alarm(source: Series | None, horizon: Horizon, steps: tuple[int, ...], origin: Origin) -> str:
    since = zones.shown(edges_of(horizon)[steps[0]], horizon.zone)
    name = source.name if isinstance(source, Recorded) else "The series"
    lack = f"{name} has no value" if source else "There is no history or reading"
    return f"{lack} for {len(steps)} of {horizon.steps} steps, from {since}. Planning with {_WORDS[origin]}."


def _last_day(sources: list[Series | None], horizon: Horizon, *, pad: bool) -> Array:
    """The latest known value for each time of day. A series that lies wholly ahead gives its first day.

    With `pad`, a time of day that was never covered gets the mean. That suits a price, but would put sun in the night.
    """
    records = [source for source in sources if isinstance(source, Recorded) and np.isfinite(source.values).any()]
    instants, values = [], []
    for record in records:
        known = np.flatnonzero(np.isfinite(record.values))
        reach = max(int(horizon.end.timestamp()), record.edges[known[0]] + DAY)
        end = min(record.edges[known[record.edges[known] < reach][-1] + 1], reach)
        edges = np.arange(end - 7 * DAY, end + 1, _SLOT)
        means = step_means(record.edges, record.values, edges)
        instants.append(edges[:-1][np.isfinite(means)])
        values.append(means[np.isfinite(means)])
    if not sum(map(len, values)):
        return np.full(horizon.steps, np.nan)
    order = np.argsort(np.concatenate(instants), kind="stable")[::-1]
    newest_first = np.concatenate(values)[order]
    slots, latest = np.unique(
        zones.wall_times(np.concatenate(instants)[order], horizon.zone) % DAY // _SLOT, return_index=True
    )
    day = np.full(DAY // _SLOT, newest_first.mean() if pad else np.nan)
    day[slots] = newest_first[latest]
    return TimeOfDayProfile(day.reshape(1, 1, -1), horizon.zone).partly_over(horizon)
