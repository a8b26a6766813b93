"""Off-grid clusters with several on/off sets on each island, against the central plan."""

import subprocess
import sys
from pathlib import Path

import pytest

from edge_runtime.whole_cluster.strategies import plan_with
from tests.whole_cluster.archipelagos import archipelago
from tests.whole_cluster.build import gave_way

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(20, 30))
def test_an_archipelago_is_planned_near_central_and_nothing_more_gives_way(seed):
    """These end within 1%, but rounding on another machine can send a search another way."""
    agents_inputs = archipelago(seed)
    plan, central = plan_with("admm", agents_inputs), plan_with("central", agents_inputs)
    assert gave_way(plan) <= gave_way(central) and plan.total_cost <= 1.035 * central.total_cost


def test_every_hard_case_holds(shared):
    skerry = Path(sys.executable).with_name("skerry")
    command = [sys.executable, "-B", shared / "hard-cases/check.py", "--skerry", skerry]
    checked = subprocess.run(command, capture_output=True, text=True, check=False)
    assert checked.returncode == 0, checked.stdout + checked.stderr
