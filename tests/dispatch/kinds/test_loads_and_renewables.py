import numpy as np
import pytest
from pytest import approx

from edge_runtime.config.assets import Pv, Wave, Wind
from edge_runtime.dispatch.inputs import AssetState, Authority
from skerry.schema import convert
from tests.whole_cluster.build import diesel, gave_way, load, plan_island, pv


def test_pv_output_follows_irradiance_area_efficiency_and_age():
    plant = convert({"rated_kw": 500, "irradiance_w_m2": 0, "area_m2": 1000, "efficiency": 0.2, "age_years": 10}, Pv)
    assert plant.output_kw({"irradiance_w_m2": np.array([0, 800])}) == approx([0, 152])


def test_pv_cost_grows_with_age_from_its_second_year():
    keys = {"rated_kw": 1, "available_kw": 1, "cost_per_kwh": 0.044}
    assert convert(keys | {"age_years": 1}, Pv).unit_cost_per_kwh == approx(0.044)
    assert convert(keys | {"age_years": 11}, Pv).unit_cost_per_kwh == approx(0.0462)


def test_lcoe_is_present_cost_over_present_energy():
    accounts = {"capital_cost": 1000, "life_years": 2, "energy_kwh_per_year": 5000, "upkeep_cost_per_year": 100}
    accounts |= {"discount_rate": 0.1, "tax_rate": 0.25, "residual_value": 200}
    # The annuity factor is 1.735537: 1000 - 173.5537 of tax saved + 130.1653 of upkeep - 165.2893 left, over 8677.686.
    plant = convert({"rated_kw": 1, "available_kw": 1, "lcoe": accounts}, Pv)
    assert plant.unit_cost_per_kwh == approx(791.3223 / 8677.686)


def test_wave_output_follows_height_and_period_until_the_storm_cut_out():
    keys = {"wave_height_m": 0, "wave_period_s": 0, "capture_width_m": 10, "efficiency": 0.3, "cut_out_height_m": 5}
    weather = {"wave_height_m": np.array([2.0, 5.0]), "wave_period_s": np.array([8.0, 10.0])}
    assert convert({"rated_kw": 150} | keys, Wave).output_kw(weather) == approx([48, 0])


def test_wind_output_follows_its_curve_and_stops_at_both_ends():
    plant = convert({"rated_kw": 900, "wind_speed_m_s": 0, "power_curve": [[3, 20], [13, 900], [25, 900]]}, Wind)
    assert plant.output_kw({"wind_speed_m_s": np.array([2, 8, 20, 26])}) == approx([0, 460, 900, 0])


def test_surplus_is_curtailed_and_the_price_falls_to_its_cost():
    node, _ = plan_island({"town": load(50), "pv": pv([20, 80], cost_per_kwh=0.1), "engine": diesel(99)}, steps=2)
    assert node.assets["pv"].power_kw == approx([20, 50], abs=0.1)
    assert node.price == approx([1, 0.1], rel=0.01)


def test_a_plant_that_is_only_watched_is_not_curtailed():
    states = {"pv": AssetState(authority=Authority.WATCH)}
    node, _ = plan_island({"town": load(50), "pv": pv(80)}, steps=1, buy=1, sell=-1, states=states)
    assert node.assets["pv"].power_kw == approx([80])


def flexible(**keys):
    return {
        "kind": "flexible_load",
        "rated_kw": 30,
        "energy_kwh": 50,
        "window": {"from": "01:00", "to": "04:00"},
    } | keys


def test_a_flexible_load_takes_the_cheapest_hours_of_its_window():
    node, cost = plan_island({"ice": flexible()}, steps=5, buy=[0.1, 3, 1, 2, 0.1])
    assert node.assets["ice"].power_kw == approx([0, 0, -30, -20, 0], abs=0.05)
    assert cost == approx(70, rel=1e-3)


def test_a_flexible_load_is_owed_only_what_is_not_yet_delivered():
    assets = {"ice": flexible(window={"from": "22:00", "to": "02:00"})}
    node, _ = plan_island(assets, buy=[2, 1, 1, 1], states={"ice": AssetState(delivered_kwh=40)})
    assert node.assets["ice"].power_kw == approx([0, -10, 0, 0], abs=0.05)


def test_energy_that_does_not_fit_its_window_is_named_and_costed():
    node, cost = plan_island({"ice": flexible(energy_kwh=100, shed_cost_per_kwh=7)}, buy=1)
    assert [(c.limit, c.worst) for c in node.gave_way] == [("flexible_energy", approx(10, abs=0.01))]
    assert cost == approx(90 + 70, rel=1e-3)


@pytest.mark.parametrize("shed_cost", [None, 10])
def test_loads_are_shed_by_priority(shed_cost):
    loads = {name: load(40, shed_cost, priority=rank) for name, rank in [("homes", 2), ("clinic", 1), ("hotel", 3)]}
    node, _ = plan_island(loads | {"engine": diesel(60)}, steps=1)
    assert [node.assets[name].power_kw[0] for name in ("clinic", "homes", "hotel")] == approx([-40, -20, 0], abs=0.2)
    assert gave_way(node) == {("load", "homes"), ("load", "hotel")}


def test_shedding_cuts_reactive_power_too_and_costs_its_price():
    assets = {"town": load(100, 5, power_factor=0.8), "engine": diesel(60, max_reactive_kvar=60)}
    node, cost = plan_island(assets, steps=1)
    assert node.assets["town"].reactive_kvar == approx([-45], abs=0.2)
    assert cost == approx(60 + 40 * 5, rel=3e-3)


def test_a_new_plan_holds_nothing_of_the_last():
    plans = [
        plan_island({"town": load(kw), "engine": diesel(100, cost)}, steps=1)[1]
        for kw, cost in [(50, 1), (80, 2), (50, 1)]
    ]
    assert plans == approx([50, 160, 50], rel=2e-3)
    assert plans[0] == plans[2]
