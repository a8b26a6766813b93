import numpy as np
import pytest

from edge_runtime.dispatch.check import check_schedule
from edge_runtime.dispatch.island_model import build_model
from edge_runtime.paper_method.lagrangian import dispatch
from edge_runtime.paper_method.price_taker import best_schedule, import_prices
from edge_runtime.paper_method.sced import schedule_at_price
from tests.whole_cluster.build import agent_inputs_of, battery, diesel, load, pv


def both(assets, price, **options):
    """The published SCED's schedule and cost, and the exact one's cost."""
    price = np.array(price, float)
    inputs = agent_inputs_of({"isle": assets}, steps=len(price), buy=1.0, **options)[0].inputs
    published = schedule_at_price(inputs, price, 1.0)
    exact = best_schedule(build_model(inputs, 1.0), import_prices(price, price, 1.0))
    assert not check_schedule(inputs, published)
    return published, *(schedule.cost + float(schedule.import_kw @ price) for schedule in (published, exact))


def test_each_device_runs_where_its_marginal_cost_meets_the_price_or_at_a_bound():
    cost, curvature, high = np.array([0.2, 0.8, 0.9, 1.5]), np.array([0, 0.5, 0.1, 0]), np.array([1, 1, 0.3, 1])
    assert dispatch(cost, curvature, np.zeros(4), high, 1.0, 5.0) == pytest.approx([1, 0.4, 0.3, 0], abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_it_is_exact_where_the_hours_are_not_coupled(seed):
    rng = np.random.default_rng(seed)
    assets = {"town": load(rng.uniform(50, 900, 6), 2.2), "pv": pv(rng.uniform(0, 400, 6), cost_per_kwh=0.25)}
    for number in range(3):
        bend = rng.choice([0, rng.uniform(2e-4, 3e-3)])
        assets[f"set-{number}"] = diesel(rng.uniform(50, 400), rng.uniform(0.5, 1.5), cost_per_kw2h=float(bend))
    _, cost, exact_cost = both(assets, rng.uniform(-0.3, 2.5, 6))
    assert cost == pytest.approx(exact_cost, abs=0.05)


def test_a_ramp_is_kept_but_not_foreseen():
    schedule, cost, exact_cost = both({"set": diesel(300, 1, ramp_kw_per_hour=100)}, [0.9, 0.9, 3])
    assert schedule.assets["set"].power_kw == pytest.approx([0, 0, 100])
    assert (cost, exact_cost) == pytest.approx((-200, -570))


def test_a_store_charges_when_power_is_cheap_and_ends_at_its_final_charge():
    schedule, cost, exact_cost = both({"store": battery(100, 400, discharge_cost_per_kwh=0.1)}, [0.2, 1, 2, 0.8])
    assert schedule.assets["store"].power_kw == pytest.approx([-100, 100, 100, -100])
    assert cost == pytest.approx(exact_cost)


def test_a_store_idles_at_a_flat_price():
    assert both({"store": battery(100, 400)}, [1] * 4)[0].assets["store"].power_kw == pytest.approx([0] * 4, abs=1e-3)


def test_what_the_paper_has_no_model_for_is_still_kept():
    assets = {
        "town": load(200, power_factor=0.9),
        "set": diesel(300, 1, min_kw=100, min_up_hours=3, start_cost=5),
        "ice": {"kind": "flexible_load", "rated_kw": 100, "energy_kwh": 480},
        "store": battery(100, 400, rated_kva=110, max_reactive_kvar=80),
    }
    schedule, _, _ = both(assets, [0.5, 3, 0.4, 0.6, 0.7], security={"reserve_kw": 50})
    assert not schedule.gave_way
    assert sum(schedule.assets["set"].running) >= 3
    assert schedule.assets["ice"].power_kw == pytest.approx([0, 0, -100, 0, 0])
