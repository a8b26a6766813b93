"""Screening: holds each new forecast or tariff against the meter, the ratings, the configured series and history."""

import zlib
from statistics import median_high

import numpy as np
from msgspec import Struct

from edge_runtime.config.assets import Renewable, Storage
from edge_runtime.config.assets.base import Source
from edge_runtime.config.site import Site
from edge_runtime.control.clock import SiteClock
from edge_runtime.control.plant.recorder import Recorder
from edge_runtime.control.saved import Saved, pack
from edge_runtime.series.horizon import Array
from edge_runtime.series.plausibility import Magnitude, load_doubt, price_doubt, renewable_doubt
from edge_runtime.series.series import Constant, Recorded, Series, TimeOfDayProfile, TypicalYear
from edge_runtime.series.zones import DAY

_DAYS_KEPT = 28


class _Accepted(Struct):
    """What a configured series has been so far."""

    source: int  # a checksum of its key in the TOML file: whoever edits that vouches for the series
    contents: int = 0
    levels: dict[int, Magnitude] = {}  # by the day on which the contents came

    @property
    def level(self) -> Magnitude | None:
        """One odd day does not move it."""
        levels = [(level.low, level.usual, level.peak) for level in self.levels.values()]
        return Magnitude(*map(median_high, zip(*levels, strict=True))) if levels else None


class _Known(Struct):
    configured: dict[str, _Accepted] = {}
    confirmed: dict[str, Magnitude] = {}  # by an operator's message


class Screening:
    """The known size of each load, renewable and price of a site, kept across restarts."""

    def __init__(self, site: Site, clock: SiteClock, recorder: Recorder, saved: Saved) -> None:
        self._site, self._clock, self._recorder = site, clock, recorder
        self._known = saved.read("series_levels", _Known, _Known())
        self._changed = False

    def doubt(self, name: str, offered: Recorded) -> str | None:
        """Why the values are not believed, if they are not."""
        assets = self._site.assets
        if (asset := assets.get(name)) is None:
            known = [level for price in {name, "buy_price"} for level in self._levels(price)]
            return price_doubt(offered, known, may_be_nothing=name != "buy_price")
        if isinstance(asset, Renewable):
            return renewable_doubt(offered, asset.rated_kw)
        if isinstance(asset, Storage):  # a flood is real, but not one that fills the reservoir within the hour
            return renewable_doubt(offered, max(asset.capacity_kwh, asset.rated_kw))
        history_kw = self._recorder.history(name, self._clock.now.site).values_kw
        measured = (Magnitude.of(history_kw), Magnitude.of(np.array([self._recorder.latest_kw.get(name, 0.0)])))
        plant_kw = sum(source.max_kw for source in assets.values() if isinstance(source, Source))
        return load_doubt(offered, [*self._levels(name), *filter(None, measured)], plant_kw)

    def admit(self, name: str, source: object, series: Series) -> str | None:
        """Take a configured series as it now reads, or say why not. `source` is its key's value in the TOML file."""
        values, key = _values(series), zlib.crc32(repr(source).encode())
        accepted, contents = self._known.configured.get(name), zlib.crc32(values.tobytes())
        if accepted is None or accepted.source != key:
            accepted = self._known.configured[name] = _Accepted(key)
        if accepted.contents == contents:
            return None
        now_s = int(self._clock.now.site.timestamp())
        if accepted.levels and (part := _to_be_used(series, now_s)) and (doubt := self.doubt(name, part)):
            return doubt
        accepted.contents, self._changed = contents, True
        if level := Magnitude.of(values):
            # A day's first contents stand for it, so that renewals cannot creep up within the day.
            accepted.levels.setdefault(now_s // DAY, level)
            accepted.levels = dict(list(accepted.levels.items())[-_DAYS_KEPT:])
        return None

    def stand_in(self, name: str) -> Series:
        """For a refused file whose last good contents went with a restart."""
        level = self._known.configured[name].level
        return Constant(level.usual if level and not isinstance(self._site.assets.get(name), Renewable) else 0.0)

    def confirm(self, name: str, offered: Recorded | None) -> None:
        """Take this size as true from now on; with None, no longer."""
        before = self._known.confirmed.pop(name, None)
        if offered and (level := Magnitude.of(offered.values)):
            self._known.confirmed[name] = level
        self._changed |= before != self._known.confirmed.get(name)

    def saves(self) -> dict[str, bytes]:
        changed, self._changed = self._changed, False
        return {"series_levels": pack(self._known)} if changed else {}

    def _levels(self, name: str) -> list[Magnitude]:
        accepted = self._known.configured.get(name)
        return [level for level in (accepted and accepted.level, self._known.confirmed.get(name)) if level]


def _values(series: Series) -> Array:
    if isinstance(series, Constant):
        return np.array([series.value], float)
    table = series.year if isinstance(series, TypicalYear) else series
    assert isinstance(table, Recorded | TimeOfDayProfile)
    return table.values.ravel()


def _to_be_used(series: Series, now_s: int) -> Recorded | None:
    """A file's rows from now on, and at least its last day, which plans fall back on. None for typed-in values."""
    if not isinstance(series, Recorded):
        return series.year if isinstance(series, TypicalYear) else None
    first = max(int(np.searchsorted(series.edges, min(now_s, series.edges[-1] - DAY), side="right")) - 1, 0)
    return Recorded(series.name, series.edges[first:], series.values[first:])
