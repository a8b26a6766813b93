"""The weather book: each plant's latest weather forecast, and what was forecast for the past weeks."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import cast

import numpy as np
from msgspec import Struct

from edge_runtime.config.assets import Renewable
from edge_runtime.config.site import Site
from edge_runtime.control.saved import Saved, pack
from edge_runtime.series.history import HISTORY_DAYS, History, Kind
from edge_runtime.series.horizon import Array, Horizon
from edge_runtime.series.series import Recorded, Series, step_means
from edge_runtime.series.weather_blend import WeatherBlend
from edge_runtime.series.zones import HOUR

_KEY = "weather"
_FRESH = timedelta(hours=24)
_AHEAD_HOURS = 4 * 24
_SETTLED_HOURS = 6  # the past keeps what was forecast at least so long before, as a plan would have had it


class _Page(Struct, frozen=True):
    """Hourly values, as float32 and NaN where unknown. It is stored: add fields, with defaults; change none."""

    fetched_at: datetime
    first_hour: int  # since 1970
    past: bytes
    latest: bytes

    def series(self, packed: bytes) -> Recorded:
        values = np.frombuffer(packed, "<f4").astype(float)
        return Recorded("weather", HOUR * (self.first_hour + np.arange(len(values) + 1)), values)


class WeatherBook:
    """A plant's own `weather_forecast` series comes before what is fetched."""

    def __init__(self, site: Site, saved: Saved) -> None:
        plants = {name: asset for name, asset in site.assets.items() if isinstance(asset, Renewable)}
        self._blends = {name: WeatherBlend(cast(Kind, plant.kind), plant.max_kw) for name, plant in plants.items()}
        self._pages = {name: page for name, page in saved.read(_KEY, dict[str, _Page], {}).items() if name in plants}

    def take(self, now: datetime, forecasts: Mapping[str, Recorded]) -> dict[str, bytes]:
        """Returns what is to be saved."""
        hour = int(now.timestamp()) // HOUR
        hours = np.arange(hour - 24 * HISTORY_DAYS, hour + _AHEAD_HOURS + 1)
        for name in forecasts.keys() & self._blends.keys():
            past = latest = step_means(forecasts[name].edges, forecasts[name].values, HOUR * hours)
            if page := self._pages.get(name):
                before = page.series(page.past)
                kept = step_means(before.edges, before.values, HOUR * hours)
                past = np.where(
                    np.isnan(latest) | (np.isfinite(kept) & (hours[:-1] < hour + _SETTLED_HOURS)), kept, latest
                )
            self._pages[name] = _Page(
                now, int(hours[0]), *(values.astype("<f4").tobytes() for values in (past, latest))
            )
        return {_KEY: pack(self._pages)}

    def blended_kw(
        self, name: str, own_kw: Array, horizon: Horizon, now: datetime, history: History, configured: Series | None
    ) -> Array:
        """`own_kw` is the forecast from history."""
        if configured:
            return self._blends[name].blended_kw(own_kw, horizon, now, history, configured, configured)
        if (page := self._pages.get(name)) and abs(now - page.fetched_at) < _FRESH:
            return self._blends[name].blended_kw(
                own_kw, horizon, now, history, page.series(page.past), page.series(page.latest)
            )
        return own_kw
