"""The alarms about the supply itself: a dead bus, shed load, a reserve that stays short, a cable that is overloaded."""

import math

from edge_runtime.config.assets import Load
from edge_runtime.control.operator.alarms import Causes, key_of
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime.decision import Decision
from edge_runtime.control.realtime.power_management.area import Area

_SHORT, _SHORT_S = 0.9, 180.0  # under this part of the reserve, for longer than a start takes


class SupplyAlarms:
    def __init__(self, plant: IslandState) -> None:
        self.causes: Causes = {}
        self._plant = plant
        self._short_since_s = math.inf
        self._over_since_s: dict[str, float] = {}

    def review(self, decision: Decision, area: Area, now_s: float, *, shadow: bool) -> None:
        plant, causes = self._plant, {}
        coming = bool(decision.starting and not shadow) or any(report.coming_kw for report in area.reports)
        if plant.bus.dead:
            causes["dead_bus"] = f"The bus is dead. {self._remedy(decision, coming, shadow)}"
        held_elsewhere = any(report.formers for report in area.reports)
        if plant.heads_grid and plant.formers and plant.former is None and not held_elsewhere and not coming:
            causes["no_former"] = "No cable holds the frequency, and no unit that could is on line."
        wanted_kw, in_hand_kw = decision.reserve_kw or 0.0, decision.reserve_in_hand_kw or 0.0
        self._short_since_s = min(self._short_since_s, now_s) if in_hand_kw < _SHORT * wanted_kw else math.inf
        if now_s - self._short_since_s >= _SHORT_S:
            causes["reserve"] = f"The spinning reserve is {in_hand_kw:.0f} kW, and should be {wanted_kw:.0f} kW."
        for name, shed_kw in decision.shed_kw.items():
            if not shadow:
                causes[key_of("shedding", name)] = f"{shed_kw:.3g} kW of {name} is being shed."
        if decision.misread:
            names = ", ".join(decision.misread)
            causes["misread"] = f"{names} reads no load, though the other readings show that it carries some."
        elif decision.overruled:
            causes["misread"] = "The frequency contradicts the power readings, so one of those is wrong."
        self.causes = causes | self._of_readings(area, now_s)

    def _of_readings(self, area: Area, now_s: float) -> Causes:
        plant, causes = self._plant, {}
        for name, monitor in plant.monitors.items():
            dark = isinstance(monitor.asset, Load) and monitor.fresh and plant.bus.is_dark(monitor.device or "")
            if dark and not plant.bus.dead and not plant.withdrawn(name):
                causes[key_of("no_supply", name)] = f"{name} reads no voltage, though other devices show a live bus."
        if plant.bus.misread:
            causes["frequency"] = f"The frequency reads {plant.bus.frequency_hz:.1f} Hz, far from the cluster file's."
        over = [name for name, cable in area.cables.items() if abs(plant.flows_kw.get(name, 0.0)) > cable.rating_kw]
        self._over_since_s = {name: self._over_since_s.get(name, now_s) for name in over}
        for name, since_s in self._over_since_s.items():
            if now_s - since_s >= _SHORT_S:
                causes[key_of("overload", name)] = f"The cable to {name} carries more than its rating."
        return causes

    def _remedy(self, decision: Decision, coming: bool, shadow: bool) -> str:
        if not self._plant.islanded:
            return "No set is started, since the tie to the grid is not known to be open."
        if decision.starting and not shadow:
            return f"Starting {', '.join(decision.starting)}."
        if coming:
            return "A neighbour is starting a set."
        return "In shadow mode, no set is started." if shadow else "There is no set here that can be started."
