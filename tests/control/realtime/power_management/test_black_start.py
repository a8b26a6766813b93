import pytest

from edge_runtime.control.operator.orders import Hold, OutOfService, Shadow
from gateways.device import Command
from tests.control.realtime.power_management.rig import START_S, Station, battery, genset, pv, town


def battery_and_far_set(**options):
    main = {"town": town(60.0), "battery": battery(300.0)}
    station = Station(main=main, far={"town": town(60.0), "pv": pv(200.0, 150.0), "set": genset(250.0)}, **options)
    station.run(30)
    assert station.lit and not station.starts("far/set")
    return station


def test_when_the_forming_battery_trips_the_only_set_starts_on_the_next_island():
    station = battery_and_far_set()
    station.impair("battery", tripped=True)
    station.run(2)
    for node in ("main", "far"):
        assert station.alarms(node)["dead_bus"].severity == "critical"
        assert station.status(node).supply.bus == "dead"
        assert not any("served" in asset.reason for asset in station.status(node).assets.values())
    assert station.run(START_S + 5, until=lambda: station.lit)
    station.run(120)
    assert station.incidents == ["blackout", "restored"] and station.kw("town") == -60
    assert "dead_bus" not in station.alarms("main") | station.alarms("far")


def test_an_island_starts_from_black_though_it_cannot_hear_its_neighbour():
    station = battery_and_far_set()
    station.broker_down(600)
    station.impair("battery", tripped=True)
    assert station.run(START_S + 10, until=lambda: station.lit)


def test_a_forming_inverter_that_stops_with_no_flag_is_alarmed_and_replaced():
    isle = {"town": town(100.0), "pv": pv(200.0, 150.0), "battery": battery(300.0), "set": genset(200.0)}
    station = Station(isle=isle, unwired=["tripped"])
    station.run(30)
    station.impair("battery", shut_down=True)
    station.run(2)
    assert {"dead_bus", "tripped:battery"} <= station.alarms().keys()
    assert station.run(START_S + 2, until=lambda: station.lit)
    station.run(900)
    assert station.incidents == ["blackout", "restored"] and station.on_line("set")


@pytest.mark.parametrize("unwired", [["tripped"], ["tripped", "breaker_closed"]])
def test_a_set_that_shuts_down_with_no_flag_has_tripped_and_the_next_starts(unwired):
    isle = {"town": town(100.0), "one": genset(150.0, running=True), "two": genset(200.0)}
    station = Station(isle=isle, sharing=True, unwired=unwired)
    station.run(30)
    station.impair("one", shut_down=True)
    assert station.run(START_S + 3, until=lambda: station.on_line("two"))
    assert "stopped without being told to" in station.alarms()["tripped:one"].message


def test_when_a_start_from_black_fails_the_next_set_is_tried():
    isle = {"town": town(100.0), "one": genset(150.0, running=True), "two": genset(150.0), "three": genset(300.0)}
    station = Station(isle=isle, sharing=True, unwired=["tripped"])
    station.run(30)
    station.impair("two", late_start_s=float("inf"))
    station.impair("one", shut_down=True)
    assert station.run(START_S + 25, until=lambda: station.lit)
    assert station.starts("two") == 1 and station.on_line("three")


def test_a_start_is_not_cancelled_by_the_pauses_between_its_cranks():
    station = Station(isle={"town": town(100.0), "set": genset(150.0)}, sharing=True)
    station.impair("set", late_start_s=20.0)
    assert station.run(START_S + 25, until=lambda: station.lit)
    assert station.starts("set") == 1


@pytest.mark.parametrize(
    "order", [OutOfService(asset="two", minutes=60), Hold(asset="two", power_kw=0.0, minutes=60), Shadow(minutes=60)]
)
def test_no_set_starts_from_black_against_an_order_to_stand_still(order):
    station = Station(isle={"town": town(100.0), "one": genset(150.0, running=True), "two": genset(200.0)})
    station.run(30)
    station.order(order)
    station.run(5)
    station.impair("one", tripped=True)
    station.run(300)
    assert not station.starts("two") and "dead_bus" in station.alarms()


def test_a_plant_that_cannot_be_read_is_a_critical_alarm():
    station = Station(isle={"town": town(100.0), "set": genset(150.0, running=True)})
    station.run(30)
    station.change(lambda: station.stations["isle"].dead.update(["town", "set"]))
    station.run(15)
    status = station.status()
    assert station.alarms()["unreadable"].severity == "critical" and not status.supply.readable
    assert not any("served" in asset.reason for asset in status.assets.values())


def test_a_set_that_once_ignored_a_stop_is_still_started_from_black():
    isle = {"town": town(100.0), "battery": battery(300.0, 0.8, hours=4.0), "set": genset(150.0, running=True)}
    station = Station(isle=isle, sharing=True, clock=False)
    station.stations["isle"].deaf.add("set")
    assert station.run(1200, until=lambda: "not_following:set" in station.alarms())
    station.change(lambda: station.plant.command("isle", "set", Command(running=False)))
    station.stations["isle"].deaf.clear()
    station.run(200)
    station.impair("battery", tripped=True)
    assert station.run(START_S + 15, until=lambda: station.lit)


def test_a_restart_does_not_forget_that_the_inverter_stopped():
    isle = {"town": town(100.0), "battery": battery(300.0, 0.85), "set": genset(150.0)}
    station = Station(isle=isle, sharing=True, unwired=["tripped", "running"], clock=False)
    station.run(30)
    station.impair("battery", shut_down=True)
    station.run(200)
    station.change(station.stations["isle"].boot)
    station.run(600)
    assert station.incidents == ["blackout", "restored"]


def test_with_no_plan_a_flexible_load_comes_back_after_a_blackout():
    pump = {"kind": "flexible_load", "rated_kw": 30.0, "energy_kwh": 180.0, "window": {"from": "08:00", "to": "20:00"}}
    isle = {"town": town(100.0), "pump": pump, "one": genset(200.0, running=True), "two": genset(200.0)}
    station = Station(isle=isle, sharing=True, clock=False)
    station.run(30)
    station.impair("one", tripped=True)
    station.run(300)
    assert station.kw("pump") < -10
