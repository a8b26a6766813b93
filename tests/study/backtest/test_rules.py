"""Load following and cycle charging, on plants whose day can be reckoned by hand."""

from itertools import pairwise

import pytest

from edge_runtime.study.backtest.replay import replay
from edge_runtime.study.backtest.rules import Rule, Tuning
from edge_runtime.study.backtest.tuning import CYCLE_CHARGING, LOAD_FOLLOWING, tune
from tests.study.backtest.sites import BATTERY, DIESEL, PLANT, PV, STEADY, Spy, period_of
from tests.whole_cluster.build import transformer

RUNNING = DIESEL | {"initial_running": True}
NO_RESERVE = {"reserve_kw": 0.0}
SIMPLE = {"town": STEADY, "battery": BATTERY, "diesel": DIESEL}


def run(period, **tuning):
    spy = Spy(Rule(period, Tuning(**tuning)))
    return replay(period, spy).accounts, spy


def test_load_following_spends_the_battery_and_then_makes_just_the_load(tmp_path):
    accounts, spy = run(period_of(tmp_path, SIMPLE, security=NO_RESERVE))
    litres = 22 * (10 + 0.25 * 100)  # the battery's 200 kWh last two hours
    assert accounts.fuel == {"diesel_l": pytest.approx(litres, abs=1)}
    assert accounts.co2_kg == pytest.approx(2.68 * litres, abs=3)
    assert accounts.operating_cost == pytest.approx(litres + 4, abs=1)
    assert (accounts.starts, accounts.unserved_kwh) == (1, 0)
    assert spy.socs[-1] == pytest.approx(0.1, abs=0.005)


def test_what_was_taken_from_storage_is_charged_at_the_best_engines_cost(tmp_path):
    accounts, _ = run(period_of(tmp_path, SIMPLE, security=NO_RESERVE))
    assert accounts.stored_value == pytest.approx(-200 * 60 / 200, abs=0.5)
    assert accounts.cost == pytest.approx(accounts.operating_cost + 60, abs=0.5)


def test_cycle_charging_runs_at_full_load_up_to_its_set_point(tmp_path):
    accounts, spy = run(period_of(tmp_path, SIMPLE, security=NO_RESERVE), set_point=0.75)
    assert max(spy.socs) == pytest.approx(0.1 + 0.75 * 0.8, abs=0.005) and min(spy.socs) > 0.095
    # Two hours on the battery, then three on and three off: four runs of three hours.
    assert (accounts.starts, accounts.fuel["diesel_l"]) == (4, pytest.approx(12 * 60, rel=0.01))


def test_a_surplus_is_stored_before_it_is_curtailed(tmp_path):
    accounts, _ = run(period_of(tmp_path, SIMPLE | {"pv": PV | {"available_kw": 150.0}}))
    assert accounts.curtailed_kwh == pytest.approx(24 * 50 - 200, abs=1) and accounts.starts == 0


def test_minimum_run_times_are_kept(tmp_path):
    _, spy = run(period_of(tmp_path, SIMPLE | {"diesel": DIESEL | {"min_up_hours": 4.0}}), set_point=0.25)
    told = [(at_s, command.running) for at_s, _, asset, command in spy.commands if asset == "diesel"]
    switches_s = [at_s for (_, before), (at_s, running) in pairwise(told) if running != before]
    runs_s = [stop_s - start_s for start_s, stop_s in zip(switches_s[::2], switches_s[1::2], strict=False)]
    assert len(runs_s) > 1 and min(runs_s) >= 4 * 3600


@pytest.mark.parametrize("reserve_kw, starts, short_hours", [(90.0, 0, 0), (150.0, 1, 0), (400.0, 1, 24)])
def test_the_islands_reserve_is_kept_or_counted_as_missed(tmp_path, reserve_kw, starts, short_hours):
    assets = {"town": STEADY, "one": RUNNING, "two": DIESEL}
    accounts, _ = run(period_of(tmp_path, assets, security={"reserve_kw": reserve_kw}))
    assert (accounts.starts, accounts.short_of_reserve_hours) == (starts, short_hours)


def test_what_no_plant_can_carry_is_unserved_and_paid_for(tmp_path):
    accounts, _ = run(period_of(tmp_path, {"town": STEADY | {"power_kw": 230.0}, "diesel": RUNNING}))
    assert accounts.unserved_kwh == pytest.approx(24 * 30)
    assert accounts.cost == pytest.approx(24 * (60 + 30 * 5))


def test_another_engine_stands_in_for_one_that_is_out_of_service(tmp_path):
    serviced = RUNNING | {"out_of_service": [{"from": "06:00", "to": "12:00"}]}
    accounts, _ = run(period_of(tmp_path, {"town": STEADY, "one": serviced, "two": DIESEL}))
    assert (accounts.starts, accounts.unserved_kwh) == (1, 0)


def test_on_a_grid_the_battery_is_charged_while_it_is_cheap_and_spent_while_it_is_dear(tmp_path):
    grid = {"buy_price": {"daily": [0.1] * 12 + [0.2] * 12}}
    accounts, _ = run(period_of(tmp_path, SIMPLE, grid=grid), set_point=1.0)
    assert accounts.starts == 0
    assert accounts.operating_cost == pytest.approx((1200 + 200) * 0.1 + (1200 - 400) * 0.2, abs=0.2)


def test_a_cable_that_a_rule_overloads_is_counted(tmp_path):
    period = period_of(tmp_path, {"diesel": RUNNING}, far={"town": STEADY}, line={"max_current_a": 5.0})
    accounts, _ = run(period)
    assert accounts.over_limit_hours == 24
    assert accounts.engine_kwh == pytest.approx(24 * (100 + 0.1), abs=0.5)  # with the cable's loss


@pytest.mark.parametrize(("rated_kva", "over_hours"), [(80, 24), (125, 0)])
def test_a_transformer_s_losses_are_generated_and_its_overload_is_counted(tmp_path, rated_kva, over_hours):
    transformers = [transformer("home", "far", 10, 0.4, rated_kva, load_loss_kw=0, no_load_loss_kw=2)]
    spur = {"from": "far", "to": "pier"}
    period = period_of(tmp_path, {"diesel": RUNNING}, far={"town": STEADY}, line=spur, transformers=transformers)
    accounts, _ = run(period)
    assert accounts.over_limit_hours == over_hours
    assert accounts.engine_kwh == pytest.approx(24 * 102, abs=0.5)


@pytest.mark.parametrize("start", [LOAD_FOLLOWING, CYCLE_CHARGING])
def test_tuning_finds_cheaper_settings_and_reports_their_own_run(tmp_path, start):
    period = period_of(
        tmp_path, PLANT | {"diesel": DIESEL | {"start_cost": 15.0}, "small": DIESEL | {"rated_kw": 90.0}}
    )
    tuning, (accounts, _) = tune(period, start)
    assert accounts == replay(period, Rule(period, tuning)).accounts
    assert accounts.cost < replay(period, Rule(period, start)).accounts.cost
    assert (tuning.set_point is None) == (start.set_point is None)


@pytest.mark.parametrize("security, starts", [(None, 1), (NO_RESERVE, 0)])
def test_off_grid_a_rule_holds_the_default_reserve(tmp_path, security, starts):
    assets = {"town": STEADY | {"power_kw": 190.0}, "diesel": RUNNING, "spare": DIESEL}
    accounts, _ = run(period_of(tmp_path, assets, security=security))
    assert (accounts.starts, accounts.short_of_reserve_hours) == (starts, 0)


def test_the_default_reserve_leaves_cycle_charging_its_cycles(tmp_path):
    accounts, spy = run(period_of(tmp_path, SIMPLE), set_point=0.75)
    assert accounts.starts == 4 and max(spy.socs) == pytest.approx(0.7, abs=0.005) and min(spy.socs) > 0.11


def test_a_rule_runs_a_store_at_its_minimum_power_or_not_at_all_and_dumps_only_what_is_left(tmp_path):
    store = {"kind": "hydrogen", "rated_kw": 50.0, "capacity_kwh": 9000.0, "min_charge_kw": 30.0}
    heater = {"kind": "dump_load", "rated_kw": 15.0, "value_per_kwh": 9.0}
    for sun_kw, expected_kw in ((120.0, (0, -15)), (160.0, (-50, -10)), (90.0, (10, 0))):
        assets = {"town": STEADY, "pv": PV | {"available_kw": sun_kw}, "store": store, "heater": heater}
        period = period_of(tmp_path / str(sun_kw), assets, grid={"buy_price": 0.2})
        powers_kw = replay(period, Rule(period, Tuning())).logbook.power_kw()
        assert (powers_kw["home", "store"][5], powers_kw["home", "heater"][5]) == pytest.approx(expected_kw, abs=0.01)
