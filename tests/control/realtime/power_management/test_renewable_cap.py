import pytest

from tests.control.realtime.power_management.rig import Station, battery, genset, pv, town


def sunny(available_kw, **options):
    isle = {"town": town(120.0), "pv": pv(300.0, available_kw), "set": genset(150.0, running=True)}
    station = Station(isle=isle, sharing=True, unwired=["available_kw"], **options)
    station.run(90)
    return station


def test_a_clearing_cloud_does_not_take_the_set_under_its_minimum_load():
    station = sunny(20.0)
    station.scale("pv", 14.0)
    assert station.span_kw("set", 60)[0] >= 45 and station.kw("pv") > 70


@pytest.mark.parametrize("late_s", [0, 10])
def test_a_lost_feeder_trips_no_set(late_s):
    station = sunny(280.0, late_s={"set": late_s}, metered=False)
    station.scale("town", 0.4)
    station.run(60)
    assert station.kw("set") >= 44 and not station.incidents


@pytest.mark.parametrize("late", [{"set": 5}, {"set": 10}, {"pv": 10}, {"set": 10, "pv": 3}])
def test_late_readings_and_a_town_with_no_meter_do_not_swing_the_set(late):
    station = sunny(280.0, late_s=late, metered=False)
    station.scale("town", 1.15)
    station.run(60)
    assert station.span_kw("set", 300) == pytest.approx((47, 47), abs=3)


def test_a_battery_that_has_stopped_is_no_room_for_the_sun():
    isle = {"town": town(120.0), "pv": pv(300.0, 280.0), "set": genset(150.0, running=True)}
    station = Station(isle=isle | {"battery": battery(100.0, 0.3, forms=False)}, sharing=True, unwired=["tripped"])
    station.run(60)
    assert station.kw("battery") < -90
    station.impair("battery", shut_down=True)
    station.run(8)
    assert station.span_kw("set", 120)[0] > 0 and not station.incidents


def test_islands_that_share_a_bus_do_not_hunt_for_the_same_room():
    sun = {"town": town(100.0), "pv": pv(300.0, 280.0)}
    station = Station(a=sun | {"set": genset(400.0, running=True)}, b=sun, c=sun, unwired=["available_kw"])
    station.run(120)
    low_kw, high_kw = station.span_kw("set", 120)
    assert 115 < low_kw <= high_kw < 145 and not station.incidents


def test_a_battery_that_is_not_marked_as_forming_is_no_reason_to_stop_a_neighbours_set():
    main = {"town": town(50.0), "pv": pv(200.0, 150.0), "battery": battery(300.0, forms=False)}
    station = Station(main=main, far={"town": town(50.0), "set": genset(150.0, running=True)})
    station.run(900)
    assert station.on_line("far/set") and not station.incidents
