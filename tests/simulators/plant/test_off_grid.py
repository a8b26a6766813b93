"""Governors, sequences and relays. Every expected figure is worked out from the ratings and the settings."""

import math

import pytest
from pytest import approx

from gateways.device import Command
from simulators.plant import Defects, Plant
from tests.simulators.plants import BATTERY, GRID, MIDNIGHT, PV, TOWN, build, diesel, line

ON = "initial_running = true"
BIG = 'big = { kind = "diesel", rated_kw = 240.0, cost_per_kwh = 1.0, initial_running = true }\n'


def shown(plant, asset, *names):
    values = plant.read("a", asset)
    return [values[name] for name in names]


def powers_kw(plant, *assets):
    return [plant.read("a", asset)["power_kw"] for asset in assets]


def story(plant):
    return [(round((one.time - MIDNIGHT).total_seconds(), 1), one.kind) for one in plant.incidents]


def test_sets_with_no_setpoint_share_by_rating_at_the_nominal_frequency(tmp_path):
    plant = build(tmp_path, "", a=TOWN + BIG + diesel(ON))
    assert powers_kw(plant, "big", "diesel") == approx([200 / 3, 100 / 3])
    assert shown(plant, "town", "frequency_hz") == [50]


def test_a_set_with_a_setpoint_leaves_it_along_its_droop_once_the_other_is_full(tmp_path):
    plant = build(tmp_path, "", a=TOWN + BIG + diesel(ON))
    plant.command("a", "big", Command(power_kw=30))
    plant.advance(60)
    assert powers_kw(plant, "big", "diesel") == approx([30, 70])
    plant.disturb("a", "town", add_kw=110)
    assert powers_kw(plant, "big", "diesel") == approx([90, 120])
    assert shown(plant, "town", "frequency_hz") == approx([50 * (1 - 0.04 * 60 / 240)])


def test_a_set_goes_through_its_start_and_stop_sequence(tmp_path):
    plant = build(tmp_path, "", a=TOWN + BIG + diesel("start_time_s = 100.0"))
    seen = []
    for running, waits_s in ((None, [1]), (True, [1, 98, 1]), (False, [7.5, 7.5, 119, 1])):
        plant.command("a", "diesel", Command(running=running))
        for seconds in waits_s:
            plant.advance(seconds)
            seen.append(shown(plant, "diesel", "running", "breaker_closed", "frequency_hz"))
    stopped, cranking, idling, on_line = [False, False, 0], [True, False, 0], [True, False, 50], [True, True, 50]
    assert seen == [stopped, cranking, idling, on_line, on_line, idling, idling, stopped]


def test_a_set_burns_fuel_while_it_starts_and_cools(tmp_path):
    plant = build(
        tmp_path, GRID, a=diesel("fuel = { price_per_unit = 1.0, consumption_curve = [[0, 6.0], [1, 30.0]] }")
    )
    plant.command("a", "diesel", Command(running=True, power_kw=0))
    plant.advance(100)
    plant.command("a", "diesel", Command(running=False))
    plant.advance(3600)
    assert plant.totals("a", "diesel").fuel == approx(6 * (100 + 15 + 120) / 3600)


def test_running_flickers_while_a_set_fails_to_fire_and_then_it_locks_out(tmp_path):
    plant = build(tmp_path, GRID, a=diesel())
    plant.impair("a", "diesel", Defects(late_start_s=math.inf))
    seen = []
    for _ in range(8):
        plant.command("a", "diesel", Command(running=True))
        seen.append(shown(plant, "diesel", "running", "tripped"))
        plant.advance(5)
    assert seen == [[True, False], [False, False]] * 3 + [[False, True]] * 2


def test_a_set_in_manual_takes_no_command(tmp_path):
    plant = build(tmp_path, "", a=TOWN + diesel(ON))
    plant.impair("a", "diesel", Defects(manual=True))
    plant.command("a", "diesel", Command(running=False))
    plant.advance(600)
    assert shown(plant, "diesel", "power_kw", "remote") == [approx(100), False]


def test_stopping_the_only_set_puts_the_lights_out_when_its_breaker_opens(tmp_path):
    plant = build(tmp_path, "", a=TOWN + diesel(ON))
    plant.command("a", "diesel", Command(running=False))
    plant.advance(3600)
    assert story(plant) == [(15, "blackout")]
    assert plant.totals("a", "town").unserved_kwh == approx(100 * 3585 / 3600)


@pytest.mark.parametrize(("demand_kw", "after_s"), [(126, 60), (138, 5), (168, 2)])
def test_relays_shed_a_stage_the_sooner_the_greater_the_overload(tmp_path, demand_kw, after_s):
    plant = build(tmp_path, "", a=TOWN + diesel(ON))
    plant.disturb("a", "town", add_kw=demand_kw - 100)
    assert powers_kw(plant, "diesel") == approx([demand_kw]) and shown(plant, "town", "frequency_hz") < [50]
    plant.advance(after_s + 1)
    assert story(plant) == [(after_s, "shedding")]
    assert powers_kw(plant, "town") == approx([-0.8 * demand_kw])


def test_shed_feeders_close_again_only_as_there_is_room(tmp_path):
    plant = build(tmp_path, "", a=TOWN + diesel(ON))
    plant.disturb("a", "town", add_kw=38)
    plant.advance(1000)
    assert powers_kw(plant, "town") == approx([-0.85 * 138])
    plant.disturb("a", "town")
    plant.advance(1000)
    assert story(plant) == [(5, "shedding"), (1000.1, "restored")]


def test_a_gross_overload_trips_the_sets_until_they_are_reset_and_started(tmp_path):
    plant = build(tmp_path, "", a=TOWN + diesel(ON))
    plant.disturb("a", "town", factor=2.1)
    plant.advance(300)
    assert story(plant) == [(0.5, "trip"), (0.5, "blackout")] and shown(plant, "diesel", "tripped") == [True]
    plant.advance(1)
    assert shown(plant, "diesel", "tripped", "running") == [False, False]


def test_a_surplus_motors_a_set_until_its_relay_trips_it(tmp_path):
    plant = build(tmp_path, "", a=TOWN + PV + diesel(ON))
    assert powers_kw(plant, "diesel", "pv") == approx([-50, 150]) and shown(plant, "pv", "frequency_hz") > [50]
    plant.advance(60)
    assert story(plant) == [(10, "trip"), (10, "blackout")]


def test_a_limit_that_comes_in_time_saves_the_set(tmp_path):
    plant = build(tmp_path, "", a=TOWN + PV + diesel(ON))
    plant.advance(7)
    plant.command("a", "pv", Command(power_kw=60))
    plant.advance(1.9)
    assert powers_kw(plant, "pv") == [150]
    plant.advance(3600)
    assert powers_kw(plant, "pv", "diesel") == approx([60, 40]) and not plant.incidents


def test_after_a_black_start_feeders_close_in_stages_and_inverters_wait(tmp_path):
    plant = build(tmp_path, "", a=TOWN + PV + diesel())
    plant.command("a", "pv", Command(power_kw=30))
    plant.command("a", "diesel", Command(running=True))
    plant.advance(60)
    assert powers_kw(plant, "town", "pv") == approx([-40, 0])
    plant.advance(46)
    assert powers_kw(plant, "town", "pv") == approx([-100, 30]) and story(plant) == [(85.1, "restored")]


def test_a_set_that_cannot_form_the_grid_does_not_close_on_a_dead_bus(tmp_path):
    plant = build(tmp_path, "", a=TOWN + diesel("grid_forming = false"))
    plant.command("a", "diesel", Command(running=True))
    plant.advance(3600)
    assert shown(plant, "diesel", "running", "breaker_closed") == [True, False]


def test_a_batterys_limits_narrow_toward_empty_and_full(tmp_path):
    for soc, limits_kw in ((0.5, [120, 120]), (0.05, [120, 90]), (0.0, [120, 0]), (0.99, [30, 120])):
        plant = build(tmp_path, GRID, a=BATTERY.replace("rated_kw", f"initial_soc = {soc}, rated_kw"))
        assert shown(plant, "battery", "max_charge_kw", "max_discharge_kw") == limits_kw


def test_a_forming_battery_that_runs_down_sheds_load_and_goes_dark_with_no_energy_from_nowhere(tmp_path):
    plant = build(tmp_path, "", a=TOWN + BATTERY)
    plant.advance(86400)
    assert story(plant)[0] == (approx(0.44 * 400 * 0.8 / 100 * 3600 + 5), "shedding")
    assert story(plant)[-1][1] == "blackout" and shown(plant, "town", "frequency_hz") == [0]
    assert plant.totals("a", "town").drawn_kwh == approx(200 * 0.8, rel=1e-4)


def test_incidents_name_the_area_that_they_struck(tmp_path):
    plant = build(tmp_path, line("a", "b"), a=TOWN + BIG, b=TOWN)
    plant.open_line("b")
    plant.advance(10)
    assert [(one.nodes, one.kind) for one in plant.incidents] == [(("b",), "blackout")]


def test_a_lasting_command_does_not_lapse(tmp_path):
    plant = build(tmp_path, GRID, a=PV, revert_s=60)
    plant.command("a", "pv", Command(power_kw=10, lasting=True))
    plant.advance(3600)
    assert powers_kw(plant, "pv") == [10]


@pytest.mark.parametrize(("fault", "after_s"), [(False, 305), (True, 15)])
def test_relays_wait_out_a_jump_in_a_series_but_not_a_fault(tmp_path, fault, after_s):
    town = TOWN.replace("100.0", f"{{ daily = {[100.0] + [140.0] * 23} }}")
    plant = build(tmp_path, "", a=town + diesel(ON), soft_edges=True)
    plant.advance(3610)
    if fault:
        plant.disturb("a", "town", add_kw=1)
    plant.advance(400)
    assert story(plant)[0] == (3600 + after_s, "shedding")


def test_relays_act_alike_however_time_is_cut_and_a_leap_is_cheap(tmp_path, monkeypatch):
    ends, steps, run = [], [], Plant._run
    monkeypatch.setattr(Plant, "_run", lambda self, seconds: steps.append(seconds) or run(self, seconds))
    for seconds in (0.9, 9000):
        steps.clear()
        plant = build(tmp_path, "", a=TOWN + BATTERY + diesel(ON))
        plant.disturb("a", "town", factor=2)
        for _ in range(round(9000 / seconds)):
            plant.advance(seconds)
        ends.append((story(plant), plant.totals("a", "town").unserved_kwh))
    assert ends[0] == (ends[1][0], approx(ends[1][1])) and ends[0][0]
    assert len(steps) < 30


@pytest.mark.parametrize(("setpoint_kw", "served_kw"), [(None, 116.0), (0.0, 123.25)])
def test_a_feeder_closes_on_the_room_of_a_battery_only_if_it_follows_a_setpoint(tmp_path, setpoint_kw, served_kw):
    folder = build(tmp_path, "", a=TOWN + BATTERY + diesel(ON)).folder
    plant = Plant(folder, MIDNIGHT, formers={}, revert_s=None)
    plant.command("a", "battery", Command(power_kw=setpoint_kw))
    plant.disturb("a", "town", add_kw=45)  # a feeder is 7.25 kW, and with four open the set has 4 kW in hand
    plant.advance(90)
    assert powers_kw(plant, "town") == approx([-served_kw])
