"""Retained state: what the readings cannot tell a controller that has just restarted."""

import math
from datetime import datetime, timedelta

from msgspec import Struct

from edge_runtime.config.assets import FlexibleLoad, Load
from edge_runtime.control.clock import SiteClock
from edge_runtime.control.effects import Effects
from edge_runtime.control.plant.asset_monitor import AssetMonitor
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.saved import Saved, pack

_SAVE_S = 900.0  # how often the time is written down, to catch a clock that boots behind it


class RetainedState(Struct, kw_only=True):
    """It is stored: add fields, with defaults; change none."""

    time: datetime | None = None
    engines: dict[str, tuple[bool, datetime]] = {}  # whether it is on line, and since when
    delivered: dict[str, tuple[datetime, float]] = {}  # a flexible load's window, and the kWh it has had in it
    run_hours: dict[str, float] = {}
    islanded: bool = False
    doubts: dict[str, int] = {}  # of stores that stopped forming the grid
    unshed_kw: dict[str, float] = {}  # of loads that are being shed

    @classmethod
    def restore(cls, saved: Saved) -> "RetainedState":
        return saved.read("marks", cls, cls())


class RetainedStateKeeper:
    """Gives the plant its retained state at a start, and saves it when it changes."""

    def __init__(self, plant: IslandState, clock: SiteClock, state: RetainedState) -> None:
        self.state, self._plant, self._clock = state, plant, clock
        self._saved_s = -math.inf
        for name in plant.engines:
            plant.monitors[name].run_hours = state.run_hours.get(name, 0.0)
        for name, monitor in plant.monitors.items():
            monitor.recall(state.doubts.get(name, 0), state.unshed_kw.get(name))

    def keep(self, out: Effects) -> None:
        """Once a cycle. Times are left as they were while the clock is in doubt."""
        state, plant, now, now_s = self.state, self._plant, self._clock.now.site, self._clock.steady_s
        due, state.islanded = state.islanded != plant.islanded, plant.islanded
        doubts = {name: monitor.doubts for name, monitor in plant.monitors.items() if monitor.doubts}
        shed = {n: m.unshed_kw for n, m in plant.monitors.items() if isinstance(m.asset, Load) and m.limited}
        if doubts != state.doubts or shed.keys() != state.unshed_kw.keys():
            due, state.doubts, state.unshed_kw = True, doubts, shed
        if self._clock.trusted:
            for monitor in plant.monitors.values():
                if isinstance(monitor.asset, FlexibleLoad):
                    self._count_delivery(monitor, monitor.asset)
                elif monitor.sequence:
                    due |= self._time_engine(monitor)
            due |= now_s - self._saved_s >= _SAVE_S or bool(state.time and state.time > now)
            state.time = now if due else state.time
        if due:
            state.run_hours = {name: plant.monitors[name].run_hours for name in plant.engines}
            out.saves["marks"], self._saved_s = pack(state), now_s if self._clock.trusted else self._saved_s

    def _time_engine(self, monitor: AssetMonitor) -> bool:
        """Returns whether it has come on line or gone off."""
        sequence, now, now_s = monitor.sequence, self._clock.now.site, self._clock.steady_s
        if sequence is None or sequence.on_line is None:
            return False
        was_on_line, since = self.state.engines.get(monitor.name, (None, now))
        if sequence.changed_s is None and was_on_line is not None:
            # Found in another state after a restart, it may have changed a moment ago.
            sequence.changed_s = now_s - max((now - since).total_seconds(), 0) * (was_on_line == sequence.on_line)
        if sequence.changed_s is None:
            return False
        self.state.engines[monitor.name] = sequence.on_line, now - timedelta(seconds=now_s - sequence.changed_s)
        return was_on_line != sequence.on_line

    def _count_delivery(self, monitor: AssetMonitor, load: FlexibleLoad) -> None:
        span = self._plant.open_span(load.window)
        if span is None or monitor.power_kw is None:
            return
        opened, kwh = self.state.delivered.get(monitor.name, (None, 0.0))
        within_s = min(self._plant.elapsed_s, (self._clock.now.site - span[0]).total_seconds())
        kwh = (kwh if opened == span[0] else 0.0) + max(-monitor.power_kw, 0) * within_s / 3600
        self.state.delivered[monitor.name] = span[0], kwh
