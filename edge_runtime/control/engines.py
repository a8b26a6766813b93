"""Which engines are to run: as planned, unless minimum times or the island's own supply say otherwise."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from edge_runtime.config.assets import Engine
from edge_runtime.control.offers import Cue
from edge_runtime.control.plant import Plant
from edge_runtime.control.watch import Watch

STANDBY_S = 300.0  # the least time for which an engine is kept on after it was needed off plan


class Duty(NamedTuple):
    run: bool
    note: str = ""


def planned_duty(watch: Watch, engine: Engine, cue: Cue, withdrawn: bool) -> Duty:
    """As in the planner, the operator overrules minimum times."""
    if withdrawn:
        return Duty(False, "it is out of service")
    if cue.held_kw is not None:
        return Duty(cue.held_kw > 0)
    wanted = cue.plan.running[cue.step] if cue.plan.running else cue.power_kw > 0
    if not watch.can.start_stop:
        return Duty(watch.running is not False, "" if wanted else "it cannot be stopped from here")
    hours = watch.hours_in_state()
    if watch.running is None or hours is None or wanted == watch.running:
        return Duty(wanted)
    owed_minutes = 60 * ((engine.min_up_hours if watch.running else engine.min_down_hours) - hours)
    if owed_minutes <= 1e-6:
        return Duty(wanted)
    kind = "run" if watch.running else "rest"
    return Duty(watch.running, f"its minimum {kind} time has {max(owed_minutes, 1):.0f} min to go")


class Standby:
    """On an island that holds its own frequency, a shortfall is a blackout: it cannot wait for a new plan."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._kept_until_s: dict[str, float] = {}

    def review(self, duties: dict[str, Duty], engines: Mapping[str, Engine], short_kw: float, now_s: float) -> None:
        """`short_kw` is what the engines in `duties` must make. Changes `duties` so that they can."""
        plant, watches = self._plant, self._plant.watches
        self._kept_until_s = {n: s for n, s in self._kept_until_s.items() if s > now_s and not plant.withdrawn(n)}
        order = sorted(
            duties, key=lambda name: (not watches[name].running, plant.withdrawn(name), _dearness(engines[name]))
        )
        able = [name for name in order if watches[name].running or not plant.withdrawn(name)]
        # Enough must be on its way, and until it has come, none that runs may stop.
        for name in able:
            if short_kw > self._capacity_kw(duties, engines) and not duties[name].run and not plant.withdrawn(name):
                duties[name], self._kept_until_s[name] = (
                    Duty(True, "the others cannot carry the load"),
                    now_s + STANDBY_S,
                )
        for name in self._kept_until_s.keys() & duties.keys():
            duties[name] = duties[name] if duties[name].run else Duty(True, "it was needed a moment ago")
        for name in able:
            turning = {n: duty for n, duty in duties.items() if self._turning(n)}
            starting = any(duty.run and n not in turning for n, duty in duties.items())
            if (
                starting
                and watches[name].running
                and not duties[name].run
                and short_kw > self._capacity_kw(turning, engines)
            ):
                duties[name] = Duty(True, "another engine has yet to take over")
        self._keep_a_former(duties, able)

    def keeps(self, name: str) -> bool:
        return name in self._kept_until_s

    def _keep_a_former(self, duties: dict[str, Duty], able: list[str]) -> None:
        plant = self._plant
        staying = [n for n in plant.formers if (duties[n].run if n in duties else plant.is_forming(n))]
        if any(n not in duties or self._turning(n) for n in staying):
            return
        if plant.former in duties:
            duties[plant.former] = Duty(True, "no other unit is ready to hold the frequency")
        relief = [name for name in able if name in plant.formers and not plant.withdrawn(name)]
        if not staying and relief and (plant.former is None or plant.withdrawn(plant.former)):
            duties[relief[0]] = Duty(True, "a unit must hold the frequency")

    def _turning(self, name: str) -> bool:
        return self._plant.watches[name].running is not False or self._plant.long_cycles

    def _capacity_kw(self, duties: Mapping[str, Duty], engines: Mapping[str, Engine]) -> float:
        return sum(capacity_kw(self._plant, name, engines[name]) for name, duty in duties.items() if duty.run)


def capacity_kw(plant: Plant, name: str, engine: Engine) -> float:
    steered = plant.watches[name].can.set_power or name == plant.former
    return engine.max_kw if steered else engine.base_load_kw or engine.max_kw


def _dearness(engine: Engine) -> float:
    return engine_cost_per_kwh(engine, engine.max_kw)


def engine_cost_per_kwh(engine: Engine, power_kw: float) -> float:
    return float(engine.cost_per_hour(np.array(power_kw))) / power_kw
