"""Engine start and stop: as planned, unless minimum times or the supply require otherwise."""

from collections.abc import Mapping
from typing import NamedTuple

from edge_runtime.config.assets import Engine
from edge_runtime.control.plant.asset_monitor import AssetMonitor
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime.merit_order import AssetTarget

STANDBY_S = 300.0  # the least time for which an engine is kept on after it was needed off plan


class RunRequest(NamedTuple):
    run: bool
    note: str = ""


def planned_duty(monitor: AssetMonitor, engine: Engine, target: AssetTarget, withdrawn: bool) -> RunRequest:
    """As in the planner, the operator overrules minimum times."""
    if withdrawn:
        return RunRequest(False, "it is out of service")
    if target.held_kw is not None:
        return RunRequest(target.held_kw > 0)
    wanted = target.plan.running[target.step] if target.plan.running else target.power_kw > 0
    if not monitor.can.start_stop:
        return RunRequest(monitor.running is not False, "" if wanted else "it cannot be stopped from here")
    hours = monitor.hours_in_state()
    if monitor.running is None or hours is None or wanted == monitor.running:
        return RunRequest(wanted)
    owed_minutes = 60 * ((engine.min_up_hours if monitor.running else engine.min_down_hours) - hours)
    if owed_minutes <= 1e-6:
        return RunRequest(wanted)
    kind = "run" if monitor.running else "rest"
    return RunRequest(monitor.running, f"its minimum {kind} time has {max(owed_minutes, 1):.0f} min to go")


class LoadDependentStart:
    """Starts an engine when those that run cannot carry the load.

    On an island that holds its own frequency, a shortfall is a blackout: it cannot wait for a new plan.
    """

    def __init__(self, plant: IslandState) -> None:
        self._plant = plant
        self._kept_until_s: dict[str, float] = {}

    def review(
        self, duties: dict[str, RunRequest], engines: Mapping[str, Engine], short_kw: float, now_s: float
    ) -> None:
        """`short_kw` is what the engines in `duties` must make. Changes `duties` so that they can."""
        plant, monitors = self._plant, self._plant.monitors
        self._kept_until_s = {n: s for n, s in self._kept_until_s.items() if s > now_s and not plant.withdrawn(n)}
        order = sorted(
            duties,
            key=lambda name: (not monitors[name].running, plant.withdrawn(name), engines[name].dearest_cost_per_kwh),
        )
        able = [name for name in order if monitors[name].running or not plant.withdrawn(name)]
        # Enough must be on its way, and until it has come, none that runs may stop.
        for name in able:
            if short_kw > self._capacity_kw(duties, engines) and not duties[name].run and not plant.withdrawn(name):
                duties[name], self._kept_until_s[name] = (
                    RunRequest(True, "the others cannot carry the load"),
                    now_s + STANDBY_S,
                )
        for name in self._kept_until_s.keys() & duties.keys():
            duties[name] = duties[name] if duties[name].run else RunRequest(True, "it was needed a moment ago")
        for name in able:
            turning = {n: duty for n, duty in duties.items() if self._turning(n)}
            starting = any(duty.run and n not in turning for n, duty in duties.items())
            if (
                starting
                and monitors[name].running
                and not duties[name].run
                and short_kw > self._capacity_kw(turning, engines)
            ):
                duties[name] = RunRequest(True, "another engine has yet to take over")
        self._keep_a_former(duties, able)

    def keeps(self, name: str) -> bool:
        return name in self._kept_until_s

    def _keep_a_former(self, duties: dict[str, RunRequest], able: list[str]) -> None:
        plant = self._plant
        staying = [n for n in plant.formers if (duties[n].run if n in duties else plant.is_forming(n))]
        if any(n not in duties or self._turning(n) for n in staying):
            return
        if plant.former in duties:
            duties[plant.former] = RunRequest(True, "no other unit is ready to hold the frequency")
        relief = [name for name in able if name in plant.formers and not plant.withdrawn(name)]
        if not staying and relief and (plant.former is None or plant.withdrawn(plant.former)):
            duties[relief[0]] = RunRequest(True, "a unit must hold the frequency")

    def _turning(self, name: str) -> bool:
        return self._plant.monitors[name].running is not False or self._plant.long_cycles

    def _capacity_kw(self, duties: Mapping[str, RunRequest], engines: Mapping[str, Engine]) -> float:
        return sum(capacity_kw(self._plant, name, engines[name]) for name, duty in duties.items() if duty.run)


def capacity_kw(plant: IslandState, name: str, engine: Engine) -> float:
    steered = plant.monitors[name].can.set_power or name == plant.former
    return engine.max_kw if steered else engine.base_load_kw or engine.max_kw
