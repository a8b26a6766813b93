"""The month's peak: the highest mean import from the grid in any step so far, which a peak price is paid on."""

from datetime import datetime

from msgspec import Struct

from edge_runtime.config.cluster import Cluster
from edge_runtime.config.site import GRID
from edge_runtime.control.effects import Effects
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.records import PlanRecord
from edge_runtime.control.saved import Saved, pack

_KEY = "monthly_peak"
_SHORTEST_S = 30.0  # in which an excess is made up


class _Peak(Struct, frozen=True):
    """It is stored: add fields, with defaults; change none."""

    month: str = ""
    import_kw: float = 0.0


def grid_import_kw(
    plant: IslandState, now: datetime, at_tie: PlanRecord | None, own: PlanRecord | None
) -> float | None:
    """By the tie's meter. Without one, this island's import as measured, and the rest of the cluster's as planned."""
    if GRID in plant.flows_kw or plant.islanded:
        return plant.flows_kw.get(GRID, 0.0)
    import_kw = plant.import_kw
    if import_kw is None and plant.all_read:
        import_kw = -sum(monitor.power_kw or 0.0 for monitor in plant.monitors.values())
    if import_kw is None or not at_tie or not own:
        return import_kw if plant.live_ties == [GRID] else None
    planned_kw = at_tie.plan.upstream.power_kw[at_tie.steps.index_at(now) or 0]
    return planned_kw + import_kw - own.plan.import_kw[own.steps.index_at(now) or 0]


class MonthlyPeak:
    """Time that was not measured counts as no import: a peak that is too high would invite a dearer one."""

    def __init__(self, cluster: Cluster, saved: Saved) -> None:
        self._zone, self._step_s = cluster.zone, 60 * cluster.step_minutes
        self._peak = saved.read(_KEY, _Peak, _Peak())
        self._step: datetime | None = None
        self._energy_kws = self._into_s = self._import_kw = 0.0

    def paid_kw(self, moment: datetime) -> float:
        return self._peak.import_kw if self._peak.import_kw and self._peak.month == self._month(moment) else 0.0

    def allowed_kw(self, now: datetime, planned_kw: float) -> float:
        """The most to import now. What the step has taken above the peak is made up in what is left of it."""
        peak_kw, (step, into_s) = max(planned_kw, self.paid_kw(now)), self._place(now)
        if step != self._step:
            return peak_kw
        over_kws = self._energy_kws + self._import_kw * (into_s - self._into_s) - peak_kw * into_s
        return max(peak_kw - max(over_kws, 0.0) / max(self._step_s - into_s, _SHORTEST_S), 0.0)

    def interrupt(self) -> None:
        """The clock has stepped or is in doubt."""
        self._step = None

    def record(self, now: datetime, import_kw: float | None, out: Effects) -> None:
        """A cycle's reading stands until the next cycle."""
        step, into_s = self._place(now)
        if self._step == step:
            self._energy_kws += self._import_kw * (into_s - self._into_s)
        else:
            if self._step and (step - self._step).total_seconds() == self._step_s:
                self._close(self._step, self._energy_kws + self._import_kw * (self._step_s - self._into_s), out)
            self._step, self._energy_kws = step, self._import_kw * into_s * (self._step is not None)
        self._into_s, self._import_kw = into_s, import_kw or 0.0

    def _place(self, now: datetime) -> tuple[datetime, float]:
        """When the step began, and how many seconds ago."""
        local = now.astimezone(self._zone)
        into_s = (60 * local.minute + local.second + local.microsecond / 1e6) % self._step_s
        return datetime.fromtimestamp(round(now.timestamp() - into_s), now.tzinfo), into_s

    def _close(self, step: datetime, energy_kws: float, out: Effects) -> None:
        if (mean_kw := energy_kws / self._step_s) > self.paid_kw(step):
            self._peak = _Peak(self._month(step), mean_kw)
            out.saves[_KEY] = pack(self._peak)

    def _month(self, moment: datetime) -> str:
        return f"{moment.astimezone(self._zone):%Y-%m}"
