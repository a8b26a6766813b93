import pytest
from pytest import approx

from tests.whole_cluster.build import battery, diesel, gave_way, load, plan_island, pv

TWO_ENGINES = {"a": diesel(100, running_cost_per_hour=20), "b": diesel(100, 1.1, running_cost_per_hour=20)}


@pytest.mark.parametrize("security", [{"reserve_kw": 30}, {"reserve_load_fraction": 0.4}])
def test_spinning_reserve_starts_a_second_engine_only_when_needed(security):
    node, _ = plan_island({"town": load([70, 72])} | TWO_ENGINES, steps=2, security=security)
    assert node.assets["b"].running == [False, True]
    assert gave_way(node) == set()


def test_reserve_covers_a_share_of_the_renewables_in_use():
    assets = {"town": load(400), "pv": pv(400), "a": diesel(100, running_cost_per_hour=20)}
    node, _ = plan_island(assets, steps=1, security={"reserve_renewable_fraction": 0.25})
    assert node.assets["a"].running == [True]
    assert node.assets["pv"].power_kw == approx([400], abs=0.5)


def test_a_battery_holds_reserve_only_with_the_energy_to_keep_it_up():
    assets = {"town": load(100), "battery": battery(100, 100, final_soc=0, discharge_efficiency=0.8)}
    node, _ = plan_island(assets, steps=2, buy=[2, 1], security={"reserve_kw": 40, "reserve_minutes": 30})
    # What is left must carry the output and the reserve for half an hour: 50 - P / 0.8 = (P + 40) * 0.5 / 0.8.
    assert node.assets["battery"].power_kw[0] == approx(40 / 3, abs=0.05)


def test_a_reserve_that_cannot_be_met_gives_way_before_any_load():
    node, _ = plan_island({"town": load(90), "a": diesel(100)}, steps=1, security={"reserve_kw": 30})
    assert node.assets["town"].power_kw == approx([-90], abs=0.1)
    assert [(c.limit, c.worst) for c in node.gave_way] == [("reserve", approx(20, abs=0.1))]


@pytest.mark.parametrize(("forms", "running"), [(False, [True]), (True, [False])])
def test_enough_grid_forming_capacity_stays_on(forms, running):
    assets = {
        "town": load(50),
        "pv": pv(80),
        "battery": battery(70, 100, grid_forming=forms),
        "a": diesel(100, min_kw=20),
    }
    node, _ = plan_island(assets, steps=1, security={"min_grid_forming_kw": 60})
    assert node.assets["a"].running == running


def test_the_battery_keeps_enough_to_carry_the_critical_load_through_a_cable_trip():
    store = battery(100, 400, min_soc=0.1, initial_soc=0.9, final_soc=0.1, discharge_efficiency=0.9)
    assets = {"town": load(90, critical_fraction=0.5), "battery": store}
    node, _ = plan_island(assets, buy=[4, 3, 2, 1], security={"ride_through_hours": 2})
    assert min(node.assets["battery"].soc) == approx(0.1 + 45 * 2 / 0.9 / 400, abs=2e-3)


def test_without_a_battery_an_engine_runs_for_the_ride_through_or_the_plan_says_so():
    assets = {"town": load([80, 130], critical_fraction=1), "a": diesel(100, 5, running_cost_per_hour=20)}
    node, _ = plan_island(assets, steps=2, buy=1, security={"ride_through_hours": 1})
    assert node.assets["a"].running == [True, True]
    assert [(c.limit, c.steps, c.worst) for c in node.gave_way] == [("ride_through", [1], approx(30))]
