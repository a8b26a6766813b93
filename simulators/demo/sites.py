"""Give each island's controller a folder of its own, with the public cluster file and that island's files only."""

from pathlib import Path

import tomli_w

from edge_runtime.deploy.allotment import copy_together, default_hosts, files_of
from simulators.devices.bench import Bench
from simulators.devices.settings import Settings
from simulators.plant.plant import default_formers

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


def write_site(
    home: Path, node: str, bench: Bench, broker_url: str | None, control: Settings | None = None, *, page: bool = True
) -> Path:
    """Returns the site file. `control` has keys for its [control] table."""
    folder = bench.plant.folder
    cluster_file, island_file, *_ = copy_together(files_of(folder, node), home / "cluster")
    former = default_formers(folder).get(node)
    site: Settings = {
        "format": 1,
        "island": node,
        "cluster_file": str(cluster_file.relative_to(home)),
        "island_file": str(island_file.relative_to(home)),
        "hosts": default_hosts(folder.cluster, folder.islands)[node],
        "state_folder": STATE_FOLDER,
        "control": _CONTROL | ({"grid_former": [former]} if former else {}) | (control or {}),
        "web": {"listen": "127.0.0.1:0"} if page else {"enabled": False},
        "simulation": {"lockstep": True},
        "devices": {name: _device(settings, bench) for name, settings in bench.settings(node).items()},
    }
    path = home / "site.toml"
    path.write_text(tomli_w.dumps(site | ({"broker": {"url": broker_url}} if broker_url else {})), encoding="utf-8")
    return path


def _device(settings: Settings, bench: Bench) -> Settings:
    """A scenario that makes devices late or silent keeps the usual timeout; otherwise only the machine can be slow."""
    patience = {} if bench.scenario.faults else {"timeout_s": 30}
    return settings | patience | {"profile": bench.profile_source(settings["profile"])}
