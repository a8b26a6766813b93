import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from edge_runtime.config.assets import Store
from edge_runtime.dispatch.lowest_peak import lowest_peak_kw
from edge_runtime.dispatch.water_value import HeldStore, PastMarket, SupplyBlock, ValueCurve, WaterValues, worth_along
from tests.whole_cluster.build import battery, diesel, load, plan_island

IDEAL = {"min_soc": 0, "max_soc": 1, "charge_efficiency": 1, "discharge_efficiency": 1}
HOURS = np.arange(24 * 28)


def values_of(sun_kw, stores, load_kw=10.0, price=1.0):
    market = PastMarket(0 * sun_kw + load_kw, (SupplyBlock(0.0, sun_kw), SupplyBlock(price, 500.0)), 20 * price)
    return WaterValues(market, load_kw - sun_kw, {name: HeldStore(*held) for name, held in stores.items()})


def test_a_store_of_hours_is_worth_the_fuel_for_as_much_as_the_night_needs():
    sun_kw = 100.0 * ((HOURS % 24 >= 8) & (HOURS % 24 < 16))  # the hours end at midnight, 80 kWh before dawn
    store = Store(rated_kw=100, capacity_kwh=400, **IDEAL)
    curve = values_of(sun_kw, {"store": (store, 0)}).curves["store"]
    assert curve.means(np.array([0, 80, 400])) == approx([1, 0.04], abs=0.005)


def test_a_store_of_weeks_is_worth_less_the_likelier_the_wind_is_to_come_before_it_is_spent():
    wind_kw = 300.0 * (HOURS // 24 % 14 == 0)  # each calm lasts 13 days, and takes 3,120 kWh
    store = Store(rated_kw=300, capacity_kwh=4000, **IDEAL)
    worth = values_of(wind_kw, {"store": (store, 0)}).curves["store"].worth_per_kwh
    assert (np.diff(worth) <= 1e-9).all() and worth[0] > 0.8 and 0.35 < worth[15] < 0.6
    assert worth[32:] == approx(0.036, abs=0.002)


def test_where_the_past_would_never_have_missed_a_kwh_the_efficient_store_is_filled_first_and_drawn_on_first():
    quick = Store(rated_kw=100, capacity_kwh=400, **IDEAL | {"charge_efficiency": 0.85})
    lossy = Store(rated_kw=100, capacity_kwh=2000, **IDEAL | {"charge_efficiency": 0.3})
    curves = values_of(0 * HOURS + 100.0, {"quick": (quick, 200), "lossy": (lossy, 1000)}).curves
    buying, selling = quick.bids(curves["quick"].worth_per_kwh)
    lossy_buying, lossy_selling = lossy.bids(curves["lossy"].worth_per_kwh)
    assert 0 < lossy_buying.max() < buying.min() and selling.max() < lossy_selling.min()


def test_a_lossy_store_is_never_worth_filling_with_fuel_for_a_peak_that_the_battery_covers():
    demand_kw = 30 + 60.0 * (HOURS % 100 == 0)
    market = PastMarket(demand_kw, (SupplyBlock(1.0, 75.0),), 20.0)
    quick = HeldStore(Store(rated_kw=100, capacity_kwh=300, **IDEAL), 0)
    lossy = HeldStore(Store(rated_kw=50, capacity_kwh=2000, **IDEAL | {"charge_efficiency": 0.3}), 0)
    curves = WaterValues(market, demand_kw, {"quick": quick, "lossy": lossy}).curves
    assert curves["lossy"].worth_per_kwh.max() == approx(1)


@pytest.mark.parametrize("seed", range(5))
def test_the_worth_along_a_plan_is_the_slope_of_an_lps_value(seed):
    random, steps = np.random.default_rng(seed), 12
    prices, store = (
        random.uniform(0.1, 1, steps),
        Store(rated_kw=30, rated_charge_kw=20, capacity_kwh=100, discharge_cost_per_kwh=0.03),
    )
    end, held_kwh = ValueCurve(np.array([10.0, 90.0]), np.array([0.4])), random.uniform(15, 85)

    def value(stored_kwh):
        gains = np.kron([0.95, -1 / 0.95], np.tri(steps - 1))
        cost = np.append(prices[1:], 0.03 - prices[1:]) - 0.4 * gains[-1]
        room = np.repeat([90 - stored_kwh, stored_kwh - 10], steps - 1)
        bounds = [(0, 20)] * (steps - 1) + [(0, 30)] * (steps - 1)
        return 0.4 * stored_kwh - linprog(cost, np.vstack([gains, -gains]), room, bounds=bounds).fun

    worth = worth_along(store, np.full(steps, held_kwh), prices, np.ones(steps), np.zeros(steps), end, 1.0)
    assert worth[0] == approx((value(held_kwh + 1.6) - value(held_kwh - 1.6)) / 3.2, abs=1e-6)


@pytest.mark.parametrize("final, soc", [({}, 0.2), ({"final_soc": 0.5}, 0.5)])
def test_a_plan_keeps_only_what_is_worth_more_than_fuel_unless_a_final_charge_is_stated(final, soc):
    sun_kw = 100.0 * ((HOURS % 24 >= 8) & (HOURS % 24 < 16))
    values = values_of(sun_kw, {"store": (Store(rated_kw=100, capacity_kwh=400, **IDEAL), 0)}, price=1.5)
    assets = {"town": load(50), "store": battery(100, 400, **final), "set": diesel(100)}
    node, _ = plan_island(assets, steps=20, water_values=values)
    assert node.assets["store"].soc[-1] == approx(soc, abs=0.02) and not node.gave_way


@pytest.mark.parametrize("stored_kwh, hours, expected_kw", [(0, 48, 20), (240, 48, 15), (240, 24, 10), (0, 12, 10)])
def test_the_peak_to_expect_is_the_lowest_that_the_stores_could_hold(stored_kwh, hours, expected_kw):
    store = HeldStore(Store(rated_kw=50, capacity_kwh=1000, **IDEAL), stored_kwh)
    assert lowest_peak_kw(np.where(HOURS % 24 < 12, 10.0, 30.0), [store], hours) == approx(expected_kw, abs=0.05)
