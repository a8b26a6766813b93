"""Gas turbines and diesels: a start takes time, and so does a change of load."""

import math
from bisect import bisect_left

from edge_runtime.config.assets import Engine
from gateways.device import Command
from simulators.plant.sequence import UNLOAD_S, Stage, StartSequence
from simulators.plant.unit import Defects, Unit, Values, clamp

LOADING_S = 30.0  # from no load to the rating
RUNNING_RPM, CRANKING_RPM = 1500.0, 250.0
_USUAL_START_S = {"diesel": 45.0, "gas_turbine": 135.0}


def start_time_s(engine: Engine) -> float:
    """From the order until the breaker closes, if the first crank fires."""
    return engine.start_time_s or _USUAL_START_S[engine.kind]


class EngineUnit(Unit):
    """A simulated generating set. Its governor's load reference moves toward the setpoint at the loading rate.

    `ramp_kw_per_hour` means what it means to the planner: how far the reference may move in one step of a plan.

    So it is a budget, which a move spends at the loading rate, and which comes back over a step. As in a plan, the
    first step is free unless the file gives the output before it.
    """

    def __init__(self, asset: Engine, step_hours: float) -> None:
        super().__init__(asset.max_reactive_kvar, asset.rated_kva)
        self.asset, self.max_kw = asset, asset.max_kw
        given_kw = asset.initial_kw
        on_line = bool(given_kw or asset.must_run) if asset.initial_running is None else asset.initial_running
        self.sequence = StartSequence(start_time_s(asset), on_line=on_line)
        self._reference_kw = max(given_kw or 0.0, asset.min_kw) if on_line else 0.0
        self._own_kw = asset.base_load_kw or self._reference_kw  # under its own control
        self._full_budget_kw = asset.ramp_kw_per_hour * step_hours
        self._free_s = step_hours * 3600 if given_kw is None else 0.0
        self._budget_kw = math.inf if self._free_s else self._full_budget_kw
        self._run_hours = 0.0
        self._curve = asset.consumption_curve if asset.fuel else ()

    @property
    def connected(self) -> bool:
        return self.sequence.breaker_closed and self.fit

    @property
    def tripped(self) -> bool:
        return self.sequence.failed or super().tripped

    @property
    def isochronous(self) -> bool:
        return super().isochronous and not self.asset.base_load_kw and self.sequence.stage is Stage.ON_LINE

    @property
    def _waits_for_bus(self) -> bool:
        return not (self.bus_live or self.can_form) and self.sequence.stage in (Stage.SYNCHRONISING, Stage.ON_LINE)

    def suffer(self, defects: Defects) -> None:
        super().suffer(defects)
        self.sequence.late_s = defects.late_start_s
        self.sequence.failed &= defects.late_start_s == math.inf
        self.drop_out_if_unfit()

    def lock_out(self, seconds: float) -> None:
        super().lock_out(seconds)
        self.drop_out_if_unfit()

    def drop_out_if_unfit(self) -> None:
        if not self.fit:
            self.sequence.shut_down()
            self._reference_kw = 0.0

    def obey(self, command: Command) -> None:
        super().obey(command)
        if command.running is False:
            self.sequence.stop()
        elif command.running and self.fit and self.sequence.start():
            self._own_kw = self.asset.base_load_kw or self.max_kw
            self.totals.starts += 1
            self.totals.cost += self.asset.start_cost

    def release(self) -> None:
        if self.setpoint_kw is not None:
            self._own_kw = self.asset.base_load_kw or self._reference_kw
        super().release()

    def steady_for_s(self) -> float:
        """Off grid a step also ends with a ramp, whose mean over a longer one would hide it from the relays."""
        steady_s = min(super().steady_for_s(), math.inf if self._waits_for_bus else self.sequence.left_s)
        if self.islanded and self.sequence.stage is Stage.ON_LINE and not self.isochronous:
            quick_kw = min(abs(self._gap_kw()), self._quick_room_kw())
            if quick_kw > 0.05 * self.max_kw:
                return min(steady_s, quick_kw / self.max_kw * LOADING_S)
        return steady_s

    def _gap_kw(self) -> float:
        wanted_kw = self._own_kw if self.setpoint_kw is None else self.setpoint_kw
        return min(max(wanted_kw, self.asset.min_kw), self.max_kw * self.defects.derating) - self._reference_kw

    def _quick_room_kw(self) -> float:
        return max(self._budget_kw, self.asset.min_kw - self._reference_kw)

    def _course_kw(self, seconds: float) -> tuple[float, float]:
        """The mean reference over the step, and the reference at its end."""
        from_kw = self._reference_kw
        if self.sequence.stage is Stage.UNLOADING:
            end_kw = from_kw * max(1 - seconds / min(self.sequence.left_s, UNLOAD_S), 0.0)
            return (from_kw + end_kw) / 2, end_kw
        if not seconds or not (gap_kw := self._gap_kw()):
            return from_kw, from_kw
        rate_kw_s = self.max_kw / LOADING_S
        reach_kw = min(abs(gap_kw), rate_kw_s * seconds)
        quick_kw = min(reach_kw, self._quick_room_kw())
        slow_kw = min(reach_kw - quick_kw, self.asset.ramp_kw_per_hour * seconds / 3600)
        mean_kw = quick_kw * (1 - quick_kw / rate_kw_s / seconds / 2) + slow_kw / 2
        sign = math.copysign(1, gap_kw)
        return from_kw + sign * mean_kw, from_kw + sign * (quick_kw + slow_kw)

    def propose(self, seconds: float) -> float:
        return min(self._course_kw(seconds)[0], self.max_kw * self.defects.derating) if self.connected else 0.0

    def limits(self) -> tuple[float, float]:
        """A governor follows the load at once, whatever the ramp limit, and below `min_kw` too."""
        return 0.0, self.max_kw * self.defects.derating * self.connected

    def commit(self, seconds: float) -> None:
        sequence, moved_kw = self.sequence, 0.0
        if sequence.turning:
            self._burn(seconds / 3600)
        if not (sequence.breaker_closed and self.bus_live):
            self._reference_kw = 0.0
        elif self.isochronous:
            self._own_kw = self._reference_kw = clamp(self.power_kw, 0.0, self.max_kw)
        else:
            before_kw, self._reference_kw = self._reference_kw, self._course_kw(seconds)[1]
            moved_kw = abs(self._reference_kw - before_kw)
        self._free_s -= seconds
        if self._free_s < 1e-3:
            regained_kw = self.asset.ramp_kw_per_hour * seconds / 3600
            self._budget_kw = clamp(self._budget_kw + regained_kw - moved_kw, 0.0, self._full_budget_kw)
        if self._waits_for_bus:
            sequence.synchronise()
        else:
            sequence.let_pass(seconds)
        super().commit(seconds)

    def _burn(self, hours: float) -> None:
        """An overload costs what the curve's last piece says, and motoring what no load does."""
        asset, power_kw = self.asset, max(self.power_kw, 0.0)
        cost = (asset.cost_per_kwh or 0.0) * power_kw + asset.cost_per_kw2h * power_kw**2 + asset.running_cost_per_hour
        if asset.fuel:
            above = min(bisect_left(self._curve, (power_kw,), 1), len(self._curve) - 1)
            (low_kw, low), (high_kw, high) = self._curve[above - 1 : above + 1]
            fuel = low + (high - low) * (power_kw - low_kw) / (high_kw - low_kw)
            cost += fuel * asset.fuel.price_per_unit
            self.totals.fuel += fuel * hours
            self.totals.co2_kg += fuel * hours * asset.co2_kg_per_unit
        self.totals.cost += cost * hours
        self._run_hours += hours

    def read(self) -> Values:
        sequence = self.sequence
        return super().read() | {
            "running": sequence.turning,
            "breaker_closed": sequence.breaker_closed,
            "rated_kw": self.max_kw,
            "speed_rpm": RUNNING_RPM if sequence.at_speed else CRANKING_RPM * sequence.turning,
            "run_hours": self._run_hours,
        }
