"""The invariant on stability: while load and weather stand still, no unit's power swings to and fro."""

from dataclasses import dataclass, field

from simulators.plant.loads import LoadUnit
from simulators.plant.unit import Unit
from simulators.trials.invariants import Violation
from simulators.trials.world import World

_SWING = 0.15  # of the area's demand
# A cap that is let up in steps turns the unit that holds the frequency twice for each, and is then done.
_MOST_TURNS, _WITHIN_S, _SETTLING_S = 10, 180.0, 30.0


@dataclass
class _Course:
    extreme_kw: float
    direction: int = 0
    turns_s: list[float] = field(default_factory=list)


class Stability:
    def __init__(self, world: World) -> None:
        self._world = world
        self._courses: dict[Unit, _Course] = {}
        self._conditions: dict[str, object] = {}
        world.on_cycle.append(self._judge)

    def _judge(self) -> None:
        for area in self._world.plant.areas():
            loads = [unit for unit in area.units if isinstance(unit, LoadUnit)]
            full_kw = sum(load.demand_kw for load in loads)
            conditions = area.circumstances(), [unit.connected for unit in area.units]
            if conditions != self._conditions.get(area.top):
                self._conditions[area.top] = conditions
                self._courses |= {unit: _Course(unit.power_kw) for unit in area.units}
            for unit in area.units:
                self._follow(unit, _SWING * full_kw)

    def _follow(self, unit: Unit, swing_kw: float) -> None:
        course, now_s = self._courses[unit], self._world.events.now_s
        moved_kw = unit.power_kw - course.extreme_kw
        if moved_kw * course.direction > 0:
            course.extreme_kw = unit.power_kw
        elif abs(moved_kw) > swing_kw:
            course.extreme_kw, course.direction = unit.power_kw, 1 if moved_kw > 0 else -1
            course.turns_s = [*(at_s for at_s in course.turns_s if now_s - at_s <= _WITHIN_S), now_s]
            if len(course.turns_s) > _MOST_TURNS and now_s - course.turns_s[0] > _SETTLING_S:
                raise Violation("stability", f"{unit.name} swings to and fro by more than {swing_kw:.3g} kW")
