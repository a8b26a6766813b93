"""Drift: a departure from the plan that is large enough to call for a new one."""

import math
from datetime import datetime, timedelta

from edge_runtime.config.site import Site
from edge_runtime.control.plant.asset_monitor import AssetMonitor
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime.advice import PlanStep
from edge_runtime.control.realtime.decision import Decision
from edge_runtime.control.records import PlanRecord
from edge_runtime.dispatch.inputs import Authority

_GAP_S = 600.0  # between re-plans for drift: a wrong forecast is no better the second time
_MISSED_S = 60.0
_MISSED_DEADBANDS = 4
_GUST_S = 180.0  # a store's departure from its planned power is averaged over about this long


def planned_soc(record: PlanRecord, name: str, now: datetime) -> float | None:
    """A plan made within its first step has only the rest of that step to act in."""
    plan, length = record.plan.assets.get(name), timedelta(minutes=record.steps.step_minutes)
    if plan is None or plan.soc is None or name not in record.start_soc:
        return None
    edges, steps = [record.start_soc[name], *plan.soc], (now - record.steps.start) / length
    step = min(max(int(steps), 0), len(plan.soc) - 1)
    on_plan = edges[step] + (edges[step + 1] - edges[step]) * (steps - step)
    return on_plan - (edges[1] - edges[0]) * min(max((record.made_at - record.steps.start) / length, 0), 1)


class Drift:
    """Watches the stores, the line-up and the exchange against the plan in force.

    A store is judged by where it is heading, at the end of the step. By then it would be too late to choose sets.
    """

    def __init__(self, site: Site, plant: IslandState) -> None:
        self.missed_kw = 0.0  # the exchange has been off by about this much for some time
        self._settings, self._plant = site.settings, plant
        self._tolerance_kw = _MISSED_DEADBANDS * site.deadband_kw
        self._missing_since_s, self._asked_s = math.inf, -math.inf
        self._beyond_kw: dict[str, float] = {}  # by store: what it gives beyond the plan

    def follow(self, decision: Decision, plan: PlanStep | None, now_s: float) -> None:
        missing = self._tolerance_kw and abs(decision.missed_kw) > self._tolerance_kw
        self._missing_since_s = min(self._missing_since_s, now_s) if missing else math.inf
        self.missed_kw = decision.missed_kw if now_s - self._missing_since_s >= _MISSED_S else 0.0
        weight = min(self._plant.elapsed_s / _GUST_S, 1.0) * (not decision.starting)  # a store is only standing in
        self._beyond_kw = {
            name: (1 - weight) * self._beyond_kw.get(name, 0.0) + weight * (power_kw - plan.power_kw(name))
            for name, power_kw in decision.stores_kw.items()
            if plan
        }

    def review(self, plan: PlanStep, after: PlanStep | None, decision: Decision, now: datetime, now_s: float) -> str:
        """Returns why a new plan is due, if one is. `after` is the next step, which may be of a newer plan."""
        if not self._settings.replan_on_drift or now_s - self._asked_s < _GAP_S:
            return ""
        if why := self._strayed(plan, after or plan, decision, now):
            self._asked_s, self._beyond_kw = now_s, {}
        return why

    def _strayed(self, plan: PlanStep, after: PlanStep, decision: Decision, now: datetime) -> str:
        hours = (plan.end - now.timestamp()) / 3600
        for name, monitor in self._plant.monitors.items():
            steered = monitor.soc and self._plant.authority(name) is Authority.SETPOINT and not monitor.absent
            planned = planned_soc(after.record, name, now + timedelta(hours=hours)) if steered else None
            if planned is not None and self._is_astray(monitor, soc := self._heading(monitor, plan, hours), planned):
                return f"{name} is heading for {max(soc, 0):.0%} by the end of the step, and the plan has {planned:.0%}"
        if decision.off_plan and after.record is plan.record:
            return "an engine had to run off plan"
        return f"the exchange is {abs(self.missed_kw):.3g} kW off" if self.missed_kw else ""

    def _heading(self, monitor: AssetMonitor, plan: PlanStep, hours: float) -> float:
        store, planned = monitor.stores["battery"], plan.record.plan.assets.get(monitor.name)
        power_kw = (
            planned.stores["battery"].power_kw[plan.step] if planned and planned.stores else plan.power_kw(monitor.name)
        )
        inflow_kwh = (monitor.potential_kw or 0.0) * hours
        soc = monitor.soc["battery"] + inflow_kwh / store.capacity_kwh
        return min(
            soc + float(store.soc_change(power_kw + self._beyond_kw.get(monitor.name, 0.0), hours)),
            max(store.max_soc, soc),
        )

    def _is_astray(self, monitor: AssetMonitor, soc: float, planned: float) -> bool:
        """Off grid, a store that is about to run out is so by however little."""
        store, drift_soc = monitor.stores["battery"], self._settings.drift_soc
        runs_out = self._plant.islanded and soc < min(store.min_soc, planned) - drift_soc / 10
        return runs_out or abs(soc - planned) > drift_soc
