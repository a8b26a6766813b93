import math

import pytest

from edge_runtime.control.operator.orders import Hold
from gateways.device import RELEASE, Capabilities, Command, Outcome, WriteResult
from tests.control.rig import BATTERY, DIESEL, GRID, PV, TOWN, Bench

ISLAND = {"town": TOWN, "pv": PV, "battery": BATTERY, "diesel": DIESEL}
COMMITTED = DIESEL | {"min_kw": 40.0, "min_up_hours": 2.0, "min_down_hours": 1.0, "start_cost": 1.0}
FORMER = BATTERY | {"grid_forming": True}


def test_a_new_installation_plans_and_logs_but_writes_nothing():
    bench = Bench(ISLAND, write=False).begin()
    bench.take(bench.controller.stop(bench.now))
    assert bench.log.plans and not bench.log.commands
    assert any(event.text.startswith("Shadow mode, not written: diesel off") for event in bench.log.events)
    assert bench.status.shadow and bench.status.assets["pv"].setpoint_kw == 200


def test_with_a_true_forecast_the_setpoints_are_the_plans():
    bench = Bench(ISLAND | {"diesel": DIESEL | {"cost_per_kwh": 0.5}}).begin()
    assert bench.planned_kw("diesel")[0] == pytest.approx(60, abs=0.5)
    assert (bench.kw("diesel"), bench.kw("battery")) == (bench.planned_kw("diesel")[0], bench.planned_kw("battery")[0])
    assert bench.commands["town"] == RELEASE and bench.kw("pv") == 200


def test_the_cycle_does_not_wait_for_the_solver():
    bench = Bench(ISLAND).begin()
    plan = bench.controller.plan
    bench.cycle(3600, solve=False).cycle(solve=False)
    assert bench.log.jobs and bench.controller.plan is plan and bench.kw("pv") == 200


@pytest.mark.parametrize("demand_kw, battery_kw", [(130, 30), (70, -30), (100.4, 0)])
def test_a_forecast_error_beyond_the_deadband_is_taken_up_so_that_the_exchange_holds(demand_kw, battery_kw):
    bench = Bench(ISLAND, hold_exchange=True).begin()
    bench.set_load(demand_kw)
    assert bench.cycle().kw("battery") == pytest.approx(battery_kw, abs=0.01)


def test_balancing_can_be_turned_off():
    bench = Bench(ISLAND, balance=False).begin()
    bench.set_load(150)
    assert bench.cycle().kw("battery") == pytest.approx(0, abs=0.01)


def test_the_cheapest_headroom_is_used_first_and_renewables_are_curtailed_last():
    bench = Bench(ISLAND | {"diesel": DIESEL | {"cost_per_kwh": 0.5, "rated_kw": 80.0}}, hold_exchange=True).begin()
    bench.set_load(150)
    assert (bench.cycle().kw("diesel"), bench.kw("battery")) == pytest.approx((80, 30), abs=0.5)
    bench.set_load(10)
    bench.values["battery"]["soc"] = 0.9
    bench.cycle(solve=False)
    assert (bench.kw("diesel"), bench.kw("battery"), bench.kw("pv")) == pytest.approx((0, 0, 10), abs=0.5)


def test_a_load_with_no_device_is_measured_from_the_meter():
    bench = Bench(ISLAND, meter=True, no_device=["town"], hold_exchange=True).begin()
    bench.set_load(140)
    bench.cycle(times=20)
    assert bench.status.measured_import_kw == pytest.approx(60, abs=1.5)
    assert "town" not in bench.commands
    bench.cycle(60, times=31)
    assert bench.log.intervals[-1].potential_kw["town"] == pytest.approx(140, abs=0.1)


def test_a_meter_that_lags_the_assets_does_not_make_them_hunt():
    bench = Bench(ISLAND, meter=True, no_device=["town"], hold_exchange=True).begin()
    fresh, lagged = bench._snapshot, [bench._snapshot()] * 2

    def snapshot():
        lagged.append(fresh())
        return lagged[-1] | {"meter-grid": lagged.pop(0)["meter-grid"]}

    bench._snapshot = snapshot
    bench.set_load(160)
    powers_kw = [bench.cycle().kw("battery") for _ in range(80)]
    assert max(powers_kw) < 100 and powers_kw[-20:] == pytest.approx([60] * 20, abs=2)


@pytest.mark.parametrize("soc, demand_kw", [(0.1, 150), (0.04, 150), (0.9, 50), (0.97, 50)])
def test_a_store_at_or_past_a_charge_limit_is_driven_no_further(soc, demand_kw):
    bench = Bench({"town": TOWN, "battery": BATTERY}, replan_on_drift=False, hold_exchange=True).begin()
    bench.values["battery"]["soc"] = soc
    bench.set_load(demand_kw)
    assert bench.cycle().kw("battery") == 0
    assert bench.cycle(10, times=8).alarms["exchange"].message.startswith("The island is 50 kW")


def test_a_bad_reading_is_not_taken_for_zero():
    bench = Bench(ISLAND, hold_exchange=True).begin()
    bench.set_load(130)
    bench.cycle()
    bench.dead |= {"town", "pv"}
    assert bench.cycle().kw("battery") == pytest.approx(30, abs=0.01)  # bridged
    assert bench.cycle(times=15).kw("battery") == pytest.approx(0, abs=0.01)  # then as forecast
    assert {"silent:town", "silent:pv"} <= bench.alarms.keys()
    bench.cycle(60, times=31)
    assert "town" not in bench.log.intervals[-1].potential_kw


def test_a_store_whose_charge_cannot_be_read_idles_and_is_planned_around():
    grid = GRID | {"buy_price": {"daily": [3.0] * 13 + [0.5] * 11}}
    bench = Bench({"town": TOWN, "battery": BATTERY}, grid=grid).begin()
    assert bench.kw("battery") > 50
    bench.values["battery"]["soc"] = None
    bench.cycle(times=13)
    assert bench.kw("battery") == 0 and not any(bench.planned_kw("battery")) and "no_soc:battery" in bench.alarms
    bench.values["battery"]["soc"] = 0.5
    assert bench.cycle(times=13).kw("battery") > 50 and not bench.alarms


def test_after_a_blackout_with_a_dead_meter_it_takes_control_of_what_answers():
    bench = Bench(ISLAND, meter=True)
    bench.dead = {"meter-grid", "pv"}
    bench.values["battery"]["power_kw"] = -90.0  # an old setpoint is still in force
    assert bench.cycle(0).kw("battery") == 0
    bench.cycle(times=12)
    assert bench.controller.rung == "agreed" and bench.values["battery"]["power_kw"] == pytest.approx(0, abs=0.01)
    assert set(bench.alarms) == {"meter:meter-grid", "silent:pv"}


@pytest.mark.parametrize("read_back, within_s", [(False, 65), (True, 15)])
def test_a_device_that_ignores_its_setpoint_is_alarmed_and_planned_around(read_back, within_s):
    bench = Bench(ISLAND | {"spare": DIESEL | {"cost_per_kwh": 0.6}, "diesel": DIESEL | {"cost_per_kwh": 0.5}})
    bench.values["diesel"] = {"power_kw": 10.0, "running": True}
    bench.stuck = {"diesel"}
    bench.begin()
    if read_back:
        bench.results = [WriteResult("diesel", Command(power_kw=60), Outcome.IGNORED, 0.0, "reads back 10")]
    assert "not_following:diesel" not in bench.cycle(times=5).alarms
    assert "not_following:diesel" in bench.cycle(times=within_s - 5).alarms
    assert (bench.planned_kw("diesel")[0], bench.kw("spare")) == pytest.approx((10, 50), abs=0.5)
    bench.stuck = set()
    bench.cycle(600, times=3).cycle(times=3)
    assert bench.kw("diesel") == pytest.approx(60, abs=0.5)


def test_an_engine_that_does_not_start_is_alarmed_and_left_out():
    bench = Bench({"town": TOWN, "diesel": COMMITTED | {"cost_per_kwh": 0.5}}, start_s=60)
    bench.stuck = {"diesel"}
    assert bench.begin().commands["diesel"].running
    assert "no_start:diesel" in bench.cycle(10, times=8).alarms and not any(bench.planned_kw("diesel"))


def test_the_time_that_an_engine_takes_to_start_is_not_held_against_its_loading():
    bench = Bench({"town": TOWN, "diesel": COMMITTED | {"cost_per_kwh": 0.5}}, replan_on_drift=False)
    bench.stuck = {"diesel"}
    bench.begin().cycle(10, times=9).values["diesel"] |= {"running": True, "breaker_closed": True}
    assert "not_following:diesel" not in bench.cycle(10, times=5).alarms
    assert "not_following:diesel" in bench.cycle(10, times=3).alarms


def test_a_life_sign_alone_is_no_answer():
    bench = Bench(ISLAND).begin()
    bench.values["pv"] = {"power_kw": None, "life_sign": 1.0}
    bench.stuck = {"pv"}
    assert "silent:pv" in bench.cycle(times=12).alarms


def ramping_diesel():
    """At 10 kW, told 25 kW. It may move 1 kW a minute."""
    slow = DIESEL | {"cost_per_kwh": 0.5, "ramp_kw_per_hour": 60.0}
    bench = Bench({"town": TOWN | {"power_kw": 25.0}, "diesel": slow}, replan_on_drift=False, rolling=False)
    bench.values["diesel"] = {"power_kw": 10.0, "running": True}
    bench.stuck = {"diesel"}
    assert bench.begin().kw("diesel") == pytest.approx(25, abs=0.5)
    return bench


def test_an_engine_that_ramps_after_a_setpoint_that_moves_away_is_following():
    bench = ramping_diesel()
    for minute in range(50):
        bench.set_load(40.0 + minute * 0.9)
        bench.values["diesel"]["power_kw"] += 1
        assert "not_following:diesel" not in bench.cycle(60).alarms
    assert bench.kw("diesel") > 80


def test_an_engine_that_stands_still_is_allowed_the_ramp_to_its_furthest_setpoint_and_no_more():
    bench = ramping_diesel()
    bench.set_load(40.0)
    assert "not_following:diesel" not in bench.cycle(60, times=30).alarms
    assert "not_following:diesel" in bench.cycle(60, times=3).alarms


def test_a_trip_is_planned_around_at_once_and_a_chattering_one_only_once():
    bench = Bench(ISLAND | {"diesel": DIESEL | {"cost_per_kwh": 0.5}}).begin()
    for tripped in [True, False] * 10:
        bench.values["diesel"] = {"power_kw": 0.0, "running": False, "tripped": tripped}
        assert not any(bench.cycle().planned_kw("diesel"))
    assert len(bench.log.plans) == 2 and bench.alarms["tripped:diesel"].severity == "critical"
    assert bench.cycle(times=12).planned_kw("diesel")[0] > 50


def test_a_running_engine_keeps_its_run_time_through_a_replan_and_a_restart():
    bench = Bench({"town": TOWN, "diesel": COMMITTED}).begin()
    bench.values["diesel"] = {"power_kw": 40.0, "running": True}
    assert bench.cycle().commands["diesel"].running and bench.kw("diesel") == 40
    assert bench.reasons["diesel"] == "diesel at 40 kW: its minimum run time has 120 min to go"
    bench.cycle(600, times=5).restart()
    bench.cycle(600).cycle()
    assert bench.controller.plan.plan.assets["diesel"].running == [True, False, False, False]
    assert bench.cycle(600, times=5).commands["diesel"].running
    assert bench.cycle(600).cycle(10).commands["diesel"].running is False


def test_an_engine_rests_for_its_minimum_time_whatever_the_plan_says():
    bench = Bench({"town": TOWN, "diesel": COMMITTED | {"cost_per_kwh": 0.5}}, replan_on_drift=False).begin()
    bench.order(Hold(asset="diesel", power_kw=0.0, minutes=1))
    assert bench.cycle(10, times=8).commands["diesel"].running is False and "minimum rest" in bench.reasons["diesel"]


def test_an_engine_that_can_only_be_started_and_stopped_gets_no_setpoint_and_is_planned_at_its_base_load():
    bench = Bench({"town": TOWN, "battery": BATTERY, "diesel": DIESEL | {"cost_per_kwh": 0.5, "base_load_kw": 90.0}})
    bench.capabilities["diesel"] = Capabilities(start_stop=True)
    bench.begin()
    assert bench.commands["diesel"].running and bench.kw("diesel") is None
    assert bench.planned_kw("diesel") == pytest.approx([90] * 4)


def test_an_asset_that_is_only_watched_gets_no_command_and_is_planned_as_it_is():
    bench = Bench(ISLAND)
    bench.capabilities["diesel"] = Capabilities()
    bench.values["diesel"] = {"power_kw": 25.0, "running": True}
    bench.begin()
    assert "diesel" not in bench.log.commands and bench.planned_kw("diesel") == pytest.approx([25] * 4)
    assert bench.status.assets["diesel"].reason == "diesel not steered: its device can only be read"


def test_the_unit_that_forms_the_grid_gets_no_power_setpoint_and_is_relieved_at_its_floor():
    bench = Bench({"town": TOWN, "battery": FORMER, "diesel": DIESEL}, grid=None, replan_on_drift=False)
    assert bench.cycle(0).commands["battery"] == RELEASE
    bench.cycle(times=3).values["battery"]["soc"] = 0.1
    bench.set_load(140)
    bench.cycle(times=10)
    assert bench.commands["battery"] == RELEASE and 140 <= bench.kw("diesel") <= 150


def test_a_read_only_grid_former_is_steered_through_the_others():
    pv = PV | {"available_kw": {"daily": [150.0] * 14 + [0.0] * 10}}
    bench = Bench({"town": TOWN, "pv": pv, "battery": FORMER, "diesel": DIESEL}, grid=None)
    bench.values["pv"] = {"power_kw": 150.0, "available_kw": 150.0}
    bench.capabilities["battery"] = Capabilities()
    assert bench.begin().planned_kw("battery")[0] < -20


def test_the_last_engine_that_forms_the_grid_is_never_stopped():
    assets = {"town": TOWN, "pv": PV | {"available_kw": 200.0}, "battery": BATTERY, "diesel": COMMITTED}
    bench = Bench(assets, grid=None)
    bench.values["diesel"] = {"power_kw": 40.0, "running": True}
    bench.begin().cycle(600, times=20)
    assert all(bench.controller.plan.plan.assets["diesel"].running)
    assert bench.commands["diesel"].running and bench.kw("diesel") is None
    assert bench.values["diesel"]["power_kw"] == pytest.approx(40, abs=1.5)


def test_off_grid_a_shortfall_starts_an_engine_at_once_and_sheds_only_until_it_runs():
    assets = {"town": TOWN, "pv": PV | {"available_kw": 120.0}, "battery": FORMER, "diesel": COMMITTED}
    bench = Bench(assets, grid=None).begin()
    assert bench.commands["diesel"].running is False
    bench.stuck = {"diesel"}
    bench.set_load(260)
    bench.cycle(times=3)
    assert bench.commands["diesel"].running and bench.kw("town") == pytest.approx(-220, abs=1.5)
    assert "shedding:town" in bench.alarms
    bench.stuck = set()
    assert bench.cycle(times=5).commands["town"] == RELEASE and "shedding:town" not in bench.alarms


@pytest.mark.parametrize("soc, starts, sheds", [(0.3, False, False), (0.11, True, False), (0.05, True, True)])
def test_a_set_starts_before_a_grid_former_is_at_its_floor_and_load_is_shed_only_well_below_it(soc, starts, sheds):
    assets = {"town": TOWN, "pv": PV | {"available_kw": 120.0}, "battery": FORMER, "diesel": COMMITTED}
    bench = Bench(assets, grid=None, replan_on_drift=False).begin()
    bench.stuck, bench.values["battery"]["soc"] = {"diesel"}, soc
    bench.set_load(130)
    bench.cycle(times=3)
    assert (bench.commands["diesel"].running, bench.commands["town"] != RELEASE) == (starts, sheds)


@pytest.mark.parametrize("asked, limit_kw", [(False, None), (True, pytest.approx(-80, abs=1))])
def test_off_grid_a_load_is_shed_for_its_price_only_where_the_site_asks_for_that(asked, limit_kw):
    town = TOWN | {"shed_cost_per_kwh": 2.0, "shed_on_price": asked}
    assets = {"town": town, "diesel": DIESEL | {"rated_kw": 80.0}, "spare": DIESEL | {"cost_per_kwh": 3.0}}
    bench = Bench(assets, grid=None, replan_on_drift=False)
    bench.values |= {name: {"power_kw": 50.0, "running": True} for name in ("diesel", "spare")}
    assert bench.begin().planned_kw("town")[0] == pytest.approx(-80, abs=1)
    assert bench.kw("town") == limit_kw


def test_off_grid_an_engine_stops_only_once_its_relief_runs():
    small, large = COMMITTED | {"cost_per_kwh": 0.5}, COMMITTED | {"rated_kw": 300.0}
    bench = Bench({"town": TOWN, "small": small, "large": large}, grid=None)
    bench.values["large"] = {"power_kw": 100.0, "running": True}
    bench.stuck = {"small"}
    bench.begin().cycle(times=20)
    assert bench.planned_kw("large")[0] == 0 and bench.commands["small"].running and bench.commands["large"].running
    bench.stuck = set()
    assert bench.cycle(times=2).commands["large"].running
    assert bench.cycle(times=6).commands["large"].running is False


def test_grid_tied_no_load_is_shed_just_to_hold_the_exchange():
    bench = Bench({"town": TOWN, "battery": BATTERY}, hold_exchange=True).begin()
    bench.set_load(500)
    assert bench.cycle().commands["town"] == RELEASE and bench.kw("battery") == 100


def test_a_limited_renewable_that_tells_no_available_power_is_let_up_when_there_is_use_for_it():
    assets = {"town": TOWN, "pv": PV | {"available_kw": 150.0}}
    bench = Bench(assets, grid=GRID | {"max_export_kw": 0.0})
    snapshot = bench._snapshot
    bench._snapshot = lambda: snapshot() | {"pv": {"power_kw": snapshot()["pv"]["power_kw"]}}
    bench.values["pv"]["available_kw"] = 190.0
    assert bench.begin().kw("pv") == pytest.approx(100, abs=1)
    bench.set_load(180)
    assert bench.cycle(times=10).kw("pv") == pytest.approx(180, abs=1)


def test_a_vessels_stores_are_each_guarded_and_add_up_to_its_setpoint():
    hydrogen = {"rated_kw": 30.0, "capacity_kwh": 900.0, "initial_soc": 0.8, "final_soc": 0.1}
    bench = Bench({"town": TOWN, "vessel": BATTERY | {"kind": "vessel", "hydrogen": hydrogen}}, replan_on_drift=False)
    bench.values["vessel"]["soc_hydrogen"] = 0.8
    command = bench.begin().commands["vessel"]
    assert command.store_kw["hydrogen"] == pytest.approx(30) and sum(command.store_kw.values()) == pytest.approx(
        command.power_kw
    )
    bench.values["vessel"]["soc_hydrogen"] = 0.1
    assert bench.cycle().commands["vessel"].store_kw == pytest.approx({"hydrogen": 0, "battery": 30}, abs=0.1)
    bench.values["vessel"]["berthed"] = False
    assert not any(bench.cycle().planned_kw("vessel")) and bench.commands["vessel"] == RELEASE


def test_a_flexible_load_is_not_given_again_what_it_has_had():
    ice = {"kind": "flexible_load", "rated_kw": 50.0, "energy_kwh": 75.0, "window": {"from": "12:00", "to": "16:00"}}
    grid = GRID | {"buy_price": {"daily": [0.2 + 0.1 * hour for hour in range(24)]}}
    bench = Bench({"town": TOWN, "ice": ice}, grid=grid).begin()
    assert bench.kw("ice") == pytest.approx(-50)
    bench.cycle(300, times=12).cycle()
    assert bench.planned_kw("ice") == pytest.approx([-25, 0, 0, 0], abs=0.5)


def test_reactive_power_gives_way_to_active_within_the_kva_rating():
    battery = BATTERY | {"rated_kva": 100.0}
    assets = {"town": TOWN | {"power_factor": 0.9}, "one": battery | {"grid_forming": True, "max_reactive_kvar": 0.0}}
    bench = Bench(assets | {"two": battery, "diesel": DIESEL | {"rated_kw": 100.0}}, grid=None).begin()
    assert bench.commands["two"].reactive_kvar == pytest.approx(48.4, abs=0.5)
    bench.set_load(295)
    command = bench.cycle(times=5).commands["two"]
    assert command.power_kw > 90 and math.hypot(command.power_kw, command.reactive_kvar) <= 100 + 1e-9


def test_each_asset_has_a_reason_in_plain_words():
    assert Bench(ISLAND).begin().reasons == {
        "town": "town drawing 100 kW: it is served in full",
        "pv": "pv at 40 kW: that is all that the weather gives",
        "battery": "battery idle: the price, 0.92, does not repay its losses and wear",
        "diesel": "diesel off: the price, 0.92, is below its cost, 1.30",
    }


def test_a_stop_hands_back_what_was_commanded():
    bench = Bench(ISLAND).begin()
    assert bench.controller.stop(bench.now).commands == dict.fromkeys(["pv", "battery", "diesel"], RELEASE)
