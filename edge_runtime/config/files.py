"""Configuration once it is loaded: each file's tables with the series that they name. Nothing here reads a file."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np

from edge_runtime.config.assets import Renewable
from edge_runtime.config.cluster import Cluster
from edge_runtime.config.island import Island
from edge_runtime.series.horizon import Array, Horizon
from edge_runtime.series.series import Recorded, Series
from skerry.errors import InputError
from skerry.schema import KeyFault

if TYPE_CHECKING:
    from pathlib import Path

_LONGEST_SPAN_STEPS = 1_000_000


@dataclass(frozen=True)
class KeyedSeries:
    """A series that knows the file and key that named it, for its errors."""

    where: str
    series: Series

    def over(self, horizon: Horizon, *, gaps: bool = False) -> Array:
        """With `gaps`, steps that the series does not cover are NaN instead of an error."""
        try:
            return self.series.partly_over(horizon) if gaps else self.series.over(horizon)
        except InputError as error:
            raise InputError(f"{self.where}: {error}") from None

    def span(self, cluster: Cluster) -> Horizon | None:
        """The steps that a file covers. A series that is typed in covers all time, and has none."""
        if not isinstance(self.series, Recorded):
            return None
        first_s, last_s = map(int, self.series.edges[[0, -1]])
        steps = min((last_s - first_s) // (60 * cluster.step_minutes), _LONGEST_SPAN_STEPS)
        return Horizon(datetime.fromtimestamp(first_s, UTC), cluster.step_minutes, max(steps, 1), cluster.zone)


@dataclass(frozen=True)
class ClusterFile:
    path: "Path"
    cluster: Cluster
    prices: dict[str, KeyedSeries]  # buy_price and sell_price, where given

    def tariff(self, horizon: Horizon, *, gaps: bool = False) -> tuple[Array, Array]:
        """The buy and sell price of each step."""
        buy = self.prices["buy_price"].over(horizon, gaps=gaps)
        if "sell_price" not in self.prices:
            return buy, np.minimum(buy, 0)
        return buy, self.prices["sell_price"].over(horizon, gaps=gaps)


@dataclass(frozen=True)
class IslandFile:
    path: "Path"
    island: Island
    series: dict[str, dict[str, KeyedSeries]]  # by asset, then key
    weather: dict[str, KeyedSeries] = field(default_factory=dict)  # by asset: its weather_forecast

    def check_neighbours(self, cluster: Cluster, node: str) -> None:
        try:
            self.island.check_neighbours(cluster, node)
        except KeyFault as fault:
            raise InputError(f"{self.path}: {fault}") from None

    def forecast_kw(self, horizon: Horizon, *, gaps: bool = False) -> dict[str, Array]:
        """Each load's demand, what each renewable could make and each reservoir's inflow, as the files have them."""
        forecasts = {}
        for name, keyed in self.series.items():
            asset = self.island.assets[name]
            values = {key: series.over(horizon, gaps=gaps) for key, series in keyed.items()}
            if isinstance(asset, Renewable):
                power_kw = values["available_kw"] if "available_kw" in values else asset.output_kw(values)
                forecasts[name] = np.clip(power_kw, 0, asset.max_kw)  # meters show an idle plant's own use
                continue
            if "inflow_kw" in values:
                forecasts[name] = np.maximum(values["inflow_kw"], 0)
                continue
            forecasts[name] = values["power_kw"]
            for step in np.flatnonzero(forecasts[name] < 0)[:1]:
                raise InputError(
                    f"{keyed['power_kw'].where} is {forecasts[name][step]:g} at {horizon.starts[step]:%Y-%m-%d %H:%M}, "
                    "but a load is typed as a positive number. Describe generation as an asset of its own."
                )
        return forecasts


@dataclass(frozen=True)
class ClusterFolder:
    """Every island's files. Only commands that play all the controllers at once load this."""

    public: ClusterFile
    islands: dict[str, IslandFile]

    @property
    def cluster(self) -> Cluster:
        return self.public.cluster
