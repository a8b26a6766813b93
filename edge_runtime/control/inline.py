"""Drives a controller that has no peers, where waiting for the solver costs nothing."""

from edge_runtime.control.clock import Now
from edge_runtime.control.controller import Controller
from edge_runtime.control.effects import Effects


def work_off(controller: Controller, now: Now, effects: Effects) -> Effects:
    """Run the jobs in `effects`, and those that they lead to. Returns `effects` with all that came of them."""
    while effects.jobs:
        job = effects.jobs.pop(0)
        job.run()
        effects.extend(controller.finished(now, job))
    return effects
