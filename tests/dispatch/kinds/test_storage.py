from itertools import product

import numpy as np
import pytest
from pytest import approx

from edge_runtime.dispatch.inputs import AssetState
from tests.whole_cluster.build import battery, diesel, gave_way, load, plan_island, pv


def test_arbitrage_pays_both_efficiencies_and_wear():
    store = battery(50, 100, initial_soc=0, charge_efficiency=0.9, discharge_efficiency=0.8, discharge_cost_per_kwh=0.1)
    node, cost = plan_island({"town": load(100), "battery": store}, steps=2, buy=[1, 2])
    assert node.assets["battery"].power_kw == approx([-50, 36], abs=0.05)
    assert node.assets["battery"].soc == approx([0.45, 0], abs=1e-3)
    assert cost == approx(150 + 2 * 64 + 3.6, rel=1e-3)


@pytest.mark.parametrize(("soc", "floor", "expected"), [(0.14, 0.15, [0.15] * 4), (0.05, 0.3, [0.15, 0.25, 0.3, 0.3])])
def test_battery_below_its_floor_is_charged_not_refused(soc, floor, expected):
    store = battery(10, 100, min_soc=floor, max_soc=0.8, final_soc=floor)
    states = {"battery": AssetState(soc={"battery": soc})}
    node, _ = plan_island({"town": load(50), "battery": store}, buy=[1.3, 1.2, 1.1, 1], states=states)
    assert node.assets["battery"].soc == approx(expected, abs=2e-3)
    assert (("charge_band", "battery") in gave_way(node)) == (soc == 0.05)


def test_battery_above_its_ceiling_works_down_into_the_band():
    store = battery(10, 100, max_soc=0.8, initial_soc=0.95, final_soc=0.8)
    node, _ = plan_island({"town": load(50), "battery": store}, buy=[1, 1.1, 1.2, 1.3])
    assert node.assets["battery"].soc == approx([0.85, 0.8, 0.8, 0.8], abs=2e-3)


def test_no_load_is_shed_to_work_back_into_the_band():
    store = battery(10, 100, min_soc=0.3, initial_soc=0.05)
    node, _ = plan_island({"town": load(50), "engine": diesel(50), "battery": store}, steps=1)
    assert node.assets["town"].power_kw == approx([-50], abs=0.1)


def test_a_final_charge_out_of_reach_is_neared_and_named():
    node, cost = plan_island({"battery": battery(5, 100, initial_soc=0.1, final_soc=0.6)}, steps=2, buy=1)
    assert node.assets["battery"].soc == approx([0.15, 0.2], abs=1e-4)
    ((limit, worst, unit),) = [(c.limit, c.worst, c.unit) for c in node.gave_way]
    assert (limit, worst, unit) == ("final_charge", approx(40, abs=0.01), "kWh")
    assert cost == approx(10, rel=1e-3)  # no penalty in it


@pytest.mark.parametrize(("firm", "gives"), [(True, ("load", "town")), (False, ("final_charge", "battery"))])
def test_a_rolling_plan_keeps_the_lights_on_rather_than_its_final_charge(firm, gives):
    assets = {"town": load(60), "engine": diesel(50), "battery": battery(50, 100, final_soc=0.5)}
    node, _ = plan_island(assets, firm_final_soc=firm)
    assert gave_way(node) == {gives}


def test_a_full_battery_never_charges_and_discharges_at_once_at_a_negative_price():
    store = battery(50, 100, initial_soc=1, final_soc=1, charge_efficiency=0.8, discharge_efficiency=0.8)
    node, cost = plan_island({"town": load(10), "battery": store}, steps=1, buy=-1, sell=-2)
    assert node.assets["battery"].power_kw == approx([0], abs=1e-3)
    assert cost == approx(-10, abs=0.01)


def test_what_is_left_in_store_can_be_given_a_value():
    store = battery(20, 100, initial_soc=0, final_value_per_kwh=1.5)
    node, cost = plan_island({"battery": store}, steps=2, buy=[1, 2])
    assert node.assets["battery"].power_kw == approx([-20, 0], abs=0.05)
    assert cost == approx(20, rel=2e-3)


def cost_with_wear(power_kw, buy, beta):
    soc = 0.5 - np.cumsum(power_kw) / 100
    return buy @ (100 - power_kw) + 0.3 * (1 + beta * abs(soc - 0.5)) @ abs(power_kw)


@pytest.mark.parametrize("beta", [0.1, 1.0])
def test_wear_is_reported_exactly_and_planned_near_the_best(beta):
    buy = np.array([0.5, 1.4, 0.6, 1.25])
    store = battery(40, 100, final_soc=0.5, charge_cost_per_kwh=0.3, discharge_cost_per_kwh=0.3, wear_beta=beta)
    node, cost = plan_island({"town": load(100), "battery": store}, buy=buy)
    assert cost == approx(cost_with_wear(np.array(node.assets["battery"].power_kw), buy, beta), rel=1e-6)
    grid = (np.array([*first, -sum(first)]) for first in product(range(-40, 41, 5), repeat=3))
    best = min(cost_with_wear(p, buy, beta) for p in grid if abs(p[-1]) <= 40 and abs(np.cumsum(p)).max() <= 50)
    assert cost <= best * 1.002


def test_a_vessels_stores_each_have_their_own_conversion_and_work_only_at_berth():
    def store(charge, discharge):
        keys = {"rated_kw": 10, "capacity_kwh": 100, "min_soc": 0, "initial_soc": 0, "cost_per_stored_kwh": 0.1}
        return keys | {"charge_efficiency": charge, "discharge_efficiency": discharge}

    vessel = battery(10, 10, initial_soc=0) | {"kind": "vessel", "hydrogen": store(0.7, 0.5), "gas": store(0.6, 0.4)}
    vessel["berthed"] = [{"from": "01:00", "to": "03:00"}]
    node, _ = plan_island({"town": load(100), "vessel": vessel}, buy=[0.01, 1, 4, 9])
    planned = node.assets["vessel"]
    # Hydrogen returns 0.35 kWh for 1.14; gas would return 0.24, worth 0.96, for 1.12.
    assert planned.stores["hydrogen"].power_kw == approx([0, -10, 3.5, 0], abs=0.05)
    assert planned.stores["gas"].power_kw == approx([0] * 4, abs=0.05)
    assert planned.power_kw == approx([0, -20, 13.5, 0], abs=0.1)
    assert sum(planned.cost) == approx(0.1 * (10 * 0.7 + 3.5 / 0.5), rel=0.01)


def test_a_hold_that_empties_the_battery_gives_way_and_says_so():
    states = {"battery": AssetState(held_kw=np.array([30, 30, np.nan]))}
    node, _ = plan_island({"town": load(50), "battery": battery(50, 100, final_soc=0)}, steps=3, buy=1, states=states)
    assert sum(node.assets["battery"].power_kw[:2]) == approx(50, abs=0.01)
    assert gave_way(node) == {("hold", "battery")}


def test_an_inverter_shares_its_kva_between_active_and_reactive_power():
    store = battery(100, 1000, final_soc=0, rated_kva=100, max_reactive_kvar=100)
    node, _ = plan_island({"town": load(100, power_factor=0.8), "battery": store}, steps=1)
    planned = node.assets["battery"]
    assert 99.5 <= np.hypot(planned.power_kw[0], planned.reactive_kvar[0]) <= 100 + 1e-6
    assert planned.power_kw == approx([80], abs=0.5)


def test_charging_and_discharging_have_ratings_of_their_own():
    store = battery(100, 1000, kind="hydrogen", rated_charge_kw=55, initial_soc=0)
    node, _ = plan_island({"town": load(200), "store": store}, steps=3, buy=[1, 1.1, 5])
    assert node.assets["store"].power_kw == approx([-55, -45, 100], abs=0.05)


def test_a_store_with_a_minimum_power_runs_at_it_or_rests():
    store = battery(100, 1000, kind="hydrogen", min_charge_kw=40, min_discharge_kw=30, final_value_per_kwh=0.5)
    assets = {"town": load([50, 50, 10, 35]), "pv": pv([60, 85, 0, 0]), "store": store}
    node, _ = plan_island(assets, buy=1, grid={"max_export_kw": 0})
    # 10 kW of surplus does not repay buying 30 more, but 35 kW repays buying 5.
    assert node.assets["store"].power_kw == approx([0, -40, 0, 35], abs=0.05)


def test_self_discharge_is_made_up_and_an_idle_store_may_sink_below_its_floor():
    store = battery(10, 100, self_discharge_per_day=0.2, min_soc=0.5)
    node, cost = plan_island({"town": load(0), "store": store}, steps=24, buy=1)
    assert cost == approx(24 * 50 * (1 - 0.8 ** (1 / 24)), rel=0.01) and not node.gave_way
    states = {"store": AssetState(out_of_service=np.ones(24, bool))}
    node, _ = plan_island({"town": load(0), "store": store}, steps=24, buy=1, states=states)
    assert node.assets["store"].soc[-1] == approx(0.4) and ("charge_band", "store") in gave_way(node)


def test_an_inflow_is_generated_and_what_the_turbine_cannot_pass_is_spilt():
    lake = battery(30, 100, kind="pumped_hydro", inflow_kw=[20, 20, 200, 20], discharge_efficiency=0.8, final_soc=1)
    node, cost = plan_island({"town": load(100), "lake": lake}, buy=[1, 2, 1, 1])
    assert node.assets["lake"].power_kw == approx([30, 30, 30, 16], abs=0.05)
    assert node.assets["lake"].soc == approx([0.325, 0.15, 1, 1], abs=1e-3) and cost == approx(364, rel=1e-3)


@pytest.mark.parametrize("kind, runs", [("battery", False), ("hydrogen", True)])
def test_an_idle_fuel_cell_is_no_spinning_reserve(kind, runs):
    assets = {"town": load(50), "store": battery(100, 1000, kind=kind), "set": diesel(100, 2, running_cost_per_hour=5)}
    node, _ = plan_island(assets, steps=1, buy=1, security={"reserve_kw": 60})
    assert node.assets["set"].running == [runs]


@pytest.mark.parametrize("firm, expected_kw", [(True, [-40, 0, 0, 0]), (False, [0, 0, 0, -40])])
def test_off_grid_a_rolling_plan_burns_fuel_for_a_stated_final_charge_late(firm, expected_kw):
    engine = diesel(100, cost_per_kw2h=1e-5)
    assets = {"town": load([10, 55, 55, 55]), "store": battery(40, 100, initial_soc=0, final_soc=0.4), "set": engine}
    node, _ = plan_island(assets, firm_final_soc=firm)
    assert node.assets["store"].power_kw == approx(expected_kw, abs=3) and node.assets["store"].soc[-1] == approx(
        0.4, abs=1e-3
    )
