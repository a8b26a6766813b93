"""The plan as advice: each asset's target in this cycle, and what the sets should make now and in the next step."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta

from edge_runtime.config.assets import FlexibleLoad, Renewable
from edge_runtime.config.assets.loads import Consumer
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime.merit_order import AssetTarget
from edge_runtime.control.realtime.power_management.choice import Advice
from edge_runtime.control.realtime.power_management.supply import Supply, SupplyMeter
from edge_runtime.control.records import PlanRecord
from edge_runtime.dispatch.schedule import AssetPlan

_ERROR_S = 300.0  # the forecast's error is averaged over about this long
_START_MARGIN_S = 15.0
_SOON_S = 600.0


@dataclass(frozen=True, slots=True)
class PlanStep:
    record: PlanRecord
    step: int

    @property
    def end(self) -> float:
        """As a timestamp."""
        steps = self.record.steps
        return (steps.start + timedelta(minutes=(self.step + 1) * steps.step_minutes)).timestamp()

    @property
    def import_kw(self) -> float:
        return self.record.plan.import_kw[self.step]

    @property
    def congested(self) -> bool:
        """Whether a cable's rating or a voltage limit bears on this island's price."""
        parts, price = self.record.plan.price_parts, self.record.plan.price[self.step]
        return abs(parts.congestion[self.step]) + abs(parts.voltage[self.step]) > 0.01 * abs(price) + 1e-4

    def power_kw(self, name: str) -> float:
        plan = self.record.plan.assets.get(name)
        return plan.power_kw[self.step] if plan else 0.0

    def runs(self, name: str) -> bool:
        plan = self.record.plan.assets.get(name)
        return bool(plan and (plan.running[self.step] if plan.running else plan.power_kw[self.step] > 0))


def targets_of(plant: IslandState, plan: PlanStep | None, held: Mapping[str, float]) -> dict[str, AssetTarget]:
    """With no plan, every source starts from its least and energy has no price: that is load following."""
    cycle_hours, targets = plant.cycle_s / 3600, {}
    for name, monitor in plant.monitors.items():
        if plan and name in plan.record.plan.assets:
            whole, hours = plan.record.plan, plan.record.steps.step_minutes / 60
            targets[name] = AssetTarget(whole.assets[name], plan.step, whole.price, hours, cycle_hours, held.get(name))
        elif plant.islanded:
            drawn_kw = max(monitor.asset.power_range_kw[0], -monitor.wanted_kw) * isinstance(monitor.asset, Consumer)
            if isinstance(monitor.asset, FlexibleLoad):  # left to itself, unless supply is short
                drawn_kw = monitor.asset.power_range_kw[0]
            idle = AssetPlan(kind=monitor.asset.kind, power_kw=[drawn_kw], reactive_kvar=[0.0], cost=[0.0])
            targets[name] = AssetTarget(idle, 0, [0.0], 1.0, cycle_hours, held.get(name))
    return targets


class Adviser:
    """Turns the plan into Advice for the choice of a line-up, corrected by the error of its forecast."""

    def __init__(self, plant: IslandState, meter: SupplyMeter) -> None:
        self.due_in_s = math.inf  # until it is time to start for the next step
        self._plant, self._meter = plant, meter
        self._error_kw: float | None = None
        self._watched_s = 1.0  # the first reading must not weigh as if it had stood for minutes
        monitors = plant.monitors
        self._loads = [name for name in monitors if isinstance(monitors[name].asset, Consumer)]
        self._renewables = [name for name in monitors if isinstance(monitors[name].asset, Renewable)]
        self._stores = [name for name in monitors if monitors[name].stores]

    def advise(self, plan: PlanStep | None, after: PlanStep | None, left_s: float, supply: Supply) -> Advice:
        """`after` is the step that follows, in `left_s`."""
        plant, self.due_in_s = self._plant, math.inf
        if plan is None:
            self._error_kw = None
            return Advice(output_kw=max(supply.uncovered_kw, 0.0))
        running = {name for name in plant.engines if plan.runs(name)}
        coming = {name for name in plant.engines if after and after.runs(name)}
        leads_s = {name: s.start_s + _START_MARGIN_S for name in coming if (s := plant.monitors[name].sequence)}
        due = {name for name, lead_s in leads_s.items() if left_s <= lead_s}
        self.due_in_s = min((left_s - leads_s[name] for name in coming - due - running), default=math.inf)
        if not plant.islanded:
            return Advice(running=running | due, binding=True)
        error_kw, binding = self._follow_error(plan, supply), bool(self._meter.security.ride_through_hours)
        engines_kw, next_kw = self._total_kw(plan, plant.engines), 0.0
        if after and left_s <= _SOON_S:
            next_kw = self._capacity_kw(after, coming, supply, min(error_kw, 0.0))
        if after and due:
            running, engines_kw = (
                running | due if binding else coming,
                max(engines_kw, self._total_kw(after, plant.engines)),
            )
        duty_kw = max(engines_kw + min(error_kw, 0.0), 0.0)
        return Advice(
            running=running,
            binding=binding,
            planned_kw=engines_kw,
            duty_kw=duty_kw,
            output_kw=duty_kw if self._stores or plant.live_ties else max(engines_kw + error_kw, 0.0),
            price=plan.record.plan.price[plan.step],
            next_kw=next_kw if due else 0.0,
            soon_kw=next_kw,
            hours_left=left_s / 3600,
            unwanted_hours={name: self._unwanted_hours(name, after, left_s) for name in plant.engines.keys() - running},
            next_running=coming,
        )

    def _follow_error(self, plan: PlanStep, supply: Supply) -> float:
        """How much more is left for the sets than was planned."""
        plant = self._plant
        if plant.bus.dead:
            return self._error_kw or 0.0
        error_kw = supply.load_kw - supply.renewable_kw + self._total_kw(plan, self._loads + self._renewables)
        error_kw -= max(-self._total_kw(plan, self._stores) - supply.room_kw, 0.0)
        floor_kw = sum(engine.min_kw for name, engine in plant.engines.items() if plant.monitors[name].running)
        for monitor in map(plant.monitors.__getitem__, self._renewables):
            if monitor.limited:  # it could make more, and might stand in for a set at its minimum load
                potential_kw = monitor.potential_kw
                error_kw -= floor_kw if potential_kw is None else max(potential_kw - (monitor.power_kw or 0.0), 0.0)
        before_kw = error_kw if self._error_kw is None else self._error_kw
        self._watched_s += plant.elapsed_s
        span_s = min(self._watched_s / 3, _ERROR_S)
        self._error_kw = before_kw - (error_kw - before_kw) * math.expm1(-plant.elapsed_s / span_s)
        return self._error_kw

    def _unwanted_hours(self, name: str, after: PlanStep | None, left_s: float) -> float:
        owed_hours = self._plant.engines[name].min_up_hours - left_s / 3600
        if after is None or owed_hours <= 0:
            return max(owed_hours, 0.0)
        plan, hours = after.record.plan.assets.get(name), after.record.steps.step_minutes / 60
        running = (plan and plan.running) or []
        return owed_hours - sum(
            min(hours, owed_hours - n * hours) * on
            for n, on in enumerate(running[after.step :][: math.ceil(owed_hours / hours)])
        )

    def _capacity_kw(self, step: PlanStep, running: set[str], supply: Supply, error_kw: float) -> float:
        reserve_kw = self._meter.reserve_kw(-self._total_kw(step, self._loads), self._total_kw(step, self._renewables))
        needed_kw = self._total_kw(step, [*self._plant.engines, *self._stores]) + reserve_kw - supply.stores_kw
        return min(needed_kw + error_kw, sum(self._plant.engines[name].max_kw for name in sorted(running)))

    @staticmethod
    def _total_kw(step: PlanStep, names: Iterable[str]) -> float:
        return sum(map(step.power_kw, names))
