"""Each expected figure is worked out in its test, from the datasheet's numbers or by trying every choice."""

from itertools import groupby, product

import numpy as np
import pytest
from pytest import approx

from edge_runtime.dispatch.inputs import AssetState, Authority
from tests.whole_cluster.build import battery, diesel, gave_way, load, plan_island


def power(node, name="engine"):
    return node.assets[name].power_kw


def test_turbine_cost_is_gas_price_over_heating_value_and_efficiency():
    fuel = {"price_per_unit": 3.0, "efficiency": 0.3}
    node, cost = plan_island({"town": load(97), "engine": {"kind": "gas_turbine", "rated_kw": 200, "fuel": fuel}})
    burnt_m3 = 4 * 97 / 0.3 / 9.7
    engine = node.assets["engine"]
    assert (sum(engine.fuel), engine.fuel_unit) == (approx(burnt_m3, rel=1e-3), "m3")
    assert sum(engine.co2_kg) == approx(burnt_m3 * 1.96, rel=1e-3)
    assert cost == approx(3 * burnt_m3, rel=1e-3)
    assert node.price == approx([3 / 0.3 / 9.7] * 4, rel=5e-3)


def test_efficiency_varies_with_load():
    fuel = {"price_per_unit": 1.5, "unit": "kg", "heating_value_kwh_per_unit": 46050 / 3600}
    fuel["efficiency_curve"] = [[0.25, 0.25], [0.5, 0.32], [1, 0.36]]
    node, _ = plan_island(
        {"town": load([25, 50, 100]), "engine": {"kind": "diesel", "rated_kw": 100, "fuel": fuel}}, steps=3
    )
    assert node.assets["engine"].fuel == approx(np.array([25 / 0.25, 50 / 0.32, 100 / 0.36]) * 3600 / 46050, rel=1e-3)


def test_an_engine_is_loaded_up_to_the_knee_of_its_fuel_curve():
    # 0.2 l/kWh up to 50 kW and 0.4 above, against a tariff of 0.3 or 0.5; it idles at 2 l/h.
    fuel = {"price_per_unit": 1.0, "consumption_curve": [[0.25, 7], [0.5, 12], [1, 32]]}
    assets = {"town": load(150), "engine": {"kind": "diesel", "rated_kw": 100, "fuel": fuel}}
    node, cost = plan_island(assets, steps=3, buy=[0.21, 0.3, 0.5])
    assert power(node) == approx([0, 50, 100], abs=0.1)
    assert cost == approx(150 * 0.21 + (12 + 100 * 0.3) + (32 + 50 * 0.5), rel=1e-3)
    assert sum(node.assets["engine"].co2_kg) == approx(44 * 2.68, rel=1e-3)


def test_a_quadratic_cost_sets_output_where_marginal_cost_meets_the_price():
    node, _ = plan_island({"town": load(150), "engine": diesel(100, 1, cost_per_kw2h=0.005)}, steps=2, buy=[1.3, 1.8])
    assert power(node) == approx([30, 80], abs=0.3)


def best_by_trying_all(buy, demand_kw, rated_kw, min_kw, start_cost, running_cost, up, down):
    best = np.inf
    for on in product([0, 1], repeat=len(buy)):
        spells = [(state, len(list(steps))) for state, steps in groupby(on)]
        inner = [(s, n) for i, (s, n) in enumerate(spells[:-1]) if s or i]
        if all(length >= (up if state else down) for state, length in inner):
            output_kw = np.where(buy > 1, rated_kw, min_kw) * on
            starts = sum(state for state, _ in spells)
            best = min(
                best, output_kw.sum() + buy @ (demand_kw - output_kw) + starts * start_cost + running_cost * sum(on)
            )
    return best


@pytest.mark.parametrize("seed", range(8))
def test_commitment_matches_trying_every_pattern(seed):
    rng = np.random.default_rng(seed)
    buy, (up, down) = rng.uniform(0.3, 2, 9), rng.integers(1, 4, 2).tolist()
    engine = diesel(100, min_kw=40, start_cost=25, running_cost_per_hour=8, min_up_hours=up, min_down_hours=down)
    _, cost = plan_island({"town": load(120), "engine": engine}, steps=9, buy=buy)
    assert cost == approx(best_by_trying_all(buy, 120, 100, 40, 25, 8, up, down), rel=1e-3)


def test_a_start_reaches_minimum_load_and_then_ramps():
    engine = diesel(100, min_kw=40, ramp_kw_per_hour=25, initial_running=False)
    node, _ = plan_island({"town": load(150), "engine": engine}, steps=5, buy=5)
    assert power(node) == approx([40, 65, 90, 100, 100], abs=0.01)


def test_an_engine_ramps_down_before_it_stops():
    engine = diesel(100, min_kw=40, ramp_kw_per_hour=25, initial_kw=100)
    node, _ = plan_island({"town": load(150), "engine": engine}, steps=5, buy=0.1)
    assert power(node) == approx([75, 50, 40, 0, 0], abs=0.01)


def test_the_first_step_is_free_while_the_present_output_is_unknown():
    node, _ = plan_island({"town": load(150), "engine": diesel(100, ramp_kw_per_hour=10)}, buy=5)
    assert power(node) == approx([100] * 4, abs=0.01)


def test_a_running_engine_keeps_its_state_and_run_time_in_a_replan():
    assets = {"town": load(100), "engine": diesel(100, min_kw=40, min_up_hours=3, start_cost=50)}
    node, cost = plan_island(assets, buy=0.1, states={"engine": AssetState(running=True, hours_in_state=1)})
    assert node.assets["engine"].running == [True, True, False, False]
    assert cost == approx(2 * 40 + 0.1 * 320, rel=1e-3)  # and no start


def test_an_engine_just_stopped_serves_its_minimum_down_time():
    engine = diesel(100, min_down_hours=2, initial_running=False, initial_hours=0.5)
    node, _ = plan_island({"town": load(100), "engine": engine}, steps=8, step_minutes=30, buy=5)
    assert node.assets["engine"].running == [False] * 3 + [True] * 5


@pytest.mark.parametrize(("start_cost", "running"), [(100, [True] * 5), (20, [True, False, False, False, True])])
def test_start_costs_count_through_three_hours_at_price_zero(start_cost, running):
    engine = diesel(100, min_kw=10, start_cost=start_cost)  # idling through costs 30
    node, _ = plan_island({"town": load(100), "engine": engine}, steps=5, buy=[5, 0, 0, 0, 5])
    assert node.assets["engine"].running == running


def test_prices_exist_beside_an_on_off_engine():
    assets = {"town": load([60, 130]), "engine": diesel(100, 0.8, min_kw=40, start_cost=9), "peaker": diesel(50, 2)}
    node, _ = plan_island(assets, steps=2)
    assert node.price == approx([0.8, 2], rel=5e-3)


def test_must_run_yields_only_to_an_outage_and_the_rest_after_it():
    outage = [{"from": "01:00", "to": "02:00"}]
    engine = diesel(100, min_kw=30, must_run=True, min_up_hours=4, min_down_hours=2, out_of_service=outage)
    node, _ = plan_island({"town": load(100), "engine": engine}, steps=5, buy=0.1)
    assert power(node) == approx([30, 0, 0, 30, 30], abs=0.01)


def test_an_outage_cuts_ramps_and_minimum_up_time_short():
    outage = [{"from": "2025-06-17T01:30:00", "to": "2025-06-18T00:00:00"}]
    engine = diesel(100, ramp_kw_per_hour=5, min_up_hours=9, initial_kw=100, initial_hours=0, out_of_service=outage)
    node, _ = plan_island({"town": load(100), "engine": engine}, buy=5)
    assert power(node) == approx([100, 0, 0, 0], abs=0.01)


def test_an_engine_that_can_only_be_started_runs_at_its_base_load():
    assets = {"town": load(100), "engine": diesel(100, base_load_kw=70)}
    node, _ = plan_island(assets, steps=2, buy=[5, 0.1], states={"engine": AssetState(authority=Authority.START_STOP)})
    assert power(node) == approx([70, 0], abs=0.01)


def test_a_watched_engine_is_planned_around():
    state = AssetState(authority=Authority.WATCH, running=True, power_kw=55)
    node, _ = plan_island({"town": load(100), "engine": diesel(100)}, steps=2, buy=[5, 0.1], states={"engine": state})
    assert power(node) == approx([55, 55], abs=0.01)


def test_a_hold_overrules_the_ramp_and_is_planned_around():
    state = AssetState(running=False, power_kw=0, held_kw=np.array([80, np.nan, np.nan]))
    assets = {"town": load(100), "engine": diesel(100, ramp_kw_per_hour=50)}
    node, _ = plan_island(assets, steps=3, buy=0.1, states={"engine": state})
    assert power(node) == approx([80, 30, 0], abs=0.01)


def test_minimum_load_is_not_burnt_off_in_a_full_battery():
    store = battery(200, 100, initial_soc=1, final_soc=0, charge_efficiency=0.7, discharge_efficiency=0.7)
    engine = diesel(100, min_kw=60, start_cost=500, initial_running=True)
    node, _ = plan_island({"town": load([30, 30, 100, 100], 100), "engine": engine, "battery": store})
    assert gave_way(node) == set()
    assert node.import_kw == approx([0] * 4, abs=0.2)
