"""The fleet: an island's generating sets in this cycle, sorted by what can be asked of each."""

from collections import Counter
from collections.abc import Iterable, Mapping

from edge_runtime.config.assets import Engine
from edge_runtime.control.plant.engine_state import EngineSequence
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime.power_management.need import Genset

_RELIEF_S = 3.0  # on line for so long, a set has taken load
_LEAST_FLOOR = 0.1  # of its rating: a set that holds the frequency is kept this far from being motored


def likeness(engines: Mapping[str, Engine]) -> dict[str, str]:
    """For each set, the first that is like it in size, cost and duty."""
    keys = ("kind", "max_kw", "min_kw", "base_load_kw", "grid_forming", "start_cost", "dearest_cost_per_kwh")
    first: dict[tuple[object, ...], str] = {}
    return {
        name: first.setdefault(tuple(getattr(engine, key) for key in keys), name) for name, engine in engines.items()
    }


class Fleet:
    """Each set's floor and capacity, and whether it is ours to start and stop. It is made anew each cycle."""

    def __init__(self, plant: IslandState, held: Mapping[str, float], like: Mapping[str, str]) -> None:
        self.sets: dict[str, Genset] = {}
        self.given: set[str] = set()  # on line, and not ours to stop
        self.free: set[str] = set()  # ours to start and stop
        self.barred: set[str] = set()  # the operator has ordered them to stand still
        self.forced: set[str] = set()  # the operator or the island file has ordered them to run
        self.like, self._plant = like, plant
        for name, engine in plant.engines.items():
            monitor = plant.monitors[name]
            self.sets[name] = self._genset(name, engine, held.get(name))
            if monitor.trouble or not monitor.can.start_stop:
                if monitor.running and monitor.dependable:
                    self.given.add(name)
            elif plant.withdrawn(name) or held.get(name) == 0:
                self.barred.add(name)
            else:
                self.free.add(name)
                if name in held or engine.must_run:
                    self.forced.add(name)

    def of(self, names: Iterable[str]) -> list[Genset]:
        """These, and those that are given."""
        return [self.sets[name] for name in sorted({*names, *self.given})]

    def capacity_kw(self, names: Iterable[str]) -> float:
        return sum(self.sets[name].capacity_kw for name in sorted(names))

    def kinds(self, names: Iterable[str]) -> Counter[str]:
        return Counter(self.like[name] for name in names)

    def sequence(self, name: str) -> EngineSequence:
        sequence = self._plant.monitors[name].sequence
        assert sequence
        return sequence

    def on_line(self, name: str) -> bool:
        return bool(self._plant.monitors[name].running)

    def carries_load(self, name: str) -> bool:
        """Whether another set may stop on the strength of it."""
        monitor = self._plant.monitors[name]
        hours, power_kw = monitor.hours_in_state(), monitor.power_kw
        if not self.on_line(name) or (hours is not None and 3600 * hours < _RELIEF_S):
            return False
        settled = hours is None or 3600 * hours > 10 * _RELIEF_S  # it may have no load to take until the other leaves
        return settled or power_kw is None or self.sequence(name).has_carried

    def owed_minutes(self, name: str) -> float:
        """What is left of its minimum run time if it is on line, and of its minimum rest if not."""
        engine, hours = self._plant.engines[name], self._plant.monitors[name].hours_in_state()
        least_hours = engine.min_up_hours if self.on_line(name) else engine.min_down_hours
        return 0.0 if hours is None or least_hours - hours < 1e-7 else 60 * (least_hours - hours)

    def _genset(self, name: str, engine: Engine, held_kw: float | None) -> Genset:
        plant, monitor = self._plant, self._plant.monitors[name]
        forms = name in plant.formers
        if name in plant.slack or plant.shares_load(name):
            return Genset(name, max(engine.min_kw, _LEAST_FLOOR * engine.max_kw), engine.max_kw, forms)
        if monitor.trouble or monitor.can.watch_only:
            fixed_kw = max(monitor.power_kw or 0.0, 0.0)
        elif monitor.can.set_power and not held_kw:
            return Genset(name, engine.min_kw, engine.max_kw, forms)
        else:
            fixed_kw = held_kw or engine.base_load_kw or engine.max_kw
        return Genset(name, fixed_kw, fixed_kw, forms)
