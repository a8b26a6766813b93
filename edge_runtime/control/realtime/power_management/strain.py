"""Strain: signs that the sets on line are not enough, whatever their ratings and readings say."""

import math

from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime.power_management.area import Area
from edge_runtime.control.realtime.power_management.fleet import Fleet

_LOW_FREQUENCY_S, _FULL_CABLE_S = 3.0, 30.0
_MORE, _REMEMBERED_S = 1.15, 1800.0


class Strain:
    """A frequency that stays low, or an import above its cable's rating, calls for one more set for a while."""

    def __init__(self, plant: IslandState, deadband_kw: float) -> None:
        self.needed_kw = -math.inf  # of capacity on line
        self._plant, self._deadband_kw = plant, deadband_kw
        self._sagging_since_s = self._full_since_s = math.inf
        self._until_s = -math.inf

    def follow(self, now_s: float, fleet: Fleet, area: Area, *, answered: bool) -> None:
        plant = self._plant
        full = any(plant.flows_kw.get(name, 0.0) > cable.rating_kw for name, cable in area.cables.items())
        self._full_since_s = min(self._full_since_s, now_s) if full and not answered else math.inf
        self._sagging_since_s = min(self._sagging_since_s, now_s) if plant.bus.strained and not answered else math.inf
        if now_s - self._sagging_since_s >= _LOW_FREQUENCY_S or now_s - self._full_since_s >= _FULL_CABLE_S:
            on_line = fleet.of(filter(fleet.on_line, fleet.free))
            self.needed_kw = _MORE * sum(one.capacity_kw for one in on_line) + self._deadband_kw
            self._until_s = now_s + _REMEMBERED_S
        if now_s >= self._until_s or not plant.islanded:
            self.needed_kw = -math.inf
