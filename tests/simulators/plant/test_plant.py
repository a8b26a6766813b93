"""Every expected figure here is worked out from the ratings, not taken from a run."""

import math
from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from gateways.device import RELEASE, Command
from skerry.errors import InputError
from tests.simulators.plants import BATTERY, GRID, MIDNIGHT, PV, TOWN, build, diesel, line

HOUR = 3600


def power_kw(plant, asset, node="a"):
    return plant.read(node, asset)["power_kw"]


def test_stored_energy_follows_the_efficiencies(tmp_path):
    plant = build(tmp_path, GRID, a=BATTERY)
    plant.command("a", "battery", Command(power_kw=-100))
    plant.advance(HOUR)
    plant.command("a", "battery", Command(power_kw=80))
    plant.advance(1)  # each order takes a second
    assert plant.read("a", "battery")["soc"] == approx(0.5 + 90 / 400)
    plant.advance(HOUR)
    assert plant.read("a", "battery")["soc"] == approx(0.5 + 90 / 400 - 100 / 400)
    assert plant.grid.cost == approx(100 * 2.0 - 80 * 0.5)


def test_battery_keeps_to_its_rating_and_stops_when_empty(tmp_path):
    plant = build(tmp_path, GRID, a=BATTERY)
    plant.command("a", "battery", Command(power_kw=900, reactive_kvar=-900))
    plant.advance(1)
    assert (power_kw(plant, "battery"), plant.read("a", "battery")["reactive_kvar"]) == (120, -60)
    plant.advance(5 * HOUR)
    assert plant.totals("a", "battery").fed_kwh == approx(200 * 0.8)
    assert power_kw(plant, "battery") == approx(0, abs=1e-6)


def test_reactive_power_gives_way_to_the_kva_rating(tmp_path):
    plant = build(tmp_path, GRID, a=BATTERY.replace("rated_kw", "rated_kva = 130.0, rated_kw"))
    plant.command("a", "battery", Command(power_kw=120, reactive_kvar=60))
    plant.advance(1)
    assert plant.read("a", "battery")["reactive_kvar"] == approx(50)


def test_command_lapses_unless_it_is_repeated(tmp_path):
    plant = build(tmp_path, GRID, a=BATTERY, revert_s=60)
    for _ in range(2):
        plant.command("a", "battery", Command(power_kw=36))
        plant.advance(40)
    plant.advance(HOUR)
    assert plant.totals("a", "battery").fed_kwh == approx(36 * 100 / HOUR)
    assert power_kw(plant, "battery") == 0


def test_limits_curtail_and_shed_until_released(tmp_path):
    plant = build(tmp_path, GRID, a=TOWN + PV)
    plant.command("a", "pv", Command(power_kw=40))
    plant.command("a", "town", Command(power_kw=-70))
    plant.advance(HOUR)
    assert plant.totals("a", "pv").curtailed_kwh == approx(110 * (HOUR - 2) / HOUR)
    assert (plant.totals("a", "town").unserved_kwh, plant.totals("a", "town").cost) == approx((30, 300))
    assert (plant.read("a", "town")["demand_kw"], plant.meter("a")["power_kw"]) == approx((100, 30))
    plant.command("a", "pv", RELEASE)
    plant.advance(2)
    assert plant.meter("a")["power_kw"] == approx(-80)


def test_engine_starts_only_when_told_and_after_its_delay(tmp_path):
    plant = build(tmp_path, GRID, a=diesel("start_cost = 7.0"))
    plant.command("a", "diesel", Command(power_kw=120))
    plant.advance(100)
    plant.command("a", "diesel", Command(running=True))
    plant.advance(44)
    assert not plant.read("a", "diesel")["breaker_closed"]
    plant.advance(HOUR - 44)
    energy_kwh = 120 * (HOUR - 45 - 30 / 2) / HOUR  # 45 s to start, then 30 s to full load
    totals = plant.totals("a", "diesel")
    assert (totals.starts, totals.fed_kwh, totals.cost) == approx((1, energy_kwh, 7 + energy_kwh))


def test_engine_moves_no_faster_than_its_ramp_allows(tmp_path):
    plant = build(tmp_path, GRID, a=diesel("ramp_kw_per_hour = 30.0, initial_kw = 10.0"))
    plant.command("a", "diesel", Command(power_kw=120))
    plant.advance(60)
    assert power_kw(plant, "diesel") == approx(40.5)
    plant.advance(HOUR)
    assert power_kw(plant, "diesel") == approx(70.5)


def test_tripped_engine_needs_a_reset_and_a_new_start(tmp_path):
    plant = build(tmp_path, GRID, a=diesel("initial_kw = 50.0"))
    plant.trip("a", "diesel")
    plant.command("a", "diesel", Command(running=True, power_kw=50))
    plant.advance(60)
    assert plant.read("a", "diesel")["tripped"]
    plant.trip("a", "diesel", False)
    plant.advance(60)
    assert power_kw(plant, "diesel") == 0
    plant.command("a", "diesel", Command(running=True))
    plant.advance(75)
    assert power_kw(plant, "diesel") == approx(50)


def test_fuel_follows_the_datasheet(tmp_path):
    fuel = "fuel = { price_per_unit = 2.0, consumption_curve = [[0.25, 10.0], [1.0, 34.0]] }"
    plant = build(tmp_path, GRID, a=diesel(f"initial_kw = 75.0, {fuel}"))
    plant.advance(2 * HOUR)
    totals = plant.totals("a", "diesel")
    assert (totals.fuel, totals.co2_kg, totals.cost) == approx((44, 44 * 2.68, 44 * 2 + 150))


def test_flexible_load_takes_its_energy_within_each_window(tmp_path):
    ice = 'ice = { kind = "flexible_load", rated_kw = 40.0, energy_kwh = 100.0, '
    ice += 'window = { from = "22:00", to = "04:30" } }'
    plant = build(tmp_path, GRID, a=ice, start=MIDNIGHT + timedelta(hours=12))
    plant.advance(9 * HOUR)
    assert plant.totals("a", "ice").drawn_kwh == 0
    plant.advance(15 * HOUR)
    assert plant.totals("a", "ice").drawn_kwh == approx(100)
    plant.command("a", "ice", Command(power_kw=-10))
    plant.advance(24 * HOUR)
    assert plant.totals("a", "ice").unserved_kwh == approx(100 - 6.5 * 10)


def test_vessel_splits_power_as_ordered_and_gives_none_at_sea(tmp_path):
    vessel = (
        'ship = { kind = "vessel", rated_kw = 50.0, capacity_kwh = 100.0, discharge_efficiency = 1.0, '
        'berthed = [{ from = "00:00", to = "01:00" }], '
        "hydrogen = { rated_kw = 40.0, capacity_kwh = 1000.0, discharge_efficiency = 0.5 } }"
    )
    plant = build(tmp_path, GRID, a=vessel)
    plant.command("a", "ship", Command(power_kw=40, store_kw={"battery": 10, "hydrogen": 30}))
    plant.advance(3 * HOUR)
    values = plant.read("a", "ship")
    assert (values["soc_battery"], values["soc_hydrogen"]) == approx((0.4, 0.44), abs=1e-4)
    assert (values["berthed"], values["power_kw"]) == (False, 0)


def test_cable_flows_carry_their_losses(tmp_path):
    plant = build(tmp_path, GRID + line("a", "b", 40.0), a=PV, b=TOWN)
    voltage_pu = (1 + math.sqrt(1 - 4 * 0.04)) / 2  # v = 1 - r p / v, with r p = 40 ohm x 100 kW / (10 kV)^2
    assert plant.meter("b")["power_kw"] == approx(100)
    assert plant.meter("b")["voltage_v"] == approx(10_000 * voltage_pu)
    assert plant.meter("a", "b")["power_kw"] == approx(-100 / voltage_pu)
    assert plant.meter("a")["power_kw"] == approx(100 / voltage_pu - 150)


def test_off_grid_the_former_takes_up_load_and_losses_whatever_its_setpoint(tmp_path):
    plant = build(tmp_path, line("a", "b", 40.0), a=BATTERY, b=TOWN)
    plant.command("a", "battery", Command(power_kw=-5))
    assert power_kw(plant, "battery") == approx(200 / (1 + math.sqrt(0.84)))
    assert plant.meter("a")["power_kw"] == 0


def test_tripped_cable_leaves_an_island_dark_until_an_engine_starts(tmp_path):
    plant = build(tmp_path, GRID + line("a", "b"), a=TOWN, b=TOWN + diesel())
    plant.open_line("b")
    plant.advance(360)
    assert [plant.meter("b")[name] for name in ("breaker_closed", "frequency_hz", "power_kw")] == [False, 0, 0]
    assert plant.meter("a")["power_kw"] == approx(100)
    plant.command("b", "diesel", Command(running=True))
    plant.advance(360)
    assert power_kw(plant, "diesel", "b") == approx(100)
    assert plant.totals("b", "town").unserved_kwh == approx(
        100 * (360 + 45 + 10 * (0.8 + 0.6 + 0.4 + 0.2)) / HOUR, 1e-3
    )
    plant.open_line("b", False)
    plant.command("b", "diesel", Command(running=False))
    plant.advance(15)
    assert plant.meter("b")["power_kw"] == approx(100)


def test_load_beyond_what_the_cable_can_carry_is_a_blackout(tmp_path):
    plant = build(tmp_path, GRID + line("a", "b", 40.0), b=TOWN)
    plant.disturb("b", "town", factor=50)
    assert plant.read("b", "town")["voltage_v"] == 0


def test_result_does_not_depend_on_how_time_is_cut(tmp_path):
    load = f'town = {{ kind = "load", power_kw = {{ daily = {[20.0 + 3 * hour for hour in range(24)]} }} }}\n'
    ends = []
    for seconds in (7200, 7.5):
        plant = build(tmp_path, "", a=load + BATTERY + diesel("min_kw = 5.0"))
        plant.command("a", "diesel", Command(running=True, power_kw=15))
        for _ in range(round(7200 / seconds)):
            plant.advance(seconds)
        ends.append((plant.read("a", "battery")["soc"], plant.totals("a", "diesel").fed_kwh))
    assert ends[0] == approx(ends[1], rel=1e-3)


def test_day_with_a_clock_change_has_all_its_hours(tmp_path):
    load = f'town = {{ kind = "load", power_kw = {{ daily = {[float(hour == 1) for hour in range(24)]} }} }}'
    plant = build(
        tmp_path, GRID, a=load, head='timezone = "Europe/London"', start=datetime(2025, 10, 25, 23, tzinfo=UTC)
    )
    plant.advance(25 * HOUR)
    assert plant.totals("a", "town").drawn_kwh == approx(2)  # 01:00 comes twice


def test_series_must_cover_the_first_day_and_then_repeats(tmp_path):
    (tmp_path / "islands").mkdir()
    rows = "".join(f"2025-06-17T{hour:02}:00+00:00,{hour}\n" for hour in range(24))
    (tmp_path / "islands" / "load.csv").write_text(f"time,kw\n{rows}")
    load = 'town = { kind = "load", power_kw = { file = "load.csv", column = "kw" } }'
    plant = build(tmp_path, GRID, a=load)
    plant.advance(72 * HOUR)
    assert plant.totals("a", "town").drawn_kwh == approx(3 * sum(range(24)))
    with pytest.raises(InputError, match=r"assets\.town\.power_kw"):
        build(tmp_path, GRID, a=load, start=MIDNIGHT - timedelta(days=1))


def test_meters_either_side_of_a_transformer_show_their_own_level_and_all_its_losses_between_them(tmp_path):
    transformer = (
        '[[transformers]]\nfrom = "a"\nto = "b"\nfrom_kv = 10\nto_kv = 0.4\nrated_kva = 200\nimpedance_percent = 4\n'
        "load_loss_kw = 2\nno_load_loss_kw = 0.6\n"
    )
    plant = build(tmp_path, GRID + transformer, b=TOWN)
    high, low = plant.meter("a", "b"), plant.meter("b")
    assert (high["voltage_v"], low["voltage_v"]) == approx((10_000, 397.9), abs=0.1)
    assert (high["power_kw"], low["power_kw"]) == approx((-101.105, 100), abs=0.005)
    assert (high["current_a"], low["current_a"]) == approx((5.84, 145.1), rel=1e-3)
    assert plant.read("b", "town")["voltage_v"] == low["voltage_v"]
    plant.open_line("b")
    assert plant.meter("a")["power_kw"] == 0
