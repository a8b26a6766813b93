from datetime import timedelta

import pytest

from edge_runtime.control.operator.orders import Hold, OutOfService, Shadow
from gateways.device import Capabilities
from tests.control.realtime.power_management.rig import START_S, Station, battery, genset, pv, town
from tests.control.rig import NOON


@pytest.mark.parametrize("sharing", [False, True])
@pytest.mark.parametrize("unwired", [[], ["breaker_closed"]])
def test_a_set_stops_only_when_its_relief_carries_load(sharing, unwired):
    isle = {"town": town(100.0), "large": genset(400.0, running=True, min_kw=40.0), "small": genset(150.0)}
    station = Station(isle=isle, sharing=sharing, unwired=unwired)
    assert station.run(600, until=lambda: not station.on_line("large"))
    assert station.on_line("small") and station.kw("town") == -100 and not station.incidents


def two_stations():
    main = {"town": town(80.0), "set": genset(250.0, running=True)}
    station = Station(main=main, far={"town": town(80.0), "set": genset(250.0, cost_per_kwh=0.4)})
    station.run(30)
    assert not station.starts("far/set")
    return station


def test_a_set_on_the_next_island_carries_load_before_this_one_stops():
    station = two_stations()
    station.order(OutOfService(asset="set", minutes=60))
    assert station.run(START_S + 45, until=lambda: not station.on_line("set"))
    station.run(60)
    assert station.on_line("far/set") and not station.incidents


@pytest.mark.parametrize("hindrance", ["shadow", "silent", "late"])
def test_a_neighbour_that_is_in_shadow_mode_silent_or_late_has_not_taken_over(hindrance):
    station = two_stations()
    if hindrance == "shadow":
        station.order(Shadow(minutes=60), "far")
    elif hindrance == "silent":
        station.change(station.stations["far"].crash)
    else:
        station.impair("far/set", late_start_s=400.0)
    station.order(OutOfService(asset="set", minutes=60))
    station.run(300)
    assert station.on_line("set") and not station.incidents


def test_a_set_that_the_next_step_needs_is_on_line_at_its_edge():
    load = town({"daily": [100.0] * 13 + [250.0] * 11})
    isle = {"town": load, "one": genset(150.0, running=True), "two": genset(150.0)}
    station = Station(isle=isle, sharing=True, start=NOON + timedelta(minutes=55))
    station.run(180)
    assert not station.starts("two")
    station.run(119)
    assert station.on_line("two")


def test_of_like_sets_the_one_with_fewer_run_hours_takes_over():
    isle = {"town": town(100.0), "one": genset(150.0, running=True), "two": genset(150.0)}
    station = Station(isle=isle, sharing=True)
    station.plant.advance(25 * 3600)
    assert station.run(600, until=lambda: not station.on_line("one"))
    assert station.on_line("two") and not station.incidents


@pytest.mark.parametrize("leave", ["stop", "shadow"])
def test_handing_back_leaves_the_renewables_limited_and_the_set_running(leave):
    station = Station(isle={"town": town(100.0), "pv": pv(300.0, 280.0), "set": genset(150.0, running=True)})
    station.run(60)
    assert station.kw("pv") == pytest.approx(53, abs=3)
    station.change(station.stations["isle"].stop) if leave == "stop" else station.order(Shadow(minutes=60))
    station.run(600)
    station.scale("town", 0.5)
    station.run(600)
    assert station.kw("set") > 0 and not station.incidents


def test_handing_back_starts_a_set_where_a_battery_alone_would_run_flat():
    station = Station(isle={"town": town(100.0), "battery": battery(200.0, 0.8), "set": genset(150.0)}, clock=False)
    station.run(60)
    assert not station.starts("set")
    station.change(station.stations["isle"].stop)
    assert station.run(START_S + 15, until=lambda: station.on_line("set"))


def test_a_battery_that_follows_the_grid_is_left_to_bridge_the_start_of_a_set():
    isle = {"town": town(130.0), "battery": battery(100.0, 0.8, forms=False), "one": genset(100.0, running=True)}
    station = Station(isle=isle | {"two": genset(100.0)}, sharing=True, clock=False)
    station.run(60)
    assert not station.starts("two")
    station.change(station.stations["isle"].stop)
    station.run(120)
    assert station.on_line("two") and not station.incidents


def test_a_restart_stops_no_set_and_lifts_no_limit():
    isle = {"town": town(200.0), "pv": pv(300.0, 280.0), "one": genset(150.0, running=True)}
    station = Station(isle=isle | {"two": genset(150.0, running=True)}, sharing=True)
    station.run(60)
    station.change(station.stations["isle"].crash)
    station.run(10)
    station.change(station.stations["isle"].boot)
    assert station.span_kw("one", 120)[0] > 40 and not station.incidents


def test_a_restart_does_not_lift_the_shedding_of_a_load():
    station = Station(isle={"town": town(125.0), "set": genset(150.0, running=True)}, sharing=True, clock=False)
    station.stations["isle"].capabilities["town"] = Capabilities(limit_power=True)
    station.run(30)
    station.scale("town", 1.5)
    station.run(60)
    station.change(station.stations["isle"].boot)
    assert station.span_kw("set", 30)[1] <= 151 and "shedding:town" in station.alarms()


def test_a_controller_that_stops_has_its_neighbour_start_a_set_for_its_battery():
    main = {"town": town(100.0), "battery": battery(300.0, 0.25, hours=1.0)}
    station = Station(main=main, far={"town": town(50.0), "set": genset(250.0)}, sharing=True, clock=False)
    station.run(30)
    station.change(station.stations["main"].stop)
    assert station.run(START_S + 3, until=lambda: station.on_line("far/set"))
    station.run(900)
    assert station.on_line("far/set") and not station.incidents


@pytest.mark.parametrize(
    "order", [OutOfService(asset="battery", minutes=60), Hold(asset="battery", power_kw=-120.0, minutes=60)]
)
def test_an_order_to_a_store_waits_for_the_set_that_must_make_up_for_it(order):
    isle = {"town": town(200.0), "battery": battery(150.0, 0.7, forms=False), "one": genset(150.0, running=True)}
    station = Station(isle=isle | {"two": genset(250.0)}, sharing=True, clock=False)
    station.scale("town", 0.5)
    station.run(30)
    for factor in (0.7, 0.85, 1.0):
        station.scale("town", factor)
        station.run(10)
    station.order(order)
    station.run(START_S + 30)
    assert station.kw("battery") == pytest.approx(getattr(order, "power_kw", 0.0), abs=1)
    assert not station.incidents


def test_a_minimum_run_is_cut_short_before_it_overcharges_the_battery_that_holds_the_frequency():
    isle = {"town": town(100.0), "battery": battery(200.0, 0.3, hours=0.1), "set": genset(200.0, min_up_hours=1.0)}
    station = Station(isle=isle)
    assert station.run(200, until=lambda: station.on_line("set"))
    station.scale("town", 0.2)
    assert station.run(1800, until=lambda: not station.on_line("set"))
    assert 0.9 < station.plant.read("isle", "battery")["soc"] < 0.95 and not station.incidents
