"""Skerry against the better rule, on measured weeks. docs/backtest.md has the site on which it loses."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


@pytest.mark.timeout(1200)
@pytest.mark.parametrize("site", ["day-ahead-prices", "ouessant", "rye", "rye-no-store", "rye-off-grid"])
def test_skerry_costs_no_more_than_the_better_rule(shared, site):
    skerry = Path(sys.executable).with_name("skerry")
    command = [sys.executable, "-B", shared / "sites/score.py", "--skerry", skerry, shared / "sites" / site]
    scored = subprocess.run(command, capture_output=True, text=True, check=False)
    assert scored.returncode == 0, scored.stdout + scored.stderr
