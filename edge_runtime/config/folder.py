"""Load a cluster folder, or one controller's share of it, with the series that its files name."""

from pathlib import Path
from unicodedata import normalize

from edge_runtime.config.cluster import Cluster
from edge_runtime.config.files import ClusterFile, ClusterFolder, IslandFile, KeyedSeries
from edge_runtime.config.island import Island
from edge_runtime.series.load import load_series
from edge_runtime.series.source import Quantity, SeriesValue
from skerry import toml_files
from skerry.errors import InputError, suggest


def load_keyed(path: Path, key: str, value: SeriesValue, quantity: Quantity, cluster: Cluster) -> KeyedSeries:
    try:
        return KeyedSeries(f"{path}: {key}", load_series(value, quantity, path.parent, cluster.zone, cluster.currency))
    except InputError as error:
        raise InputError(f"{path}: {key}: {error}") from None


def load_cluster(path: Path) -> ClusterFile:
    cluster = toml_files.load(path, Cluster)
    values = {key: getattr(cluster.grid, key, None) for key in ("buy_price", "sell_price")}
    prices = {
        key: load_keyed(path, f"grid.{key}", value, "price", cluster)
        for key, value in values.items()
        if value is not None
    }
    return ClusterFile(path, cluster, prices)


def load_island(path: Path, cluster: Cluster) -> IslandFile:
    island = toml_files.load(path, Island)
    series = {}
    for name, asset in island.assets.items():
        if asset.series_keys:
            series[name] = {
                key: load_keyed(path, f"assets.{name}.{key}", getattr(asset, key), quantity, cluster)
                for key, quantity in asset.series_keys.items()
            }
    weather = {
        name: load_keyed(path, f"assets.{name}.weather_forecast", value, quantity, cluster)
        for name, (value, quantity) in island.weather_forecasts.items()
    }
    return IslandFile(path, island, series, weather)


def load_folder(folder: Path) -> ClusterFolder:
    """`folder` may also be its cluster.toml."""
    if not folder.exists():
        raise InputError(f"{folder}: there is no such folder. Name the one that holds cluster.toml.")
    public = load_cluster(folder if folder.is_file() else folder / "cluster.toml")
    cluster, islands = public.cluster, public.path.parent / "islands"
    paths = {
        normalize("NFC", path.stem): path for path in sorted(islands.glob("*.toml")) if not path.name.startswith(".")
    }
    for name, path in paths.items():
        if name not in cluster.nodes:
            mend = suggest(name, cluster.nodes, otherwise="Add a line that reaches it, or remove the file.")
            raise InputError(f"{path}: the network in {public.path.name} has no node {name}. {mend}")
    if not paths:
        raise InputError(f"{islands}: there is no island file. Add NAME.toml for each node that has assets.")
    if not cluster.grid and cluster.network.root not in paths:
        raise InputError(
            f"{public.path}: network.root is {cluster.network.root}, which has no island file, and there is no [grid]. "
            "Add [grid], or make the root the island that holds the voltage."
        )
    files = {name: load_island(paths[name], cluster) for name in cluster.nodes if name in paths}
    for name, file in files.items():
        file.check_neighbours(cluster, name)
    return ClusterFolder(public, files)
