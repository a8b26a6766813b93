from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from edge_runtime.coordination.agent_inputs import Tie
from edge_runtime.whole_cluster.in_process import negotiate
from edge_runtime.whole_cluster.strategies import plan_with
from tests.whole_cluster.build import agent_inputs_of, diesel, line, load, plan_cluster, plan_island

CHAIN = [line("mainland", "near", 5.0, 2.0), line("near", "far", 20.0, 5.0)]


def served_kw(node, name="town"):
    return np.negative(node.assets[name].power_kw)


@pytest.mark.parametrize("strategy", ["admm", "published", "central"])
@pytest.mark.parametrize("buy", [12, 320, [0.3, 0.3, 5e4, 0.3], 1e9], ids=str)
def test_no_tariff_sheds_load_anywhere_on_a_live_grid(strategy, buy):
    islands = {"near": {"town": load(100, None)}, "far": {"town": load(100, 2)}}
    plan = plan_with(strategy, agent_inputs_of(islands, CHAIN, buy=np.array(buy, float)))
    assert [served_kw(plan.nodes[name]) for name in islands] == [approx([100] * 4, abs=0.05)] * 2


@pytest.mark.parametrize("strategy", ["admm", "published"])
def test_a_load_that_asks_for_it_is_shed_on_price_down_to_its_critical_part(strategy):
    islands = {"near": {"town": load(100)}, "far": {"town": load(100, 2, shed_on_price=True, critical_fraction=0.3)}}
    plan = plan_with(strategy, agent_inputs_of(islands, CHAIN, buy=np.array([1, 3, 1, 40])))
    assert served_kw(plan.nodes["far"]) == approx([100, 30, 100, 30], abs=0.2)


@pytest.mark.parametrize(("asks", "taken_kwh"), [(False, 40), (True, 0)])
def test_a_flexible_load_goes_without_on_price_only_if_it_asks(asks, taken_kwh):
    ice = {"kind": "flexible_load", "rated_kw": 30, "energy_kwh": 40, "shed_cost_per_kwh": 1, "shed_on_price": asks}
    node, _ = plan_island({"town": load(50), "ice": ice | {"window": {"from": "00:00", "to": "04:00"}}}, buy=5)
    assert served_kw(node, "ice").sum() == approx(taken_kwh, abs=0.1)


@pytest.mark.parametrize("price", [9.0, 800.0, 1e7])
def test_no_price_of_a_held_tie_sheds_load_below_it(price):
    islands = {"near": {"town": load(100, None), "a": diesel(10, 0.3)}, "far": {"town": load(100, 2)}}
    _, near, far = agent_inputs_of(islands, CHAIN)
    ones = np.ones(4)
    tie = Tie("held", price * ones, price * ones, 50 * ones, 1000 * ones, ones)
    agreed = negotiate([replace(near, tie=tie), replace(far, leader_tie="held")]).agreed
    assert [served_kw(agreed[name].plan) for name in islands] == [approx([100] * 4, abs=0.05)] * 2


@pytest.mark.parametrize("buy", [1, 320, None])
def test_a_real_limit_sheds_the_cheapest_load_first_and_every_critical_part_last(buy):
    assets = {
        "town": load(100, 2, critical_fraction=0.4),
        "works": load(100, 5),
        "clinic": load([0, 50, 100, 100], None),
    }
    assets["town"]["power_kw"] = [100, 100, 100, 250]
    supply = {"a": diesel(160, 0.5)} if buy is None else {}
    node, _ = plan_island(assets | supply, buy=buy, **({} if supply else {"grid": {"max_import_kw": 160}}))
    assert served_kw(node) == approx([60, 40, 40, 100], abs=0.5)
    assert served_kw(node, "works") == approx([100, 70, 20, 0], abs=0.5)
    assert served_kw(node, "clinic") == approx([0, 50, 100, 60], abs=0.5)


def test_off_grid_shedding_is_still_weighed_against_fuel():
    plan = plan_cluster({"isle": {"town": load(100, 2), "a": diesel(150, 3)}})
    assert served_kw(plan.nodes["isle"]) == approx([0] * 4, abs=0.1)
