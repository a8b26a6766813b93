from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from edge_runtime.config.control import ControlSettings
from edge_runtime.control.operator.orders import Acknowledge
from gateways.device import RELEASE
from skerry.schema import KeyFault, convert
from tests.control.rig import BATTERY, GRID, NOON, TOWN, Bench, Cluster

ISLAND = {"town": TOWN, "battery": BATTERY}
HOURLY = GRID | {"buy_price": {"daily": [1 + hour / 100 for hour in range(24)]}}
LONDON = ZoneInfo("Europe/London")
HOUR = timedelta(hours=1)


def reasons(bench):
    return [record.reason for record in bench.log.plans]


def test_a_controller_with_no_plan_makes_one_in_its_first_cycle_from_the_measured_charge():
    bench = Bench(ISLAND, start=NOON + timedelta(minutes=20))
    bench.values["battery"]["soc"] = 0.83
    (record,) = bench.cycle(0).log.plans
    assert (record.steps.start, record.steps.count, record.start_soc) == (NOON, 4, {"battery": 0.83})


def test_the_rolling_plan_is_agreed_before_the_hour_and_takes_over_on_it():
    bench = Bench(ISLAND).begin()
    first = bench.controller.plan
    bench.cycle(60, times=59)
    assert reasons(bench) == ["no plan", "rolling"] and bench.controller.plan is first
    assert bench.cycle(60).controller.plan.steps.start == NOON + HOUR and len(bench.log.plans) == 2


def test_steps_start_on_the_local_hour_where_the_offset_is_half_an_hour():
    bench = Bench(ISLAND, timezone="Asia/Kolkata").begin()
    assert bench.controller.plan.steps.start == NOON - timedelta(minutes=30)


def test_without_rolling_the_plan_is_the_local_day_and_the_next_follows_it_with_no_gap():
    bench = Bench(ISLAND, timezone="Asia/Shanghai", start=datetime(2025, 6, 16, 16, tzinfo=UTC), rolling=False).begin()
    assert (bench.controller.plan.steps.start, bench.controller.plan.steps.count) == (bench.log.plans[0].made_at, 24)
    assert {bench.cycle(1800).controller.rung for _ in range(47)} == {"agreed"} and len(bench.log.plans) == 1
    assert {bench.cycle(60, solve=minute < 29).controller.rung for minute in range(31)} == {"agreed"}
    assert [record.steps.count for record in bench.log.plans] == [24, 24]


@pytest.mark.parametrize("eve, steps, third_hour", [((2025, 3, 29), 23, 3), ((2025, 10, 25), 25, 1)])
def test_the_plan_for_a_clock_change_has_the_right_steps_at_the_right_instants_after_a_restart(eve, steps, third_hour):
    start = datetime(*eve, 15, 30, tzinfo=LONDON).astimezone(UTC)
    bench = Bench(
        {"town": TOWN}, grid=HOURLY, timezone="Europe/London", start=start, rolling=False, day_ahead_at=(time(16),)
    )
    record = bench.begin().cycle(1800).log.plans[-1]
    midnight = (datetime(*eve, tzinfo=LONDON) + timedelta(days=1)).astimezone(UTC)
    assert (record.reason, record.steps.start, record.steps.count) == ("day-ahead", midnight, steps)
    bench.cycle((midnight + 2.5 * HOUR - bench.now.site).total_seconds(), solve=False).restart()
    status = bench.cycle().status
    assert (status.plan.run, status.step) == (record.run, 2)
    assert status.price == pytest.approx(1 + third_hour / 100, abs=1e-3)


@pytest.mark.parametrize("day", [(2025, 10, 26), (2025, 3, 30)])
def test_a_day_ahead_time_that_a_clock_change_repeats_or_skips_runs_once(day):
    start = datetime(*day, 0, 10, tzinfo=LONDON).astimezone(UTC)
    bench = Bench({"town": TOWN}, timezone="Europe/London", start=start, rolling=False, day_ahead_at=(time(1, 30),))
    assert reasons(bench.begin().cycle(600, times=30)) == ["no plan", "day-ahead"]


def test_runs_missed_while_it_was_down_are_made_up_once():
    bench = Bench(ISLAND, day_ahead_at=(time(13), time(14)), horizon_hours=24.0).begin()
    before = len(bench.log.plans)
    bench.set_clock(site=NOON + 5.5 * HOUR)
    bench.restart()
    assert reasons(bench.cycle(times=5))[before:] == ["rolling", "day-ahead"]
    bench.restart()
    assert len(bench.cycle(times=5).log.plans) == before + 2


def test_a_day_ahead_plan_starts_from_the_charge_that_the_plan_in_force_will_leave():
    battery = BATTERY | {"initial_soc": 0.9, "final_soc": 0.3}
    bench = Bench({"town": TOWN, "battery": battery}, rolling=False, day_ahead_at=(time(11),)).begin()
    today, tomorrow = bench.log.plans
    assert tomorrow.start_soc["battery"] == pytest.approx(today.plan.assets["battery"].soc[-1], abs=1e-3)


@pytest.mark.parametrize("replan, runs", [(True, 3), (False, 1)])
def test_charge_that_drifts_off_plan_brings_a_new_plan_but_not_a_stream_of_them(replan, runs):
    bench = Bench(ISLAND, replan_on_drift=replan).begin()
    for minute in range(15):
        bench.values["battery"]["soc"] = 0.85 - 0.05 * minute
        bench.cycle(60)
    assert len(bench.log.plans) == runs


@pytest.mark.parametrize("hours", [6, -6])
def test_a_clock_that_jumps_six_hours_brings_one_catch_up_run(hours):
    bench = Bench(ISLAND, horizon_hours=24.0).begin()
    bench.set_clock(site=bench.now.site + hours * HOUR)
    assert len(bench.cycle(times=30).log.plans) == 2 and bench.controller.plan.steps.start == NOON + hours * HOUR


def test_no_plan_is_applied_after_a_boot_three_hours_behind_until_the_clock_is_set():
    bench = Bench(ISLAND, horizon_hours=24.0).begin()
    bench.set_clock(synchronised=False)  # three hours have passed, and the clock took up where it left off
    bench.restart()
    bench.cycle(10, times=30)
    assert (bench.controller.rung, bench.commands["battery"], len(bench.log.plans)) == ("safe", RELEASE, 1)
    assert bench.alarms["clock"].message == "No plan is applied: the clock is not synchronised."
    bench.set_clock(site=bench.now.site + 3 * HOUR, synchronised=True)
    bench.cycle(times=30)
    assert len(bench.log.plans) == 2 and bench.controller.rung == "agreed" and not bench.alarms


def test_where_the_system_says_nothing_a_clock_behind_the_stored_time_is_not_trusted():
    bench = Bench(ISLAND).begin()
    bench.set_clock(site=NOON - 3 * HOUR, synchronised=None)
    bench.restart()
    assert "behind the last time recorded" in bench.cycle(60, times=5).status.rung_reason
    bench.set_clock(site=NOON + HOUR)
    assert bench.cycle().status.rung_reason == "the clock has just stepped"
    assert bench.cycle(30, times=3).controller.rung == "agreed" and len(bench.log.plans) == 2


def test_losing_the_time_server_does_not_make_a_running_clock_wrong():
    bench = Bench(ISLAND).begin()
    bench.set_clock(synchronised=False)
    assert bench.cycle(600, times=12).controller.rung == "agreed"


def test_an_unsynchronised_clock_is_trusted_by_setting_or_on_the_operators_word():
    benches = Bench(ISLAND, trust_clock=True), Bench(ISLAND)
    for bench in benches:
        bench.set_clock(synchronised=False)
        bench.restart()
    assert [bench.begin().controller.rung for bench in benches] == ["agreed", "safe"]
    benches[1].order(Acknowledge(alarm="clock"))
    assert benches[1].cycle().controller.rung == "agreed"


def test_an_unsynchronised_clock_is_trusted_when_a_neighbours_shows_the_same_time():
    cluster = Cluster()
    for name, error_s in (("b", 0), ("c", -3 * 3600)):
        cluster.stations[name].synchronised, cluster.stations[name].clock_error_s = False, error_s
        cluster.stations[name].boot()
    cluster.run(40)
    assert cluster.rungs() == {"a": "agreed", "b": "agreed", "c": "safe"}
    assert cluster.alarms("b") == {"peer_clock:c": "c cannot be planned with: it does not trust its own clock."}


def test_a_driven_clock_may_stand_still_and_leap():
    bench = Bench(ISLAND, rolling=False, start=NOON - 12 * HOUR)
    bench.set_clock(driven=True, synchronised=False)
    bench.begin()
    for hour in range(1, 24):
        bench.set_clock(site=NOON + (hour - 12) * HOUR, monotonic_s=bench.now.monotonic_s + 1)
        assert bench.cycle(0).status.step == hour
    assert len(bench.log.plans) == 1


@pytest.mark.parametrize(
    "table, words",
    [
        ({"heartbeat_s": 20}, "peer_timeout_s is 30, so one lost heartbeat"),
        ({"rolling_minutes": 50}, "must divide a day"),
        ({"horizon_hours": 1}, "at least twice rolling_minutes"),
        ({"day_ahead_at": ["16:00+01:00"]}, "its times are local"),
        ({"drift_soc": 10}, "Did you mean 0.1"),
    ],
)
def test_settings_that_cannot_work_are_refused_with_the_mend(table, words):
    with pytest.raises(KeyFault, match=words):
        convert(table, ControlSettings)


def test_a_grid_former_that_the_island_lacks_is_refused():
    with pytest.raises(KeyFault, match="Did you mean battery"):
        Bench(ISLAND, grid_former=("batery",)).site.check()
