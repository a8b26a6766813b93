"""Gas turbines and diesels: a start takes time, and so does a change of load."""

import math

import numpy as np

from edge_runtime.config.assets import Engine
from gateways.device import Command
from simulators.plant.unit import Unit, Values, clamp

START_DELAY_S = {"diesel": 15.0, "gas_turbine": 60.0}
LOADING_S = 30.0  # from no load to the rating
RUNNING_RPM = 1500.0


class EngineUnit(Unit):
    """A simulated generating set.

    `ramp_kw_per_hour` means what it means to the planner: how far the output may move in one step of a plan.

    So it is a budget, which a move spends at the loading rate, and which comes back over a step. As in a plan, the
    first step is free unless the file gives the output before it.
    """

    def __init__(self, asset: Engine, step_hours: float) -> None:
        super().__init__(asset.max_reactive_kvar, asset.rated_kva)
        self.asset, self.max_kw = asset, asset.max_kw
        given_kw = asset.initial_kw
        self.running = bool(given_kw or asset.must_run) if asset.initial_running is None else asset.initial_running
        self._output_kw = max(given_kw or 0.0, asset.min_kw) if self.running else 0.0
        self._own_kw = asset.base_load_kw or self._output_kw  # under its own control
        self._ready_in_s = math.inf
        self._full_budget_kw = asset.ramp_kw_per_hour * step_hours
        self._free_s = step_hours * 3600 if given_kw is None else 0.0
        self._budget_kw = math.inf if self._free_s else self._full_budget_kw
        self._run_hours = 0.0

    @property
    def connected(self) -> bool:
        return self.running and super().connected

    def obey(self, command: Command) -> None:
        super().obey(command)
        if command.running is False:
            self.stop()
        elif command.running and not self.running and self._ready_in_s == math.inf and super().connected:
            self._ready_in_s = START_DELAY_S[self.asset.kind]
            self._own_kw = self.asset.base_load_kw or self.max_kw

    def stop(self) -> None:
        self.running, self._output_kw, self._ready_in_s = False, 0.0, math.inf

    def release(self) -> None:
        if self.setpoint_kw is not None:
            self._own_kw = self.asset.base_load_kw or self._output_kw
        super().release()

    def steady_for_s(self) -> float:
        return min(super().steady_for_s(), self._ready_in_s)

    def _course_kw(self, seconds: float) -> tuple[float, float]:
        """The mean output over the step, and the output at its end."""
        wanted_kw = self._own_kw if self.setpoint_kw is None else self.setpoint_kw
        gap_kw = clamp(wanted_kw, self.asset.min_kw, self.max_kw) - self._output_kw
        if not gap_kw or not seconds:
            return self._output_kw, self._output_kw
        rate_kw_s = self.max_kw / LOADING_S
        reach_kw = min(abs(gap_kw), rate_kw_s * seconds)
        quick_kw = min(reach_kw, max(self._budget_kw, self.asset.min_kw - self._output_kw))
        slow_kw = min(reach_kw - quick_kw, self.asset.ramp_kw_per_hour * seconds / 3600)
        mean_kw = quick_kw * (1 - quick_kw / rate_kw_s / seconds / 2) + slow_kw / 2
        sign = math.copysign(1, gap_kw)
        return self._output_kw + sign * mean_kw, self._output_kw + sign * (quick_kw + slow_kw)

    def propose(self, seconds: float) -> float:
        return self._course_kw(seconds)[0] if self.connected else 0.0

    def limits(self, seconds: float) -> tuple[float, float]:
        """A governor that holds the frequency follows the load at once, whatever the ramp limit."""
        return (self.asset.min_kw, self.max_kw) if self.connected else (0.0, 0.0)

    def commit(self, seconds: float) -> None:
        if self.tripped or not self.in_service:
            self.stop()
        moved_kw = self._run(seconds) if self.running else 0.0
        regained_kw = self.asset.ramp_kw_per_hour * seconds / 3600
        self._free_s -= seconds
        if self._free_s < 1e-3:
            self._budget_kw = clamp(self._budget_kw + regained_kw - moved_kw, 0.0, self._full_budget_kw)
        self._ready_in_s -= seconds
        if self._ready_in_s <= 0:
            self.running, self._ready_in_s = True, math.inf
            self.totals.starts += 1
            self.totals.cost += self.asset.start_cost
        super().commit(seconds)

    def _run(self, seconds: float) -> float:
        hours, power_kw = seconds / 3600, np.array([self.power_kw])
        self.totals.cost += float(self.asset.cost_per_hour(power_kw)[0]) * hours
        if self.asset.fuel:
            fuel = float(self.asset.fuel_per_hour(power_kw)[0]) * hours
            self.totals.fuel += fuel
            self.totals.co2_kg += fuel * self.asset.co2_kg_per_unit
        self._run_hours += hours
        before_kw, (mean_kw, end_kw) = self._output_kw, self._course_kw(seconds)
        self._output_kw = end_kw if self.power_kw == mean_kw else self.power_kw
        return abs(self._output_kw - before_kw)

    def read(self) -> Values:
        speed_rpm = RUNNING_RPM * self.connected
        return super().read() | {"rated_kw": self.max_kw, "speed_rpm": speed_rpm, "run_hours": self._run_hours}
