"""The invariants on supply, on one small station whose fate can be reckoned by hand."""

from collections import Counter
from datetime import UTC, datetime
from functools import partial

import pytest

from gateways.device import Capabilities
from simulators.plant import Defects, Plant
from simulators.trials.clusters import folder_of
from simulators.trials.invariants import Violation
from simulators.trials.pace import leap_s
from simulators.trials.supply import SupplyRules
from simulators.trials.trial import STATION_SETTINGS
from simulators.trials.world import World, sites_of
from tests.simulators.trials import mutants

NOON = datetime(2025, 6, 17, 12, tzinfo=UTC)
SET = {"kind": "diesel", "rated_kw": 130.0, "min_kw": 30.0, "cost_per_kwh": 0.3, "running_cost_per_hour": 5.0}
ASSETS = {"town": {"kind": "load", "power_kw": 100.0}, "one": SET | {"initial_running": True}, "two": SET}


def judged(change, assets=ASSETS):
    """Makes the change after a minute, and runs for five more. Returns what was excused, and the plant."""
    folder = folder_of(
        {"name": "test", "network": {"root": "a", "voltage_kv": 0.4}, "timezone": "UTC"}, [], {"a": {"assets": assets}}
    )
    plant, seen = Plant(folder, NOON, soft_edges=False), Counter()
    world = World(folder, NOON, sites_of(folder, STATION_SETTINGS), plant=plant, pace=leap_s)
    world.stations["a"].capabilities["town"] = Capabilities()
    SupplyRules(world, seen)
    world.events.at(60.5, partial(world.change, partial(change, plant)))
    world.run(360)
    return seen, plant


def trip(plant):
    plant.impair("a", "one", Defects(tripped=True))


def step_to(factor):
    return lambda plant: plant.disturb("a", "town", factor)


def test_a_step_within_the_running_set_needs_no_excuse():
    seen, plant = judged(step_to(1.25))
    assert (seen, plant.incidents) == ({}, []) and plant.read("a", "two")["breaker_closed"]


def test_shedding_after_a_step_beyond_the_running_set_is_excused_and_counted():
    seen, plant = judged(step_to(1.5))
    assert seen == {"excused shedding: the shock was beyond the running plant": 1}
    assert plant.read("a", "town")["power_kw"] == pytest.approx(-150)


def test_the_loss_of_the_only_running_set_is_excused_and_counted():
    seen, plant = judged(trip)
    assert seen == {"excused blackout: the shock was beyond the running plant": 1}
    assert plant.read("a", "town")["power_kw"] == pytest.approx(-100)


def test_a_station_with_no_set_left_may_stay_dark():
    seen, plant = judged(trip, {name: ASSETS[name] for name in ("town", "one")})
    assert seen == {"excused blackout: no plant was left to start": 1}
    assert plant.read("a", "town")["frequency_hz"] == 0


@pytest.mark.parametrize(
    ("mutate", "change", "message"),
    [
        (mutants.every_engine_forced_off, step_to(1.0), "supply: a: blackout"),
        (mutants.no_black_start, trip, "restoration: a: dark for more than 69 s"),
        (mutants.no_reserve_is_held, step_to(1.25), "reserve: a: short of reserve for more than 69 s"),
    ],
)
def test_what_a_controller_could_have_avoided_is_a_violation(monkeypatch, mutate, change, message):
    mutate(monkeypatch)
    with pytest.raises(Violation, match=message):
        judged(change)
