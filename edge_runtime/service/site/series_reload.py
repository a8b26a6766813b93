"""Reloading of series files that another program renews. A file that goes bad keeps its last good values."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge_runtime.config.cluster import Cluster
from edge_runtime.config.files import ClusterFile, IslandFile, KeyedSeries
from edge_runtime.config.folder import load_keyed
from edge_runtime.config.island import Island
from edge_runtime.series.series import Recorded
from edge_runtime.series.source import Quantity, SeriesValue
from skerry.errors import InputError


@dataclass(frozen=True)
class SeriesFiles:
    public: ClusterFile
    island: IslandFile
    faults: tuple[str, ...] = ()

    @classmethod
    def unread(cls, cluster_file: Path, cluster: Cluster, island_file: Path, island: Island) -> "SeriesFiles":
        return cls(ClusterFile(cluster_file, cluster, {}), IslandFile(island_file, island, {}))

    def reread(self) -> "SeriesFiles":
        """Blocks. The TOML files are not read again: only a reload may change the configuration."""
        public, private = self.public, self.island
        reader = _Reader(public.cluster)
        prices = {
            key: reader.read(public.path, f"grid.{key}", value, "price", public.prices.get(key))
            for key in ("buy_price", "sell_price")
            if (value := getattr(public.cluster.grid, key, None)) is not None
        }
        series: dict[str, dict[str, KeyedSeries]] = {}
        for name, asset in private.island.assets.items():
            for key, quantity in asset.series_keys.items():
                before = private.series.get(name, {}).get(key)
                read = reader.read(private.path, f"assets.{name}.{key}", getattr(asset, key), quantity, before)
                series.setdefault(name, {})[key] = read
        weather = {
            name: reader.read(
                private.path, f"assets.{name}.weather_forecast", value, quantity, private.weather.get(name)
            )
            for name, (value, quantity) in private.island.weather_forecasts.items()
        }
        return SeriesFiles(
            ClusterFile(public.path, public.cluster, prices),
            IslandFile(private.path, private.island, series, weather),
            tuple(reader.faults),
        )


class _Reader:
    def __init__(self, cluster: Cluster) -> None:
        self.faults: list[str] = []
        self._cluster = cluster

    def read(
        self, path: Path, key: str, value: SeriesValue, quantity: Quantity, before: KeyedSeries | None
    ) -> KeyedSeries:
        try:
            return load_keyed(path, key, value, quantity, self._cluster)
        except InputError as error:
            self.faults.append(str(error))
            return before or KeyedSeries(f"{path}: {key}", Recorded(key, np.array([0, 1]), np.array([np.nan])))
