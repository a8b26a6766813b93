"""What falls to each island's controller, in a deployment and in the demo alike: nodes to host, and files."""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import astuple

from edge_runtime.config.cluster import Cluster
from edge_runtime.config.files import ClusterFolder
from edge_runtime.series.source import SeriesSource


class NamedFile(NamedTuple):
    named_in: Path
    name: str

    @property
    def path(self) -> Path:
        return self.named_in.parent / self.name


def default_hosts(cluster: Cluster, islands: Iterable[str]) -> dict[str, list[str]]:
    """Give each node that has no assets to the controller fewest lines away."""
    hosts: dict[str, list[str]] = {island: [] for island in islands}
    queue = [(island, island) for island in hosts]
    reached = set(hosts)
    for name, host in queue:
        node = cluster.nodes[name]
        for neighbour in (node.parent, *node.children):
            if neighbour is not None and neighbour not in reached:
                reached.add(neighbour)
                hosts[host].append(neighbour)
                queue.append((neighbour, host))
    return hosts


def series_of(folder: ClusterFolder, island: str) -> list[NamedFile]:
    """Not those with a whole path: such a feed is kept up to date on the controller itself."""
    public, private = folder.public, folder.islands[island]
    return [
        NamedFile(path, name)
        for path, table in ((public.path, public.cluster), (private.path, private.island))
        for name in _series_names(table)
        if not Path(name).is_absolute()
    ]


def files_of(folder: ClusterFolder, island: str) -> list[Path]:
    """The cluster file, the island's file, and then the series that they name."""
    return [folder.public.path, folder.islands[island].path, *(file.path for file in series_of(folder, island))]


def copy_together(files: list[Path], into: Path) -> list[Path]:
    """Each keeps its place relative to the others, so that no path in them needs rewriting. Returns the copies."""
    places = [Path(os.path.normpath(file.absolute())) for file in files]
    top = os.path.commonpath([place.parent for place in places])
    copies = [into / place.relative_to(top) for place in places]
    for file, copy in zip(files, copies, strict=True):
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
    return copies


def _series_names(value: object) -> list[str]:
    if isinstance(value, SeriesSource):
        return [value.file] if value.file else []
    parts = astuple(value) if isinstance(value, Struct) else value.values() if isinstance(value, dict) else ()
    return [name for part in parts for name in _series_names(part)]
