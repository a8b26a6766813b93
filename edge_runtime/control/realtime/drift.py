"""Drift: a departure from the plan that is large enough to call for a new one."""

import math
from datetime import datetime, timedelta

from edge_runtime.config.site import Site
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime.decision import Decision
from edge_runtime.control.records import PlanRecord
from edge_runtime.dispatch.inputs import Authority

_GAP_S = 600.0  # between re-plans for drift: a wrong forecast is no better the second time
_MISSED_S = 60.0
_MISSED_DEADBANDS = 4


def planned_soc(record: PlanRecord, name: str, now: datetime) -> float | None:
    """A plan made within its first step has only the rest of that step to act in."""
    plan, step = record.plan.assets.get(name), record.steps.index_at(now)
    if plan is None or plan.soc is None or step is None or name not in record.start_soc:
        return None
    length = timedelta(minutes=record.steps.step_minutes)
    edges = [record.start_soc[name], *plan.soc]
    on_plan = edges[step] + (edges[step + 1] - edges[step]) * ((now - record.steps.start) / length - step)
    return on_plan - (edges[1] - edges[0]) * min(max((record.made_at - record.steps.start) / length, 0), 1)


class Drift:
    """Watches the stores, the line-up and the exchange against the plan in force."""

    def __init__(self, site: Site, plant: IslandState) -> None:
        self.missed_kw = 0.0  # the exchange has been off by about this much for some time
        self._settings, self._plant = site.settings, plant
        self._tolerance_kw = _MISSED_DEADBANDS * site.deadband_kw
        self._missing_since_s, self._asked_s = math.inf, -math.inf

    def follow_exchange(self, missed_kw: float, now_s: float) -> None:
        missing = self._tolerance_kw and abs(missed_kw) > self._tolerance_kw
        self._missing_since_s = min(self._missing_since_s, now_s) if missing else math.inf
        self.missed_kw = missed_kw if now_s - self._missing_since_s >= _MISSED_S else 0.0

    def review(self, record: PlanRecord, decision: Decision, now: datetime, now_s: float) -> str:
        """Returns why a new plan is due, if one is."""
        if not self._settings.replan_on_drift or now_s - self._asked_s < _GAP_S:
            return ""
        why = self._strayed(record, decision, now)
        self._asked_s = now_s if why else self._asked_s
        return why

    def _strayed(self, record: PlanRecord, decision: Decision, now: datetime) -> str:
        for name, monitor in self._plant.monitors.items():
            steered = monitor.soc and self._plant.authority(name) is Authority.SETPOINT and not monitor.absent
            soc = planned_soc(record, name, now) if steered else None
            if soc is not None and abs(monitor.soc["battery"] - soc) > self._settings.drift_soc:
                return f"{name} is at {monitor.soc['battery']:.0%}, and the plan has it at {soc:.0%}"
        if decision.off_plan:
            return "an engine had to run off plan"
        return f"the exchange is {abs(self.missed_kw):.3g} kW off" if self.missed_kw else ""
