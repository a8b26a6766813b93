"""The fault simulation, and proof that each of its invariants can fail."""

import math
import os
import subprocess
import sys

import pytest

from edge_runtime.control import clock
from edge_runtime.control.peers import link, neighbours
from edge_runtime.control.plant import island_state
from edge_runtime.control.realtime import merit_order
from edge_runtime.control.realtime.kinds import storage
from edge_runtime.control.runs import plan_book, run
from edge_runtime.coordination.outcome import Agreed
from simulators.trials.__main__ import main
from simulators.trials.trial import run_trial


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 200, 25))
def test_the_invariants_hold_on_200_seeds(first):
    verdicts = [run_trial(seed) for seed in range(first, first + 25)]
    assert not {verdict.seed: verdict.violation for verdict in verdicts if verdict.violation}
    for rung in ("agreed", "held", "alone", "safe"):
        assert sum(verdict.seen[f"cycles {rung}"] for verdict in verdicts), f"no trial reached the rung {rung}"


def test_a_seed_replays_exactly_in_another_process(capsys):
    status = main(["--replay", "22"])
    story = capsys.readouterr().out
    again = subprocess.run(
        [sys.executable, "-m", "simulators.trials", "--replay", "22"],
        env=os.environ | {"PYTHONHASHSEED": "12345"},
        capture_output=True,
        text=True,
    )
    assert (again.returncode, again.stdout) == (status, story)
    assert "FAULT" in story and story.endswith("every invariant held\n")


def no_charge_guard(patch):
    patch.setattr(storage, "charge_guard_kw", lambda store, soc, hours: (-store.rated_kw, store.rated_kw))


def errors_shared_beyond_ratings(patch):
    def share_out(bids, error_kw):
        for offer in bids:
            offer.power_kw += 5 * error_kw
        return 0.0

    patch.setattr(merit_order, "share_out", share_out)


def no_grid_former(patch):
    patch.setattr(island_state.IslandState, "is_forming", lambda self, name: False)


def plans_never_expire(patch):
    patch.setattr(plan_book.PlanBook, "plan_at", lambda self, moment: self.plans[-1] if self.plans else None)


def any_clock_is_trusted(patch):
    patch.setattr(clock.SiteClock, "_doubt", lambda self: "")


def plans_changed_after_their_check(patch):
    take = run.SolverJob._take

    def spoil(self):
        take(self)
        if isinstance(self.outcome, Agreed) and self.agent_inputs.inputs:
            self.outcome.plan.assets["battery"].soc[-1] += 0.05

    patch.setattr(run.SolverJob, "_take", spoil)


def unconfirmed_flows_stand(patch):
    patch.setattr(neighbours.Neighbours, "_unshared", staticmethod(lambda link, cable: []))


def holds_never_end(patch):
    patch.setattr(neighbours.Neighbours, "hold_ends", lambda self, name: None)


def lost_links_stay_lost(patch):
    hear = link.PeerLink.hear
    patch.setattr(
        link.PeerLink, "hear", lambda self, *heard: (self.heard_s > -math.inf and not self.up) or hear(self, *heard)
    )


MUTANTS = [
    (no_charge_guard, "limits", 2),
    (errors_shared_beyond_ratings, "limits", 0),
    (no_grid_former, "limits", 5),
    (plans_never_expire, "plans", 0),
    (any_clock_is_trusted, "plans", 0),
    (plans_changed_after_their_check, "plans", 0),
    (unconfirmed_flows_stand, "mismatch", 8),
    (holds_never_end, "mismatch", 3),
    (lost_links_stay_lost, "recovery", 1),
]


@pytest.mark.slow
@pytest.mark.parametrize("mutate, invariant, likely_seed", MUTANTS)
def test_a_broken_rule_is_caught(monkeypatch, mutate, invariant, likely_seed):
    mutate(monkeypatch)
    assert any(run_trial(seed).invariant == invariant for seed in [likely_seed, *range(60)])
