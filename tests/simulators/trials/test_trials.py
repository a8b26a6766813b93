"""The seeded trials, and proof that each of their invariants can fail."""

import os
import subprocess
import sys
from collections import Counter

import pytest

from simulators.trials.__main__ import main
from simulators.trials.trial import is_station, run_trial
from tests.simulators.trials import mutants

SEEDS = 200


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, SEEDS, 50))
def test_the_invariants_hold_on_200_seeds(first):
    verdicts = [run_trial(seed) for seed in range(first, first + 50)]
    assert not {verdict.seed: verdict.violation for verdict in verdicts if verdict.violation}
    seen = sum((verdict.seen for verdict in verdicts), Counter())
    for rung in ("agreed", "held", "alone", "safe"):
        assert seen[f"cycles {rung}"], f"no trial reached the rung {rung}"
    assert seen["stations"] / 2 < seen["stations with no incident"] < seen["stations"]


@pytest.mark.parametrize("seed", ["20", "5"])
def test_a_seed_replays_exactly_in_another_process(capsys, seed):
    status = main(["--replay", seed])
    story = capsys.readouterr().out
    again = subprocess.run(
        [sys.executable, "-m", "simulators.trials", "--replay", seed],
        env=os.environ | {"PYTHONHASHSEED": "12345"},
        capture_output=True,
        text=True,
    )
    assert (again.returncode, again.stdout) == (status, story)
    assert "FAULT" in story and story.endswith("every invariant held\n")


def test_a_trial_with_every_engine_forced_off_fails(monkeypatch, capsys):
    mutants.every_engine_forced_off(monkeypatch)
    assert main(["--replay", "2"]) == 1
    assert "which could have been avoided" in capsys.readouterr().out


@pytest.mark.slow
def test_an_island_with_no_plan_has_one_cycle_to_hear_that_a_far_cable_has_closed(monkeypatch):
    assert not run_trial(1924).violation
    mutants.the_grids_return_is_never_heard(monkeypatch)
    assert run_trial(1924).violation.startswith("at 1005.0 s, plans: c steers with no plan")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [pytest.param(293, id="most are late"), pytest.param(925, id="all are late")])
def test_a_late_frequency_does_not_overrule_a_sets_power(seed):
    assert not run_trial(seed).violation


MUTANTS = [
    (mutants.no_charge_guard, "limits", 0),
    (mutants.errors_shared_beyond_ratings, "limits", 0),
    (mutants.no_grid_former, "limits", 12),
    (mutants.plans_never_expire, "plans", 0),
    (mutants.any_clock_is_trusted, "plans", 0),
    (mutants.plans_changed_after_their_check, "plans", 0),
    (mutants.water_values_cannot_be_worked_out, "planner", 4),
    (mutants.unconfirmed_flows_stand, "mismatch", 48),
    (mutants.holds_never_end, "mismatch", 84),
    (mutants.lost_links_stay_lost, "recovery", 0),
    (mutants.break_before_make, "supply", 61),
    (mutants.no_renewable_cap, "supply", 5),
    (mutants.a_stop_only_releases, "supply", 5),
    (mutants.no_plan_means_no_control, "supply", 53),
    (mutants.no_reserve_is_held, "reserve", 10),
    (mutants.no_start_on_short_reserve, "reserve", 15),
    (mutants.an_unordered_stop_is_no_trip, "reserve", 74),
    (mutants.a_failed_start_is_waited_for, "reserve", 35),
    (mutants.a_stores_limits_are_ignored, "reserve", 29),
    (mutants.a_neighbours_shortage_is_ignored, "reserve", 3),
    (mutants.no_black_start, "restoration", 33),
    (mutants.late_readings_are_summed, "stability", 6),
]


@pytest.mark.slow
@pytest.mark.parametrize("mutate, invariant, likely_seed", MUTANTS)
def test_a_broken_rule_is_caught(monkeypatch, mutate, invariant, likely_seed):
    """On a seed that the test above shows to hold with the rule in place."""
    mutate(monkeypatch)
    like = [seed for seed in range(SEEDS) if is_station(seed) == is_station(likely_seed)]
    assert any(run_trial(seed).invariant == invariant for seed in [likely_seed, *like])
