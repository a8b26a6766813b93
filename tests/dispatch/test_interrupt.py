"""Ctrl-C while OSQP solves."""

import subprocess
import sys

from tests.support import CHECKOUT

# Solves are made long, so that the signal arrives within one.
SCRIPT = """
import os, signal, threading, osqp
from tests.whole_cluster.build import battery, load, plan_island

solve, solving = osqp.OSQP.solve, threading.Event()

def slowly(solver, **options):
    solver.update_settings(eps_abs=1e-300, eps_rel=1e-300, max_iter=300_000)
    solving.set()
    return solve(solver, **options)

osqp.OSQP.solve = slowly
threading.Thread(target=lambda: solving.wait() and os.kill(os.getpid(), signal.SIGINT), daemon=True).start()
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    plan_island({"town": load([10, 50, 20, 70]), "battery": battery(30, 40)}, buy=[1, 2, 1, 3])
except KeyboardInterrupt:
    os._exit(130)
"""


def test_ctrl_c_in_a_local_step_ends_the_run():
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=CHECKOUT, capture_output=True, text=True, timeout=120)
    assert done.returncode == 130, done.stderr
