"""Check a cluster folder, or a controller's site file, without planning or connecting to anything.

examples:
  skerry check examples/three-islands
  skerry check my-cluster --date 2025-06-17    also insists that every series covers that day
  skerry check /etc/skerry/site.toml
"""

import argparse
import math
from collections import Counter
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from edge_runtime.cli import options
from edge_runtime.config.advice import advice
from edge_runtime.config.cluster import Cluster
from edge_runtime.config.files import ClusterFolder
from edge_runtime.config.folder import load_folder
from edge_runtime.config.tree import Node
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
    if keys & {"network", "lines", "transformers"}:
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
        yield f"  {', '.join([name, *_place_in_network(cluster, node)])}: {assets or 'no assets'}"
    # Without a day, faults must still show: look at every value of the days that the files do cover.
    for span in [horizon] if day else [horizon, *_recorded_spans(folder)]:
        _read_series(folder, span, gaps=day is None)
    try:
        _read_series(folder, horizon, gaps=False)
    except InputError as error:
        yield f"Warning: today cannot be planned from these files alone. {error}"
    yield from (f"Warning: {text}" for text in advice(folder))


def _place_in_network(cluster: Cluster, node: Node) -> Iterator[str]:
    """With what Skerry has worked out from the file: a level, and the rating of branches in parallel."""
    if cluster.transformers:
        yield f"at {node.voltage_kv:g} kV"
    if (node.min_voltage_pu, node.max_voltage_pu) != (cluster.network.min_voltage_pu, cluster.network.max_voltage_pu):
        yield f"within {node.min_voltage_pu:g} to {node.max_voltage_pu:g} pu"
    if not (line := node.line):
        return
    if line.circuits == 1 and line.kind == "cable":
        yield f"fed from {node.parent}"
        return
    branches = f"{line.circuits} {line.kind}s" if line.circuits > 1 else f"a {line.kind}"
    rating = f" good for {line.rating_kva:.0f} kVA" if math.isfinite(line.rating_kva) else ""
    yield f"fed from {node.parent} by {branches}{rating}"


def _read_series(folder: ClusterFolder, horizon: Horizon, *, gaps: bool) -> None:
    if folder.cluster.grid:
        folder.public.tariff(horizon, gaps=gaps)
    for island in folder.islands.values():
        island.forecast_kw(horizon, gaps=gaps)


def _recorded_spans(folder: ClusterFolder) -> set[Horizon]:
    keyed = [*folder.public.prices.values()]
    keyed += [series for file in folder.islands.values() for keys in file.series.values() for series in keys.values()]
    return {span for series in keyed if (span := series.span(folder.cluster))}
