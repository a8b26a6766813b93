"""The exchange with a neighbour that holds the frequency and sends no report. The frequency is all that it says."""

import math
from collections.abc import Mapping

from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime.merit_order import clamp

_MEMORY_S = 300.0
_RELIEF_PER_S = 0.03  # of the load, while the frequency is low


class SilentExchange:
    """Keeps to the planned import, but not beyond one at which the frequency has lately moved."""

    def __init__(self, plant: IslandState) -> None:
        self._plant = plant
        self._least_kw, self._most_kw, self._until_s = -math.inf, math.inf, -math.inf

    def import_kw(
        self, now_s: float, planned_kw: float | None, measured_kw: float, fed_kw: Mapping[str, float], load_kw: float
    ) -> float:
        """With no plan, the import stays as it is."""
        plant, bus = self._plant, self._plant.bus
        if now_s >= self._until_s:
            self._least_kw, self._most_kw = -math.inf, math.inf
        pulled_kw = sum(
            fed_kw[name] - command.power_kw
            for name in plant.formers
            if name in fed_kw and (command := plant.monitors[name].command) and command.power_kw is not None
        )
        if bus.under_frequency or (bus.droop > 0 and pulled_kw > 0):
            relief_kw = _RELIEF_PER_S * load_kw * min(plant.elapsed_s, 2.0) * bus.under_frequency
            self._least_kw, self._most_kw = -math.inf, min(self._most_kw, measured_kw - relief_kw)
            self._until_s = now_s + _MEMORY_S
        elif bus.over_frequency or (bus.droop < 0 and pulled_kw < 0):
            self._least_kw, self._most_kw = max(self._least_kw, measured_kw), math.inf
            self._until_s = now_s + _MEMORY_S
        return clamp(measured_kw if planned_kw is None else planned_kw, self._least_kw, self._most_kw)
