"""Pumps, turbines and electrolysers, which drop their power at once but raise it slowly, in an off-grid station."""

import pytest
from pytest import approx

from tests.control.realtime.power_management.rig import Station, battery, genset, pv, town
from tests.control.rig import GRID, PV, TOWN, Bench


def pumped_hydro(rated_kw, soc=0.5, **keys):
    return {"kind": "pumped_hydro", "rated_kw": rated_kw, "capacity_kwh": 20 * rated_kw, "initial_soc": soc} | keys


def pumping_station(**keys):
    assets = {"town": town(100.0), "pv": pv(400.0, 330.0), "hydro": pumped_hydro(300.0)}
    station = Station(isle=assets | {"battery": battery(200.0, soc=0.9), "set": genset(150.0)}, **keys)
    station.run(300)
    return station


def test_a_pump_takes_the_surplus_that_curtailment_hides_and_holds_it_steadily():
    station = pumping_station()
    low_kw, high_kw = station.span_kw("hydro", 60)
    assert (low_kw, high_kw) == approx((-230, -230), abs=12) and not station.incidents


def test_a_pump_drops_off_under_a_cloud_before_any_load_is_lost():
    station = pumping_station()
    station.scale("pv", 0.35)
    station.run(60)
    assert station.kw("hydro") > -200 and station.kw("town") == approx(-100, abs=1) and not station.incidents


@pytest.mark.parametrize("late_s", [{}, {"hydro": 10}, {"set": 10}])
def test_a_turbine_takes_a_load_step_beside_a_set_however_late_either_is_read(late_s):
    assets = {"town": town(120.0), "hydro": pumped_hydro(300.0, 0.9, inflow_kw=300.0)}
    station = Station(isle=assets | {"set": genset(150.0, running=True)}, late_s=late_s)
    station.run(150)
    station.scale("town", 1.4)
    station.run(150)
    low_kw, high_kw = station.span_kw("set", 60)
    assert high_kw - low_kw < 10 and high_kw < 100 and not station.incidents


def test_a_turbine_with_a_minimum_starts_to_relieve_an_overloaded_set():
    turbine = pumped_hydro(300.0, 0.9, inflow_kw=300.0, min_discharge_kw=100.0)
    station = Station(isle={"town": town(120.0), "hydro": turbine, "set": genset(150.0, running=True)})
    station.run(150)
    station.scale("town", 1.3)
    station.run(150)
    assert station.kw("hydro") >= 100 and not station.incidents


def test_a_dump_load_that_is_read_late_settles():
    heater = {"kind": "dump_load", "rated_kw": 300.0, "value_per_kwh": 0.05}
    assets = {"town": town(80.0), "pv": pv(400.0, 250.0), "heater": heater, "set": genset(150.0, running=True)}
    station = Station(isle=assets, late_s={"heater": 10})
    station.run(400)
    low_kw, high_kw = station.span_kw("set", 60)
    spare_kw = 1.1 * 150 - 1.1 * 80 + 0.3 * station.kw("pv")  # what the set could carry until the heater has dropped
    assert high_kw - low_kw < 10 and abs(station.kw("heater") + spare_kw) < 3 and not station.incidents


def test_a_standby_draw_is_not_taken_for_disobeying_a_limit():
    dark = pv(100.0, 0.0) | {"standby_kw": 8.0}
    station = Station(isle={"town": town(30.0), "pv": dark, "set": genset(150.0, running=True)})
    station.run(200)
    assert station.kw("pv") == approx(-8) and not [alarm for alarm in station.alarms("isle") if "pv" in alarm]


def test_a_simulation_does_not_leap_while_an_electrolyser_is_on_its_way_up():
    store = {"kind": "hydrogen", "rated_kw": 100.0, "capacity_kwh": 5000.0}
    grid = GRID | {"max_export_kw": 0.0, "sell_price": 0.0}
    bench = Bench({"town": TOWN, "pv": PV, "store": store}, grid=grid, replan_on_drift=False).begin()
    bench.values["pv"] |= {"available_kw": 180.0, "power_kw": 180.0}
    leaps_s = [bench.cycle(5).controller.quiet_for_s for _ in range(30) if bench.kw("store") > -78]
    assert leaps_s and max(leaps_s[:-1], default=0) <= 5 and bench.kw("store") == approx(-80, abs=2)
