"""What a rolling plan does with a stated final charge."""

from pytest import approx

from tests.whole_cluster.build import battery, diesel, line, load, plan_cluster, plan_island, pv

DEAR = battery(100, 400, initial_soc=0.1, final_soc=0.2, discharge_cost_per_kwh=0.6)


def test_fuel_for_a_final_charge_is_burnt_in_the_last_step():
    node, _ = plan_island({"town": load(50), "set": diesel(200), "battery": DEAR}, firm_final_soc=False)
    assert node.assets["battery"].power_kw == approx([0, 0, 0, -40], abs=0.1)


def test_a_neighbours_surplus_is_stored_and_an_islands_own_saves_the_neighbours_fuel_first():
    sunny, town = {"pv": pv([130, 0, 0, 0])}, {"town": load(50), "set": diesel(200)}
    stored = plan_cluster({"a": town | {"battery": DEAR}, "b": sunny}, [line("a", "b")], firm_final_soc=False)
    assert stored.nodes["a"].assets["battery"].power_kw[0] == approx(-80, abs=0.5)
    dim = {"pv": pv([30, 0, 0, 0]), "battery": DEAR}
    cheap_first = town | {"town": load([50, 50, 50, 100]), "set": diesel(200, cost_per_kw2h=0.001)}
    shared = plan_cluster({"a": cheap_first, "b": dim}, [line("a", "b")], firm_final_soc=False)
    assert shared.nodes["b"].assets["battery"].power_kw[0] == approx(0, abs=0.5)
