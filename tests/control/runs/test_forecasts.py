import json
from dataclasses import replace
from datetime import timedelta

import pytest

from edge_runtime.config.files import KeyedSeries
from edge_runtime.control.operator.orders import Replan
from edge_runtime.control.records import Interval
from edge_runtime.series.series import Recorded
from tests.control.rig import BATTERY, GRID, NOON, PV, TOWN, Bench

TOPIC = "skerry/test/home/forecast/"


def message(values, **changes):
    return json.dumps({"start": "2025-06-17T13:00:00+00:00", "values": values} | changes).encode()


def forecast_kw(bench, name="town"):
    return bench.controller.plan.plan.assets[name].forecast_kw


def with_history(bench, days, demand_kw):
    starts = (NOON - timedelta(minutes=15 * n) for n in range(96 * days, 0, -1))
    bench.log.intervals = [Interval(start=s, power_kw={}, potential_kw={"town": demand_kw}, soc={}) for s in starts]
    bench.set_load(demand_kw)
    bench.restart()
    return bench


def with_file(bench, start, values):
    island = replace(
        bench.site.island,
        series={"town": {"power_kw": KeyedSeries("", Recorded.of_steps("town.csv", start, 60, values))}},
    )
    bench.controller.refresh(bench.site.public, island)
    return bench


@pytest.mark.parametrize("days, learn, expected_kw", [(1, True, 100), (3, True, 170), (3, False, 100)])
def test_a_typed_in_load_serves_until_there_is_history(days, learn, expected_kw):
    bench = with_history(Bench({"town": TOWN}, learn=learn), days, 170.0).begin()
    assert forecast_kw(bench) == pytest.approx([expected_kw] * 4, rel=0.01) and not bench.alarms


def test_the_latest_reading_corrects_the_forecast_from_history():
    bench = with_history(Bench({"town": TOWN}), 3, 170.0)
    bench.set_load(220)
    assert 175 < forecast_kw(bench.begin())[0] <= 220


def test_a_run_in_mid_step_takes_that_step_from_the_readings():
    bench = Bench({"town": TOWN}, replan_on_drift=False).begin()
    bench.set_load(220)
    bench.cycle(120, times=10).order(Replan())
    assert forecast_kw(bench) == pytest.approx([220, 100, 100, 100])


def test_a_file_overrides_history_and_when_it_runs_out_an_alarm_says_what_is_used():
    bench = with_file(with_history(Bench({"town": TOWN}), 3, 170.0), NOON, [120.0, 130.0]).begin()
    assert forecast_kw(bench) == pytest.approx([120, 130, 170, 170], rel=0.01)
    assert "town.csv has no value for 2 of 4 steps" in bench.alarms["forecast:town"].message
    with_file(bench, NOON, [120.0] * 4).order(Replan())
    assert not bench.cycle().alarms


def test_an_mqtt_forecast_is_planned_with_at_once_survives_a_restart_and_can_be_withdrawn():
    bench = Bench({"town": TOWN}).begin()
    bench.receive(TOPIC + "town", message([150, None, 80]), retained=True)
    assert forecast_kw(bench) == [100, 150, 100, 80]
    bench.restart()
    assert not bench.cycle().receive(TOPIC + "town", message([150, None, 80]), retained=True).plans
    bench.receive(TOPIC + "town", b"")
    assert forecast_kw(bench) == [100] * 4


def test_an_mqtt_tariff_is_planned_with_and_never_pays_more_than_it_charges():
    bench = Bench({"town": TOWN, "battery": BATTERY}).begin()
    bench.receive(TOPIC + "buy_price", message([5.0, -0.2]))
    assert bench.planned_kw("battery")[1] > 50 > -50 > bench.planned_kw("battery")[2]


def test_an_old_tariff_raises_an_alarm_and_the_last_day_is_used():
    bench = Bench({"town": TOWN}, grid={"buy_price": GRID["buy_price"]})
    old = Recorded.of_steps("tariff.csv", NOON - timedelta(days=5), 60, [1 + hour / 10 for hour in range(24)])
    bench.controller.refresh(replace(bench.site.public, prices={"buy_price": KeyedSeries("", old)}), bench.site.island)
    assert bench.begin().controller.plan.plan.price == pytest.approx([1.0, 1.1, 1.2, 1.3], abs=1e-3)
    assert "the last day covered" in bench.alarms["tariff:buy_price"].message


def test_a_forecast_that_cannot_be_made_fails_the_run_and_not_the_cycle():
    bench = Bench({"town": TOWN, "battery": BATTERY}).begin()
    bench.controller.refresh(bench.site.public, replace(bench.site.island, series={}))
    bench.order(Replan())
    assert "its inputs could not be made" in bench.cycle(times=5).alarms["planning"].message
    assert bench.controller.rung == "agreed" and "battery" in bench.commands
    bench.controller.refresh(bench.site.public, bench.site.island)
    assert not bench.cycle(times=10).alarms and len(bench.log.plans) == 2


def test_a_forecast_is_worked_out_from_the_weather():
    pv = {"kind": "pv", "rated_kw": 200.0, "irradiance_w_m2": 500.0, "area_m2": 1000.0, "efficiency": 0.2}
    assert forecast_kw(Bench({"town": TOWN, "pv": pv}).cycle(0), "pv") == pytest.approx([100] * 4)


@pytest.mark.parametrize(
    "name, payload, words",
    [
        ("town", b"120", "A forecast looks like"),
        ("town", b"\xff\xfe", "A forecast looks like"),
        ("town", b"[" * 100_000, "A forecast looks like"),
        ("town", message([float("nan")]), "malformed"),
        ("town", message([1e300]), "values"),
        ("town", message([-5]), "positive number"),
        ("town", message([1], start="2025-06-17T13:00:00"), "timezone"),
        ("town", message([1], start="0001-01-01T00:00:00+14:00"), "more than a year"),
        ("town", message([1], step=30), "unknown field"),
        ("town", message([1.5] * 90_000), "at most"),
        ("twon", message([1]), "Did you mean town"),
    ],
    ids=range(11),
)
def test_a_bad_forecast_is_refused_with_the_reason(name, payload, words):
    bench = Bench({"town": TOWN}).begin()
    assert not bench.receive(TOPIC + name, payload).plans
    assert words in bench.cycle().alarms["messages"].message


def test_history_holds_what_could_have_been_made_and_marks_what_was_only_a_lower_bound():
    assets = {"town": TOWN, "told": PV | {"available_kw": 150.0}, "untold": PV | {"available_kw": 150.0}}
    bench = Bench(assets, grid=GRID | {"max_export_kw": 0.0})
    snapshot = bench._snapshot
    bench._snapshot = lambda: snapshot() | {"untold": {"power_kw": snapshot()["untold"]["power_kw"]}}
    interval = bench.begin().cycle(60, times=31).log.intervals[-1]
    assert interval.start == NOON + timedelta(minutes=15) and interval.curtailed == ("untold",)
    assert interval.potential_kw["told"] == 150 and sum(interval.power_kw.values()) == pytest.approx(0, abs=1.5)


def test_history_keeps_the_price_and_the_planned_import_beside_what_was_measured():
    bench = Bench({"town": TOWN}, meter=True, replan_on_drift=False).begin()
    bench.set_load(130)
    interval = bench.cycle(60, times=31).log.intervals[-1]
    assert (interval.price, interval.planned_import_kw, interval.import_kw) == pytest.approx((0.92, 100, 130), abs=1e-3)


def test_a_blackout_is_not_learnt_as_no_demand():
    bench = Bench({"town": TOWN}).begin()
    bench.values["town"] = {"power_kw": 0.0, "frequency_hz": 0.0}
    assert bench.cycle(60, times=31).log.intervals[-1].potential_kw == {}
