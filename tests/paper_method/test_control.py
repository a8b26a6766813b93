"""The published method in real controllers, on a simulated network and plant."""

from itertools import pairwise

import pytest

from edge_runtime.coordination import messages
from simulators.trials.clusters import folder_of
from tests.control.rig import DIESEL, GRID, TOWN, Cluster, chain_folder, cluster_table


def cluster_with(rating_a):
    """At the grid's price b's diesel runs flat out, and sends 150 kW, which is 8.7 A, to a."""
    lines = [
        {"from": near, "to": far, "resistance_ohm": 12.0, "reactance_ohm": 3.0, "max_current_a": 100.0}
        for near, far in pairwise(("mainland", "a", "b"))
    ]
    lines[1]["max_current_a"] = rating_a
    cheap = DIESEL | {"rated_kw": 250.0, "cost_per_kwh": 0.5}
    islands = {"a": {"assets": {"town": TOWN | {"power_kw": 300.0}}}, "b": {"assets": {"town": TOWN, "diesel": cheap}}}
    return listened_to(Cluster(folder_of(cluster_table("mainland", GRID), lines, islands), strategy="published"))


def listened_to(cluster):
    def tap(between, payload):
        if between[2] == "run":
            cluster.heard.add(type(messages.decode(payload)).__name__)
        return True

    cluster.heard = set()
    cluster.network.taps.append(tap)
    return cluster


def diesel_setpoints_kw(cluster):
    cluster.run(60)
    return [kw for kw in cluster.commanded if kw is not None]


def watch_diesel(cluster):
    cluster.commanded = []
    cluster.stations["b"].on_effects.append(
        lambda _, effects: cluster.commanded.extend(c.power_kw for d, c in effects.commands.items() if d == "diesel")
    )
    return cluster


def test_controllers_agree_by_the_published_method_and_follow_its_plan():
    cluster = watch_diesel(cluster_with(20.0)).agree(300)
    assert "BoundaryUp" in cluster.heard
    assert "Bid" not in cluster.heard
    assert diesel_setpoints_kw(cluster)[-1] == pytest.approx(250)


def test_a_plan_that_overloads_a_cable_reaches_no_device_and_the_default_method_takes_over():
    cluster = watch_diesel(cluster_with(5.0)).agree(300)
    for log in cluster.logs.values():
        assert any("breaks a network limit (b: cable missed" in event.text for event in log.events)
        assert all(record.plan.assets["diesel"].power_kw[0] < 190 for record in log.plans if record.node == "b")
    assert {"BoundaryUp", "Bid"} <= cluster.heard
    assert 180 < max(diesel_setpoints_kw(cluster)) < 190


def test_off_grid_the_controllers_plan_by_the_default_method():
    cluster = listened_to(Cluster(chain_folder("a"), strategy="published")).agree(300)
    assert "Bid" in cluster.heard
    assert "Extent" not in cluster.heard
