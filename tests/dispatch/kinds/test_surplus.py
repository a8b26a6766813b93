"""Dump loads, run-of-river hydro and standby draw in a plan."""

import numpy as np
import pytest
from pytest import approx

from edge_runtime.config.assets import Hydro
from tests.whole_cluster.build import battery, diesel, line, load, plan_cluster, plan_island, pv

HEATER = {"kind": "dump_load", "rated_kw": 50, "value_per_kwh": 3}


@pytest.mark.parametrize("supply", [{"buy": 1}, {}])
def test_a_heater_takes_only_the_surplus_though_its_heat_is_worth_more_than_power(supply):
    assets = {"town": load(100), "pv": pv([80, 120, 190, 0]), "set": diesel(200, 1.2), "heater": HEATER}
    node, cost = plan_island(assets, **supply)
    assert node.assets["heater"].power_kw == approx([0, -20, -50, 0], abs=0.05)
    assert cost == approx(120 * supply.get("buy", 1.2) - 3 * 70, abs=0.3)


def test_a_surplus_is_stored_where_that_is_worth_more_than_its_heat():
    assets = {
        "town": load(100),
        "pv": pv([140, 0]),
        "store": battery(30, 100),
        "heater": HEATER | {"value_per_kwh": 0.2},
    }
    node, _ = plan_island(assets, steps=2, buy=1)
    assert (node.assets["store"].power_kw[0], node.assets["heater"].power_kw[0]) == approx((-30, -10), abs=0.05)


def test_off_grid_it_takes_a_sets_minimum_load_and_a_neighbours_surplus():
    home = {"town": load(20), "set": diesel(200, min_kw=30, must_run=True), "heater": HEATER}
    plan = plan_cluster({"home": home, "far": {"pv": pv([0, 25])}}, [line("home", "far")], steps=2)
    assert plan.nodes["home"].assets["heater"].power_kw == approx([-10, -35], abs=0.1) and not plan.gave_way


def test_a_turbine_at_rest_draws_its_standby_power():
    turbine = {"kind": "wind", "rated_kw": 100, "available_kw": [0, 50], "standby_kw": 2, "cost_per_kwh": 0.1}
    node, cost = plan_island({"town": load(60), "wind": turbine}, steps=2, buy=1)
    assert node.assets["wind"].power_kw == approx([-2, 50], abs=0.01) and cost == approx(62 + 10 + 5, abs=0.05)


def test_a_river_gives_what_flows_beyond_its_residual_flow():
    river = Hydro(rated_kw=100, flow_m3_s=0.0, head_m=20, efficiency=0.8, residual_flow_m3_s=0.1)
    assert river.output_kw({"flow_m3_s": np.array([0.05, 0.6])}) == approx([0, 78.48])
