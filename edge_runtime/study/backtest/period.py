"""The days to replay: what really happened in them, and how much of that a controller may know."""

import math
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta

import numpy as np

from edge_runtime.config.assets import Asset, Renewable
from edge_runtime.config.control import LONGEST_HORIZON_HOURS
from edge_runtime.config.files import ClusterFile, ClusterFolder, IslandFile, KeyedSeries
from edge_runtime.control.records import INTERVAL_MINUTES, Interval
from edge_runtime.series.history import HISTORY_DAYS
from edge_runtime.series.horizon import Array, Horizon
from edge_runtime.series.series import Constant, Recorded, TimeOfDayProfile
from skerry.errors import InputError

PRICES_PUBLISHED_AT = time(13)  # local; a price file is then known to the end of the next day
_MOST_MISSING = 0.1
_LONGEST_DAYS = 3660


@dataclass(frozen=True)
class Period:
    """The measured series of the replayed days, and of the days before them."""

    horizon: Horizon
    files: ClusterFolder  # as the user has them
    truth: ClusterFolder  # each series without gaps, and reaching one plan beyond the end
    notes: tuple[str, ...]

    @classmethod
    def of(cls, folder: ClusterFolder, first: date, last: date) -> "Period":
        if not 0 <= (last - first).days < _LONGEST_DAYS:
            mend = "Swap them." if last < first else "Replay at most ten years."
            raise InputError(f"--from is {first} and --to is {last}. {mend}")
        cluster = folder.cluster
        opening, closing = (Horizon.of_day(day, cluster.zone, cluster.step_minutes) for day in (first, last))
        horizon = replace(opening, steps=(closing.end - opening.start) // opening.step)
        wide = replace(horizon, steps=horizon.steps + LONGEST_HORIZON_HOURS * 60 // cluster.step_minutes)
        measured = [one for file in folder.islands.values() for keys in file.series.values() for one in keys.values()]
        notes = [_check_cover(one, opening, horizon) for one in (*measured, *folder.public.prices.values())]
        if typed := sum(map(_is_typed_in, measured)):
            notes.append(
                f"{typed} of the {len(measured)} load and weather series are typed in, not measured. They repeat "
                "exactly, which flatters the forecaster."
            )
        if any(file.weather for file in folder.islands.values()):
            notes.append("Skerry is given weather_forecast. Unless that was issued a day ahead, it flatters Skerry.")
        day_before = Horizon.of_day(first - timedelta(days=1), cluster.zone, cluster.step_minutes)
        if any(np.isnan(one.over(day_before, gaps=True)).all() for one in measured):
            notes.append("A series begins on the first day, so Skerry starts with no history to forecast from.")
        islands = {
            node: _with_power(file, wide, {n: _filled(kw, wide) for n, kw in file.forecast_kw(wide, gaps=True).items()})
            for node, file in folder.islands.items()
        }
        truth = ClusterFolder(_with_filled_prices(folder.public, wide), islands)
        return cls(horizon, folder, truth, tuple(filter(None, notes)))

    @property
    def seconds(self) -> int:
        return self.horizon.steps * self.horizon.step_minutes * 60

    @property
    def tariff(self) -> tuple[Array, Array]:
        nothing = np.zeros(self.horizon.steps)
        return self.truth.public.tariff(self.horizon) if self.truth.cluster.grid else (nothing, nothing)

    def blind_island(self, node: str) -> IslandFile:
        """Its series hold no value at all, so that a controller has only what it has measured."""
        file = self.files.islands[node]
        return _with_power(file, self.horizon, {name: np.full(1, np.nan) for name in file.series})

    def published(self, now: datetime) -> ClusterFile:
        """Typed-in tariffs are known for ever, and a price file as far as a day-ahead market has cleared."""
        public, local = self.files.public, now.astimezone(self.horizon.zone)
        last_day = local.date() + timedelta(days=local.time() >= PRICES_PUBLISHED_AT)
        day = Horizon.of_day(last_day, self.horizon.zone, self.horizon.step_minutes)
        week = timedelta(days=7)
        known = replace(day, start=day.end - week, steps=week // day.step)
        prices = {
            key: one if _is_typed_in(one) else _recorded(one.where, known, one.over(known, gaps=True))
            for key, one in public.prices.items()
        }
        return replace(public, prices=prices)

    def history(self, node: str) -> list[Interval]:
        """What a controller would have recorded before the first day, as far back as the files go."""
        length = timedelta(minutes=INTERVAL_MINUTES)
        count = timedelta(days=HISTORY_DAYS) // length
        before = Horizon(self.horizon.start - count * length, INTERVAL_MINUTES, count, self.horizon.zone)
        powers_kw = self.files.islands[node].forecast_kw(before, gaps=True)
        public, unknown = self.files.public, np.full(count, np.nan)
        tariff = public.tariff(before, gaps=True) if public.cluster.grid else (unknown, unknown)
        buy, sell = ([None if math.isnan(price) else price for price in prices.tolist()] for prices in tariff)
        return [
            Interval(
                start=before.start + index * length,
                power_kw={},
                potential_kw=seen_kw,
                soc={},
                buy_price=buy[index],
                sell_price=sell[index],
            )
            for index in range(count)
            if (seen_kw := {name: float(kw[index]) for name, kw in powers_kw.items() if np.isfinite(kw[index])})
        ]


def _is_typed_in(keyed: KeyedSeries) -> bool:
    return isinstance(keyed.series, Constant | TimeOfDayProfile)


def _check_cover(keyed: KeyedSeries, opening: Horizon, horizon: Horizon) -> str:
    """Refuses a series that lacks its first day or much of the rest. Returns a note on any lesser gaps."""
    keyed.over(opening)
    missing = np.isnan(keyed.over(horizon, gaps=True))
    if missing.mean() > _MOST_MISSING:
        keyed.over(horizon)
    if not missing.any():
        return ""
    return f"{keyed.where} has no value for {missing.sum()} of {horizon.steps} steps. They repeat the day before."


def _filled(values: Array, horizon: Horizon) -> Array:
    day, values = 24 * 60 // horizon.step_minutes, values.copy()
    for step in np.flatnonzero(np.isnan(values)).tolist():
        values[step] = values[max(step - day, 0)]
    return values


def _recorded(where: str, horizon: Horizon, values: Array) -> KeyedSeries:
    return KeyedSeries(where, Recorded.of_steps(where, horizon.start, horizon.step_minutes, values))


def _power_key(asset: Asset) -> str:
    return "available_kw" if isinstance(asset, Renewable) else next(iter(asset.series_keys))


def _with_power(file: IslandFile, horizon: Horizon, powers_kw: dict[str, Array]) -> IslandFile:
    series = {
        name: {_power_key(file.island.assets[name]): _recorded(f"{file.path}: assets.{name}", horizon, power_kw)}
        for name, power_kw in powers_kw.items()
    }
    return replace(file, series=series)


def _with_filled_prices(public: ClusterFile, horizon: Horizon) -> ClusterFile:
    if not public.cluster.grid:
        return public
    buy, sell = (_filled(prices, horizon) for prices in public.tariff(horizon, gaps=True))
    prices = {"buy_price": buy, "sell_price": sell}
    return replace(
        public, prices={key: _recorded(f"{public.path}: grid.{key}", horizon, p) for key, p in prices.items()}
    )
