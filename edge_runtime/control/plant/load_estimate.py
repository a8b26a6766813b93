"""The load that has no meter, from the power balance of the devices that have.

Devices are never read at one instant, and some are read seconds late. A plain sum then takes each of our moves for a
change of load, and the loop swings. So every device but those that take up the balance counts as the range that it has
lately read or been moved through. The true load lies within the sum of those ranges, and the estimate moves only as far
as it must to stay within it. A change of load shows at once, and no move of ours can push the estimate the wrong way.
"""

import math
from collections import defaultdict, deque
from collections.abc import Mapping

from edge_runtime.config.assets import Load
from edge_runtime.control.plant.asset_monitor import WINDOW_S
from edge_runtime.control.plant.engine_state import CARRYING
from edge_runtime.control.plant.island_state import IslandState


class _Window:
    """One device's recent cycles."""

    def __init__(self) -> None:
        self.powers_kw: deque[float] = deque()
        self.told_kw: deque[float] = deque()  # its power, where it had no setpoint
        self._times_s: deque[float] = deque()

    def add(self, now_s: float, power_kw: float, told_kw: float | None) -> None:
        self._times_s.append(now_s)
        self.powers_kw.append(power_kw)
        self.told_kw.append(power_kw if told_kw is None else told_kw)
        while now_s - self._times_s[0] > WINDOW_S:
            self._times_s.popleft()
            self.powers_kw.popleft()
            self.told_kw.popleft()


class LoadEstimate:
    """Keeps the estimate from cycle to cycle, with each device's recent range."""

    def __init__(self, plant: IslandState) -> None:
        self.unmetered_kw = 0.0  # drawn by the assets that have no reading, losses included
        self.residual_kw: float | None = None  # where this island holds the frequency: that, plus its export
        self.doubt_kw = 0.0  # by how much these are above the plain sum
        self.blind = False  # off grid, a unit that takes up the balance and a load both lack a reading
        self.misread: list[str] = []  # sets that read no load, and must be carrying some
        self._plant = plant
        self._negative_since_s = math.inf
        self._windows: dict[str | None, _Window] = defaultdict(_Window)  # by asset; None is the import
        self._known = False
        self._counted: frozenset[str] = frozenset()

    def update(self, now_s: float, fed_kw: Mapping[str, float], planned_kw: float | None, import_kw: float) -> None:
        """`fed_kw` has the assets that are counted. The other two are expectations, for where nothing is measured."""
        plant, self.misread = self._plant, []
        if plant.bus.dead:
            self._windows.clear()
            self.residual_kw = None
            return
        if (counted := frozenset(fed_kw)) != self._counted:
            self._shift(counted, fed_kw)
        complete, total_kw = all(name in fed_kw for name in plant.slack), sum(fed_kw.values())
        low_kw, high_kw = self._sum_of_ranges(now_s, fed_kw, total_kw)
        loads = (name for name, monitor in plant.monitors.items() if isinstance(monitor.asset, Load))
        self.blind = not complete and any(name not in fed_kw for name in loads)
        holds_frequency = complete and plant.former is not None
        self.residual_kw = _within(self.residual_kw, low_kw, high_kw, total_kw) if holds_frequency else None
        self.doubt_kw = max((self.residual_kw or 0.0) - total_kw, 0.0) * holds_frequency
        if complete and plant.import_kw is not None:
            least_kw, most_kw = self._range(None, now_s, plant.import_kw)
            if not holds_frequency:
                least_kw = most_kw = plant.import_kw
            before_kw = self.unmetered_kw if self._known else None
            self.unmetered_kw = _within(before_kw, low_kw + least_kw, high_kw + most_kw, total_kw + plant.import_kw)
            self._known = True
            self._disbelieve_surplus(now_s, total_kw + plant.import_kw)
            self.doubt_kw = max(self.unmetered_kw - total_kw - plant.import_kw, 0.0)
            if holds_frequency:  # a cable's meter shows the neighbours' moves sooner than a set's controller may
                self.residual_kw = self.unmetered_kw - plant.import_kw
        elif all(name in fed_kw or name in plant.slack or monitor.absent for name, monitor in plant.monitors.items()):
            self.unmetered_kw, self._known = 0.0, False
        elif self.residual_kw is not None:
            self.unmetered_kw, self._known = self.residual_kw + import_kw, True
        elif planned_kw is not None and (complete or not self._known):
            self.unmetered_kw, self._known = planned_kw, False

    def _sum_of_ranges(self, now_s: float, fed_kw: Mapping[str, float], total_kw: float) -> tuple[float, float]:
        plant, bus, balancing = self._plant, self._plant.bus, self._plant.balancing
        low_kw = high_kw = 0.0
        bus_droop = bus.droop
        for name, power_kw in fed_kw.items():
            least_kw, most_kw = self._range(name, now_s, power_kw)
            # What droop has pulled from a unit is no move of ours.
            droop = bus_droop * (plant.islanded and name in plant.formers)
            low_kw += power_kw if name in balancing or droop > 0 else least_kw
            high_kw += power_kw if name in balancing or droop < 0 else most_kw
        return total_kw if bus.surely_low else low_kw, high_kw  # a low frequency bears out the plain sum

    def _disbelieve_surplus(self, now_s: float, plain_kw: float) -> None:
        """With every asset read, power from nowhere is a late reading, until it lasts or the frequency bears it out.

        A real surplus would not leave a set that holds the frequency at no load for long, with the frequency normal.
        So that is a false reading however long it lasts, and whatever is read besides.
        """
        plant = self._plant
        self._negative_since_s = min(self._negative_since_s, now_s) if plain_kw < 0 else math.inf
        if not plant.islanded or (plain_kw < 0 and plant.bus.over_frequency):
            return
        lasts = now_s - self._negative_since_s > WINDOW_S
        idle = [name for name in plant.slack if self._could_explain(name, plain_kw)]
        self.misread = idle if lasts else []
        if idle or (plant.all_read and not lasts):
            self.unmetered_kw = max(self.unmetered_kw, 0.0)

    def _could_explain(self, name: str, plain_kw: float) -> bool:
        """Whether it is a set that reads no load, while more than a meter's error is missing."""
        monitor = self._plant.monitors[name]
        least_kw = CARRYING * monitor.asset.power_range_kw[1]
        return bool(monitor.sequence) and (monitor.power_kw or 0.0) <= least_kw < -plain_kw

    def _shift(self, counted: frozenset[str], fed_kw: Mapping[str, float]) -> None:
        """An asset that loses its reading becomes part of the estimate, and one that gains it leaves it."""
        slack = self._plant.slack
        shift_kw = sum(fed_kw[name] for name in counted - self._counted if name not in slack)
        for name in self._counted - counted:
            window = self._windows.pop(name, None)
            shift_kw -= window.powers_kw[-1] if window and name not in slack else 0.0
        self._counted = counted
        if self._known:
            self.unmetered_kw += shift_kw
        if self.residual_kw is not None:
            self.residual_kw += shift_kw

    def _range(self, name: str | None, now_s: float, power_kw: float) -> tuple[float, float]:
        monitor = None if name is None else self._plant.monitors[name]
        told_kw = monitor.command.power_kw if monitor and monitor.command else None
        window = self._windows[name]
        window.add(now_s, power_kw, told_kw)
        low_kw, high_kw = min(window.powers_kw), max(window.powers_kw)
        if monitor is None or told_kw is None:
            return low_kw, high_kw
        if monitor.asset.TAKES_LIMIT and abs(told_kw) > abs(power_kw) and not monitor.limited:
            return low_kw, high_kw
        # Where a command has changed, the device may already have followed it.
        before_kw = window.told_kw
        moved_kw = min(max(told_kw, power_kw + told_kw - max(before_kw)), power_kw + told_kw - min(before_kw))
        return min(low_kw, moved_kw), max(high_kw, moved_kw)


def _within(before_kw: float | None, low_kw: float, high_kw: float, plain_kw: float) -> float:
    return plain_kw if before_kw is None else min(max(before_kw, low_kw), high_kw)
