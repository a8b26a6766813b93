"""Skerry against the better rule, on measured weeks."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest
from numpy._core._multiarray_umath import __cpu_dispatch__

pytestmark = pytest.mark.slow

# Rounding sends a search for line-ups another way, which moves a cost by as much as three-off-grid's margin.
# NumPy and OpenBLAS round by the processor that they find, so here they are held to the plainest.
SAME_ARITHMETIC = {"NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__), "OPENBLAS_CORETYPE": "Nehalem"}


@pytest.mark.timeout(1200)
@pytest.mark.parametrize(
    "site", ["three-off-grid", "day-ahead-prices", "ouessant", "rye", "rye-no-store", "rye-off-grid"]
)
def test_skerry_costs_no_more_than_the_better_rule(shared, site):
    skerry = Path(sys.executable).with_name("skerry")
    command = [sys.executable, "-B", shared / "sites/score.py", "--skerry", skerry, shared / "sites" / site]
    environment = os.environ | (SAME_ARITHMETIC if platform.machine() == "x86_64" else {})
    scored = subprocess.run(command, capture_output=True, text=True, check=False, env=environment)
    assert scored.returncode == 0, scored.stdout + scored.stderr
