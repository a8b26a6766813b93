import pytest

from tests.control.realtime.power_management.rig import START_S, Station, battery, genset, pv, town
from tests.control.rig import Bench

ZEROS = dict.fromkeys(["power_kw", "frequency_hz", "voltage_v", "phase_voltage_v"], 0.0)


def two_sets(load_kw=100.0, **options):
    isle = {"town": town(load_kw), "one": genset(150.0, running=True), "two": genset(150.0)}
    station = Station(isle=isle, sharing=True, **options)
    station.run(30)
    return station


def grow(station, factor):
    for step in range(1, 11):
        station.scale("town", 1 + (factor - 1) * step / 10)
        station.run(60)


@pytest.mark.parametrize("seconds", [1, 60])
def test_zeros_from_the_towns_meter_do_not_black_out_a_healthy_island(seconds):
    station = Station(isle={"town": town(300.0), "pv": pv(300.0, 200.0), "set": genset(160.0, running=True)})
    station.run(60)
    station.misread("town", **ZEROS)
    station.run(seconds)
    assert {"dead_bus", "no_supply:town"} & station.alarms().keys()
    station.misread("town")
    station.run(60)
    assert station.kw("pv") == 200 and not station.incidents and not station.alarms().keys() - {"reserve"}


def test_a_renewable_whose_values_have_frozen_does_not_prove_a_dead_bus_live():
    isle = {"town": town(100.0), "pv": pv(200.0, 150.0), "battery": battery(300.0), "set": genset(150.0)}
    station = Station(isle=isle, metered=False, unwired=["tripped", "running"])
    station.run(60)
    station.misread("pv", **station.plant.read("isle", "pv"))
    station.impair("battery", shut_down=True)
    station.run(2)
    assert "dead_bus" in station.alarms() and station.run(START_S + 2, until=lambda: station.lit)


def test_where_the_towns_meter_shows_more_than_the_sets_the_reserve_is_held_for_that():
    station = two_sets()
    station.misread("one", power_kw=100.0)
    grow(station, 1.9)
    assert station.on_line("two") and not station.incidents


def test_where_the_load_can_no_longer_be_measured_another_set_starts():
    station = two_sets(110.0, metered=False)
    station.change(lambda: station.stations["isle"].unread.add(("one", "power_kw")))
    station.run(START_S + 15)
    assert station.on_line("two") and "silent:one" in station.alarms()


def test_a_frequency_that_stays_low_starts_a_set_whatever_the_ratings_say():
    station = two_sets(120.0)
    station.impair("one", derating=0.7)
    assert station.run(START_S + 10, until=lambda: station.on_line("two"))
    station.run(300)
    assert station.kw("town") == -120


def test_a_renewable_that_has_gone_silent_still_has_its_reserve():
    isle = {"town": town(200.0), "pv": pv(200.0, 130.0), "large": genset(250.0, running=True), "small": genset(100.0)}
    station = Station(isle=isle, sharing=True)
    station.run(60)
    station.change(lambda: station.stations["isle"].dead.add("pv"))
    station.run(600)
    station.scale("pv", 0.35)
    station.run(60)
    assert not station.incidents


def test_a_frequency_far_from_the_files_is_an_alarm_and_curtails_nothing():
    station = Station(isle={"town": town(200.0), "pv": pv(200.0, 100.0), "set": genset(250.0, running=True)})
    station.stations["isle"].unwired |= {("pv", "frequency_hz"), ("set", "frequency_hz")}
    station.misread("town", frequency_hz=60.0)
    station.run(60)
    assert station.kw("pv") == 100 and "frequency" in station.alarms()


def beside(load_kw, others, **options):
    isle = {"town": town(load_kw), "one": genset(200.0, running=True), "two": genset(200.0)}
    station = Station(isle=isle | others, **options)
    station.run(40)
    return station


@pytest.mark.parametrize("power_kw", [0.0, -170.0])
def test_a_set_that_reads_no_load_is_not_overloaded_by_a_battery(power_kw):
    station = beside(170.0, {"battery": battery(200.0, 0.3, forms=False)})
    station.misread("one", power_kw=power_kw)
    assert station.span_kw("one", 40)[1] < 200 and station.alarms()["misread"].message.startswith("one reads no load")
    station.misread("one")
    station.run(5)
    assert not station.incidents and not station.alarms()


def test_with_no_meter_on_the_town_either_it_costs_one_stage_of_shedding():
    station = beside(170.0, {"battery": battery(200.0, 0.3, forms=False)}, metered=False)
    station.misread("one", power_kw=0.0)
    station.run(60)
    assert station.incidents in ([], ["shedding"]) and "misread" in station.alarms()


@pytest.mark.parametrize(
    "device, power_kw, others",
    [
        ("one", 330.0, {"battery": battery(200.0, forms=False)}),
        ("town", -350.0, {"battery": battery(200.0, forms=False)}),
        ("one", 330.0, {"pv": pv(300.0, 260.0)}),
    ],
)
def test_a_power_that_reads_too_high_does_not_motor_the_set_until_it_trips(device, power_kw, others):
    station = beside(100.0, others)
    station.misread(device, power_kw=power_kw)
    station.run(25)
    assert station.span_kw("one", 20)[0] > -10 and "misread" in station.alarms()
    station.misread(device)
    station.run(20)
    assert not station.incidents and "misread" not in station.alarms()


def test_a_cut_for_a_high_frequency_does_not_outlast_a_spell_on_the_grid():
    one = genset(200.0, running=True, grid_forming=True)
    bench = Bench({"town": town(350.0), "one": one, "pv": pv(300.0, 260.0)}, meter=True).begin()
    bench.stuck = {"one"}
    bench.values["one"] |= {"running": True, "power_kw": 90.0}

    def run(seconds, frequency_hz, *, on_grid):
        bench.on_grid = on_grid
        for values in bench.values.values():
            values["frequency_hz"] = frequency_hz
        bench.cycle(times=seconds)

    run(30, 52.0, on_grid=False)
    assert bench.kw("pv") == 0 and "misread" in bench.alarms
    run(60, 50.0, on_grid=True)
    run(2, 50.0, on_grid=False)
    assert bench.kw("pv") >= 260 and "misread" not in bench.alarms


@pytest.mark.parametrize("others", [{}, {"battery": battery(150.0, 0.4, forms=False)}])
def test_a_high_frequency_that_every_device_shows_late_does_not_overload_the_set(others):
    isle = {"town": town(400.0), "one": genset(200.0, running=True), "pv": pv(500.0, 450.0)} | others
    station = Station(isle=isle, late_s=dict.fromkeys(isle, 10.0))
    assert station.span_kw("one", 180)[1] <= 201 and not station.incidents
    assert station.kw("pv") > 300
