"""Give each island's controller a folder of its own, with the public cluster file and that island's files only."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from edge_runtime.config.files import ClusterFolder
from simulators.bench import Bench
from simulators.plant.plant import default_formers
from simulators.settings import Settings, as_toml
from skerry import toml_files

STATE_FOLDER = "state"
_CONTROL = {
    "write": True,
    # One plan a day, so that the day can be held against it. A trip or a lost peer still brings a new one.
    "rolling": False,
    "day_ahead_at": [],
    "replan_on_drift": False,
    # Real seconds, and generous: all the controllers share this machine's cores.
    "join_s": 600,
    "peer_timeout_s": 120,
}


def hosts_of(folder: ClusterFolder) -> dict[str, list[str]]:
    """A node with no island file is hosted by its parent's controller, or above the first island by that one's."""
    hosts: dict[str, list[str]] = {island: [] for island in folder.islands}
    controller = {island: island for island in folder.islands}
    for name, node in folder.cluster.nodes.items():
        if name not in controller:
            controller[name] = controller[node.parent] if node.parent else next(iter(folder.islands))
            hosts[controller[name]].append(name)
    return hosts


def write_site(
    home: Path, node: str, bench: Bench, broker_url: str | None, control: Settings | None = None, *, page: bool = True
) -> Path:
    """Returns the site file. `control` has keys for its [control] table."""
    folder = bench.plant.folder
    cluster_file, island_file = _copy([folder.public.path, folder.islands[node].path], home / "cluster")
    former = default_formers(folder).get(node)
    site: Settings = {
        "format": 1,
        "island": node,
        "cluster_file": str(cluster_file.relative_to(home)),
        "island_file": str(island_file.relative_to(home)),
        "hosts": hosts_of(folder)[node],
        "state_folder": STATE_FOLDER,
        "broker": {"url": broker_url} if broker_url else {},
        "control": _CONTROL | ({"grid_former": [former]} if former else {}) | (control or {}),
        "web": {"listen": "127.0.0.1:0"} if page else {"enabled": False},
        "simulation": {"lockstep": True},
        "devices": {name: _device(settings, bench) for name, settings in bench.settings(node).items()},
    }
    path = home / "site.toml"
    path.write_text(as_toml(site), encoding="utf-8")
    return path


def _device(settings: Settings, bench: Bench) -> Settings:
    """A scenario that makes devices late or silent keeps the usual timeout; otherwise only the machine can be slow."""
    patience = {} if bench.scenario.faults else {"timeout_s": 30}
    return settings | patience | {"profile": bench.profile_source(settings["profile"])}


def _copy(files: list[Path], into: Path) -> list[Path]:
    """With the series that they name, each in its place relative to them, so that no path needs rewriting."""
    named = [file.parent / name for file in files for name in _series_files(toml_files.read(file))]
    places = {file: Path(os.path.normpath(file.absolute())) for file in (*files, *named)}
    top = os.path.commonpath([place.parent for place in places.values()])
    copies = {file: into / place.relative_to(top) for file, place in places.items()}
    for file, copy in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
    return [copies[file] for file in files]


def _series_files(table: dict[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict) and (key != "where" or "file" not in table):
            yield from _series_files(value)
        elif key == "file" and isinstance(value, str) and not Path(value).is_absolute():
            yield value
