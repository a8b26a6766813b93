from dataclasses import replace

import pytest
from msgspec import json

from edge_runtime.config.files import KeyedSeries
from edge_runtime.control.operator.orders import Replan
from edge_runtime.control.runs.forecasts import Message
from edge_runtime.control.saved import pack
from edge_runtime.series.series import Recorded
from tests.control.rig import NOON, PV, TOWN, Bench
from tests.control.runs.test_forecasts import TOPIC, forecast_kw, message, with_file, with_history

ASSETS = {"town": TOWN, "pv": PV}


def prices(bench):
    return pytest.approx(bench.controller.plan.plan.price, abs=2e-3)


def tariff_file(bench, values):
    return replace(bench.site.public, prices={"buy_price": KeyedSeries("", Recorded.of_steps("t", NOON, 60, values))})


@pytest.mark.parametrize(
    ("name", "values", "unit"),
    [
        ("buy_price", [920] * 30, "likely per MWh"),
        ("buy_price", [0.9, 920, 0.9, 0.9], "likely per MWh"),
        ("buy_price", [40, 92, 5, 120], "cents"),
        ("buy_price", [0.9] * 24 + [92] * 8, "cents"),
        ("buy_price", [-1e9] * 30, "too large"),
        ("buy_price", [0.00092] * 24, "twice"),
        ("sell_price", [100] * 4, "cents"),
        ("town", [100_000] * 4, "watts"),
        ("town", [0.1, None, 0.12], "in MW"),
        ("pv", [0, 40_000], "watts"),
        ("pv", [0, 0.15] * 12, "in MW"),
    ],
    ids=range(11),
)
def test_a_message_in_the_wrong_unit_is_refused_with_an_alarm_until_it_is_withdrawn(name, values, unit):
    bench, key = Bench(ASSETS).begin(), f"{'forecast' if name in ASSETS else 'tariff'}:{name}"
    assert not bench.receive(TOPIC + name, message(values)).plans
    bench.restart()
    bench.cycle().order(Replan())
    assert unit in bench.cycle().alarms[key].message
    assert (forecast_kw(bench), forecast_kw(bench, "pv"), prices(bench)) == ([100] * 4, [40] * 4, [0.92] * 4)
    bench.receive(TOPIC + name, b"")
    assert not bench.cycle().alarms


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("buy_price", [18.4] * 3),
        ("buy_price", [0.9, 90, 0.9, 0.9]),
        ("buy_price", [-3, -0.5, 0]),
        ("buy_price", [0.001] * 3),
        ("sell_price", [0.0001] * 24),
        ("town", [200, 300]),
        ("town", [0, 0]),
        ("pv", [230, 0.01]),
    ],
    ids=range(8),
)
def test_real_extremes_are_planned_with(name, values):
    bench = Bench(ASSETS).begin()
    assert bench.receive(TOPIC + name, message(values)).plans and not bench.cycle().alarms


def test_the_last_good_message_stands_and_the_next_clears_the_alarm():
    bench = Bench(ASSETS).begin()
    for values in ([150], [150_000]):
        bench.receive(TOPIC + "town", message(values))
    bench.order(Replan())
    assert forecast_kw(bench)[1] == 150 and "forecast:town" in bench.cycle().alarms
    bench.receive(TOPIC + "town", message([160]))
    assert forecast_kw(bench)[1] == 160 and not bench.cycle().alarms


def test_a_bad_message_that_an_earlier_release_stored_is_not_planned_with():
    bench = Bench(ASSETS)
    bench.log.saves["forecasts"] = pack({"tariff:buy_price": json.decode(message([920] * 4), type=Message)})
    bench.restart()
    assert prices(bench.begin()) == [0.92] * 4 and "per MWh" in bench.alarms["tariff:buy_price"].message


def test_history_and_the_meter_outweigh_a_typed_in_guess():
    bench = with_history(Bench({"town": TOWN}), 3, 2000.0).begin()
    assert bench.receive(TOPIC + "town", message([2500])).plans
    bench = Bench({"town": TOWN})
    bench.receive(TOPIC + "town", message([2500]), retained=True)
    bench.set_load(2000)
    assert forecast_kw(bench.begin())[1] == 2500 and "forecast:town" not in bench.alarms


def test_a_confirmed_level_holds_for_later_messages_until_it_is_withdrawn():
    bench = Bench(ASSETS).begin()
    bench.receive(TOPIC + "buy_price", message([90] * 3, confirmed=True))
    bench.receive(TOPIC + "buy_price", message([95] * 3))
    bench.restart()
    bench.cycle().order(Replan())
    assert bench.controller.plan.plan.price[1] == pytest.approx(95, rel=1e-3) and not bench.cycle().alarms
    bench.receive(TOPIC + "buy_price", b"")
    bench.receive(TOPIC + "buy_price", message([95] * 3))
    assert "tariff:buy_price" in bench.cycle().alarms


def test_a_load_file_renewed_in_watts_keeps_its_last_good_contents():
    bench = with_file(Bench({"town": TOWN}), NOON, [120.0] * 4).begin()
    with_file(bench, NOON, [130_000.0] * 4).order(Replan())
    assert forecast_kw(bench) == [120] * 4 and "watts" in bench.cycle().alarms["forecast:town"].message
    with_file(bench, NOON, [130.0] * 4).order(Replan())
    assert forecast_kw(bench) == [130] * 4 and not bench.cycle().alarms


def test_a_refused_tariff_file_stays_refused_over_a_restart_until_its_key_is_edited():
    bench = Bench(ASSETS).begin()
    bench.site = replace(bench.site, public=tariff_file(bench, [920.0] * 4))
    bench.restart()
    bench.cycle().order(Replan())
    assert prices(bench) == [0.92] * 4 and "per MWh" in bench.cycle().alarms["tariff:buy_price"].message
    bench.site = replace(bench.site, public=tariff_file(Bench(ASSETS, grid={"buy_price": 920.0}), [920.0] * 4))
    bench.restart()
    bench.cycle().order(Replan())
    assert bench.controller.plan.plan.price[0] == pytest.approx(920, rel=1e-3) and not bench.cycle().alarms
