"""Check a cluster folder, or a controller's site file, without planning or connecting to anything.

examples:
  skerry check examples/three-islands
  skerry check my-cluster --date 2025-06-17    also insists that every series covers that day
  skerry check /etc/skerry/site.toml
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from edge_runtime.cli import options
from edge_runtime.config.advice import advice
from edge_runtime.config.files import ClusterFolder
from edge_runtime.config.folder import load_folder
from edge_runtime.series.horizon import Horizon
from skerry import toml_files
from skerry.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="PATH", help="a cluster folder, or a site file")
    parser.add_argument("--date", type=options.day, metavar="DAY", help="a day that a cluster's series must cover")


def run(args: argparse.Namespace) -> int:
    path: Path = args.path
    keys = toml_files.read(path).keys() if path.is_file() else {"network"}
    if "assets" in keys:
        raise InputError(f"{path}: an island file is checked with its cluster. Name the folder with cluster.toml.")
    if "network" in keys or "lines" in keys:
        lines = list(_check_folder(load_folder(path), args.date))
    else:
        from edge_runtime.service.site.check import check_site

        lines = check_site(path)
    print(*lines, f"{path} is in order.", sep="\n")
    return 0


def _check_folder(folder: ClusterFolder, day: date | None) -> Iterator[str]:
    cluster, horizon = folder.cluster, options.horizon_of(folder.cluster, day)
    tie = "tied to the grid" if cluster.grid else "off grid"
    yield f"{cluster.name}: {tie} at {cluster.network.root}, {cluster.step_minutes}-minute steps, {cluster.timezone}"
    for name, node in cluster.nodes.items():
        kinds = Counter(a.kind for a in folder.islands[name].island.assets.values()) if name in folder.islands else {}
        assets = ", ".join(kind if count == 1 else f"{count} x {kind}" for kind, count in kinds.items())
        yield f"  {name}{f', fed from {node.parent}' * bool(node.parent)}: {assets or 'no assets'}"
    # Without a day, faults must still show: look at every value of the days that the files do cover.
    for span in [horizon] if day else [horizon, *_recorded_spans(folder)]:
        _read_series(folder, span, gaps=day is None)
    try:
        _read_series(folder, horizon, gaps=False)
    except InputError as error:
        yield f"Warning: today cannot be planned from these files alone. {error}"
    yield from (f"Warning: {text}" for text in advice(folder))


def _read_series(folder: ClusterFolder, horizon: Horizon, *, gaps: bool) -> None:
    if folder.cluster.grid:
        folder.public.tariff(horizon, gaps=gaps)
    for island in folder.islands.values():
        island.forecast_kw(horizon, gaps=gaps)


def _recorded_spans(folder: ClusterFolder) -> set[Horizon]:
    keyed = [*folder.public.prices.values()]
    keyed += [series for file in folder.islands.values() for keys in file.series.values() for series in keys.values()]
    return {span for series in keyed if (span := series.span(folder.cluster))}
