"""Small random clusters, written and read as a user's files are."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from random import Random
from typing import Any

import tomli_w

from edge_runtime.config.files import ClusterFolder
from edge_runtime.config.folder import load_folder

Table = dict[str, Any]

STEP_MINUTES = 5
_ZONES = ("UTC", "Asia/Kolkata", "Europe/London", "Pacific/Auckland")
_SHAPES = (
    [("mainland", "a"), ("a", "b")],
    [("mainland", "a"), ("a", "b"), ("b", "c")],
    [("mainland", "a"), ("a", "b"), ("a", "c")],
    [("a", "b")],
    [("a", "b"), ("b", "c")],
    [("a", "junction"), ("junction", "b")],
)


def folder_of(cluster: Table, lines: Sequence[Table], islands: Mapping[str, Table]) -> ClusterFolder:
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name) / "cluster").joinpath("islands").mkdir(parents=True)
        text = tomli_w.dumps(cluster | {"lines": list(lines)})
        (folder / "cluster.toml").write_text(text)
        for island, table in islands.items():
            (folder / "islands" / f"{island}.toml").write_text(tomli_w.dumps(table))
        return load_folder(folder)


def random_cluster(random: Random) -> ClusterFolder:
    shape = random.choice(_SHAPES)
    root, size_kw = shape[0][0], random.choice([40, 300, 2000])
    cluster: Table = {
        "name": "trial",
        "timezone": random.choice(_ZONES),
        "step_minutes": STEP_MINUTES,
        "network": {"root": root, "voltage_kv": 10.0},
    }
    if root == "mainland" or random.random() < 0.3:
        cluster["grid"] = {"buy_price": wandering(random, 0.3, 0.5), "sell_price": 0.05}
    lines = [
        {"from": near, "to": far, "resistance_ohm": random.uniform(200, 600) / size_kw, "reactance_ohm": 200 / size_kw}
        for near, far in shape
    ]
    names = sorted({name for line in shape for name in line} - {"mainland", "junction"})
    return folder_of(cluster, lines, {name: _island(random, size_kw * random.uniform(0.6, 1.4)) for name in names})


def _island(random: Random, size_kw: float) -> Table:
    battery = {
        "kind": "battery",
        "rated_kw": 0.8 * size_kw,
        "capacity_kwh": random.uniform(0.2, 0.8) * size_kw,  # small, so that minutes bring it to its limits
        "initial_soc": random.choice([0.05, 0.12, 0.5, 0.5, 0.88]),
        "discharge_cost_per_kwh": 0.02,
        "max_reactive_kvar": 1.5 * size_kw,
        "grid_forming": True,
    }
    diesel = {
        "kind": "diesel",
        "rated_kw": random.uniform(0.6, 1.6) * size_kw,
        "cost_per_kwh": random.uniform(0.15, 0.4),
        "cost_per_kw2h": 0.05 / size_kw,
    }
    if random.random() < 0.15:
        diesel |= {"min_kw": 0.15 * size_kw, "start_cost": 0.01 * size_kw, "min_up_hours": 0.15}
    assets = {
        "town": {
            "kind": "load",
            "power_kw": wandering(random, 0.7 * size_kw, 0.3),
            "power_factor": 0.97,
            "shed_cost_per_kwh": 5.0,
        },
        "pv": {
            "kind": "pv",
            "rated_kw": size_kw,
            "available_kw": wandering(random, random.uniform(0.1, 0.6) * size_kw, 0.6),
        },
        "battery": battery,
        "diesel": diesel,
    }
    return {"assets": assets}


def wandering(random: Random, mean: float, swing: float) -> Table:
    """A daily profile that differs from step to step, so that a plan applied at the wrong time shows."""
    period, phase = random.uniform(3, 9), random.uniform(0, math.tau)
    steps = range(24 * 60 // STEP_MINUTES)
    return {"daily": [round(mean * (1 + swing * math.sin(phase + math.tau * step / period)), 4) for step in steps]}
