"""Cover for the loss of a unit, and reserve that is counted over a cable."""

from dataclasses import replace

import numpy as np
import pytest

from edge_runtime.coordination.agent_inputs import Tie
from edge_runtime.dispatch.check import check_schedule
from edge_runtime.dispatch.costing import cost_asset
from edge_runtime.dispatch.schedule import Schedule
from tests.whole_cluster.build import (
    agent_inputs_of,
    battery,
    diesel,
    gave_way,
    inputs_of,
    line,
    load,
    plan_briefs,
    plan_island,
    pv,
)

COVER = {"cover_largest_unit": True}
SETS = {name: diesel(100, 1 + n / 10, running_cost_per_hour=20) for n, name in enumerate("abc")}
STANDBY = {"town": load([40, 90]), "a": diesel(100, 5, running_cost_per_hour=20)}
AMPS_FOR_100_KW = 100 / (3**0.5 * 10 * 0.9)


def running(node):
    return np.sum([plan.running for plan in node.assets.values() if plan.running], axis=0).tolist()


def pair(security, assets=STANDBY, secured="isle", **cable):
    """The cheap power is on the root island, `hub`."""
    islands = {"hub": {"a": diesel(200), "b": diesel(200, 5, running_cost_per_hour=20)}, "isle": assets}
    nodes = agent_inputs_of(islands, [line("hub", "isle", **cable)], steps=2)
    own = inputs_of(islands[secured], nodes[0].horizon, security)
    return [replace(node, inputs=own) if node.node == secured else node for node in nodes]


def test_the_sets_that_are_left_can_replace_any_one():
    node, _ = plan_island({"town": load([90, 110])} | SETS, steps=2, security=COVER)
    assert running(node) == [2, 3] and not gave_way(node)


def test_cover_is_not_added_to_the_stated_reserve():
    node, _ = plan_island({"town": load(90)} | SETS, steps=1, security=COVER | {"reserve_kw": 100})
    assert running(node) == [2] and not gave_way(node)


def test_a_renewable_is_covered_and_a_store_covers_it():
    assets = {"town": load(80), "pv": pv(80), "a": SETS["a"]}
    assert running(plan_island(assets, steps=1, security=COVER)[0]) == [1]
    assert running(plan_island(assets | {"battery": battery(90, 200)}, steps=1, security=COVER)[0]) == [0]


def test_cover_that_cannot_be_had_gives_way_before_any_load():
    node, _ = plan_island({"town": load(60), "a": SETS["a"]}, steps=1, security=COVER)
    assert gave_way(node) == {("largest_unit", "security")}


@pytest.mark.parametrize(("cable", "expected"), [({}, [0, 0]), ({"max_current_a": AMPS_FOR_100_KW}, [0, 1])])
def test_a_neighbours_reserve_counts_within_the_cables_spare_rating(cable, expected):
    node = plan_briefs(pair({"reserve_kw": 50, "reserve_from_kw": {"hub": 50}}, **cable)).nodes["isle"]
    assert running(node) == expected and not gave_way(node)


@pytest.mark.parametrize("lost", ["cable", "link"])
def test_a_neighbour_that_is_not_in_the_run_lends_nothing(lost):
    _, isle = pair({"reserve_kw": 5, "reserve_from_kw": {"hub": 50}})
    held = Tie.held(np.array([40.0, 90.0]), np.ones(2))
    inputs = replace(isle, tie=held if lost == "link" else Tie.islanded(isle.cluster, isle.horizon)).island_in_run(1)
    assert [cable.lends_reserve for cable in inputs.connections.values()] == ([False] if lost == "link" else [])
    assert faults(inputs, town=[-40, -90], a=[0, 0]) == ["security breaks its reserve limit at step 1"]
    assert faults(isle.island_in_run(1), town=[-40, -90], a=[0, 0]) == []


def test_the_grid_lends_reserve_within_its_import_limit():
    security = {"reserve_kw": 50, "reserve_from_kw": {"grid": 50}}
    node, _ = plan_island(STANDBY, steps=2, buy=1, grid={"max_import_kw": 100}, security=security)
    assert running(node) == [0, 1]


def test_reserve_for_a_neighbour_is_held_on_top_while_the_cable_is_closed():
    nodes = pair({"reserve_kw": 60, "reserve_for_kw": {"isle": 60}}, {"town": load([40, 90])}, secured="hub")
    assert plan_briefs(nodes).nodes["hub"].assets["b"].running == [False, True]
    schedule = {"a": [40, 90], "b": [0, 0]}
    assert faults(nodes[0].island_in_run(1), **schedule) == ["security breaks its reserve limit at step 2"]
    assert faults(replace(nodes[0], children=()).island_in_run(1), **schedule) == []


def test_the_check_refuses_an_uncovered_unit_and_reserve_beyond_a_cables_rating():
    inputs = agent_inputs_of({"isle": SETS}, steps=2, security=COVER)[0].inputs
    assert faults(inputs, a=[50, 60], b=[50, 50], c=[0, 0]) == ["security breaks its largest unit limit at step 2"]
    _, isle = pair({"reserve_kw": 50, "reserve_from_kw": {"hub": 50}}, max_current_a=AMPS_FOR_100_KW)
    assert faults(isle.island_in_run(1), town=[-40, -90], a=[0, 0]) == ["security breaks its reserve limit at step 2"]


def faults(inputs, **power_kw):
    plans = {name: cost_asset(inputs, name, np.array(kw, float), np.zeros(2)) for name, kw in power_kw.items()}
    return check_schedule(inputs, Schedule(plans, []))
