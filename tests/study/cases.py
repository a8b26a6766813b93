"""Clusters for the tests of the published method and the baselines."""

import json
from datetime import date

from edge_runtime.config.folder import load_folder
from edge_runtime.series.horizon import Horizon
from edge_runtime.whole_cluster.in_process import briefs_for
from tests.whole_cluster.build import agent_inputs_of, diesel, line, load


def shared_case(shared, name):
    folder, expected = (
        load_folder(shared / "cases" / name),
        json.loads((shared / "cases" / name / "expected.json").read_text()),
    )
    horizon = Horizon.of_day(date.fromisoformat(expected["date"]), folder.cluster.zone, folder.cluster.step_minutes)
    return briefs_for(folder, horizon), expected


def two_islands(**far_cable):
    """mainland - near - far. At the grid's price the far diesel runs flat out, and sends 400 kW over its cable."""
    islands = {"near": {"town": load(600)}, "far": {"town": load(100), "diesel": diesel(500, 0.5)}}
    lines = [line("mainland", "near", 4, 2), line("near", "far", 4, 2, **far_cable)]
    return agent_inputs_of(islands, lines, steps=2, buy=1.0, sell=0.2)
