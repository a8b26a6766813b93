from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from edge_runtime.dispatch.check import check_schedule
from edge_runtime.dispatch.costing import cost_asset
from edge_runtime.dispatch.inputs import AssetState, Authority
from edge_runtime.dispatch.schedule import Schedule
from tests.whole_cluster.build import agent_inputs_of, diesel, gave_way, load, plan_island

SHARING = AssetState(authority=Authority.START_STOP, shares_load=True)
MANUAL = AssetState(authority=Authority.WATCH, shares_load=True, running=True, power_kw=140.0)
BOTH = {"a": SHARING, "b": SHARING}


def genset(rated_kw=150, cost_per_kwh=1, **keys):
    return diesel(rated_kw, cost_per_kwh, min_kw=0.3 * rated_kw, running_cost_per_hour=0.1 * rated_kw, **keys)


def outputs_kw(demand_kw, sets, states=BOTH, **options):
    node, _ = plan_island({"town": load(demand_kw)} | sets, steps=np.size(demand_kw), states=states, **options)
    assert gave_way(node) == set()
    return np.array([node.assets[name].power_kw for name in sets]).T


def test_two_like_sets_both_run_and_carry_half_each():
    assert outputs_kw(190, {"a": genset(), "b": genset()}) == approx(np.array([[95, 95]]), abs=0.1)


def test_sets_share_by_rating_whatever_they_cost_and_one_that_is_stopped_carries_nothing():
    found = outputs_kw([80, 150, 240], {"a": genset(100), "b": genset(200, 1.5)})
    assert found == approx(np.array([[80, 0], [50, 100], [80, 160]]), abs=0.2)


def test_a_set_that_shares_load_has_no_ramp_limit():
    found = outputs_kw(
        [50, 140], {"a": genset(ramp_kw_per_hour=10)}, {"a": replace(SHARING, authority=Authority.SETPOINT)}
    )
    assert found == approx(np.array([[50], [140]]), abs=0.1)


def test_a_set_in_manual_stays_on_and_is_relieved():
    found = outputs_kw([60, 200], {"a": genset(cost_per_kwh=3), "b": genset()}, BOTH | {"a": MANUAL})
    assert found == approx(np.array([[60, 0], [100, 100]]), abs=0.2)


def test_the_headroom_of_sets_that_share_load_is_reserve():
    found = outputs_kw([100, 130], {"a": genset(), "b": genset(cost_per_kwh=1.1)}, security={"reserve_kw": 40})
    assert found == approx(np.array([[100, 0], [65, 65]]), abs=0.2)


def test_six_sets_follow_a_day_with_the_fewest_that_carry_it():
    demand_kw = 420 + 330 * np.sin(np.arange(24) * np.pi / 12 + 0.1)
    sets = {f"set{n}": genset(start_cost=2) for n in range(6)}
    found = outputs_kw(demand_kw, sets, dict.fromkeys(sets, SHARING))
    assert (found > 0).sum(axis=1).tolist() == np.ceil(demand_kw / 150).tolist()


@pytest.mark.parametrize(("odd", "demand_kw"), [({"min_kw": 90}, 130), ({"rated_kva": 60}, 150)])
def test_among_many_sets_no_line_up_is_chosen_that_cannot_share_the_load(odd, demand_kw):
    sets = {"odd": genset(100, 0.5) | odd} | {name: genset(100) for name in "abc"}
    found = outputs_kw(demand_kw, sets, dict.fromkeys(sets, SHARING))[0]
    assert found[found > 0] == approx([demand_kw / (found > 0).sum()] * (found > 0).sum(), abs=0.1)


@pytest.mark.parametrize(
    ("a_kw", "b_kw", "limit"), [(70, 70, None), (140, 0, None), (90, 50, "load sharing"), (0, 140, "manual")]
)
def test_the_check_refuses_unequal_shares_and_a_stop_in_manual(a_kw, b_kw, limit):
    assets = {"a": genset(), "b": genset()}
    inputs = agent_inputs_of({"isle": assets}, steps=1, states=BOTH | {"a": MANUAL})[0].inputs
    plans = {n: cost_asset(inputs, n, np.array([kw], float), np.zeros(1)) for n, kw in (("a", a_kw), ("b", b_kw))}
    faults = check_schedule(inputs, Schedule(plans, []))
    assert faults[:1] == ([f"a breaks its {limit} limit at step 1"] if limit else [])
