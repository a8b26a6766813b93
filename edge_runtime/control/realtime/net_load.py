"""Net load: what the island's measured assets must feed, in all, for it to keep to its planned import."""

import math
from collections import deque
from statistics import median

from edge_runtime.control.plant.asset_monitor import LAG_S
from edge_runtime.control.plant.island_state import IslandState

_SMOOTHING_S = 2.0


class NetLoad:
    """Estimates the net load from the readings.

    Loads and renewables that have a reading are answered at once. The rest shows in the meters, or in the output of
    the unit that forms the grid. That part is smoothed, because a meter and an asset are never read at one instant.
    """

    def __init__(self, plant: IslandState) -> None:
        self._plant = plant
        self._recent_kw: deque[float] = deque(maxlen=3)
        self._smooth_kw = 0.0
        self._source: object = None
        self._step: object = None
        self._settled_s = -math.inf

    def required_kw(
        self, fed_kw: dict[str, float], unseen_kw: float, target_kw: float, step: object, now_s: float
    ) -> float:
        """`fed_kw` is the present output of the assets that are counted, and `unseen_kw` the plan for the others."""
        plant, total_kw = self._plant, sum(fed_kw.values())
        if step != self._step:
            self._step, self._settled_s = step, now_s + LAG_S
        if plant.former and plant.monitors[plant.former].power_kw is not None:
            # Until the neighbours have moved to their new setpoints, the former is seen to carry their old ones.
            frozen = bool(plant.live_ties) and now_s < self._settled_s
            hidden_kw = self._smooth(total_kw + target_kw + unseen_kw, ("former", *fed_kw), frozen)
            return hidden_kw - target_kw - unseen_kw
        if plant.import_kw is not None and not plant.heads_grid:
            return self._smooth(total_kw + plant.import_kw, ("meters", *fed_kw), False) - target_kw
        self._source = None
        return -target_kw - unseen_kw

    def _smooth(self, value_kw: float, source: object, frozen: bool) -> float:
        elapsed_s = self._plant.elapsed_s
        if source != self._source:
            self._source, self._smooth_kw = source, 0.0 if frozen else value_kw
            self._recent_kw.clear()
        if frozen:
            return self._smooth_kw
        if elapsed_s >= LAG_S or not elapsed_s:
            self._recent_kw.clear()
            self._smooth_kw = value_kw
        self._recent_kw.append(value_kw)
        self._smooth_kw += (median(self._recent_kw) - self._smooth_kw) * -math.expm1(-elapsed_s / _SMOOTHING_S)
        return self._smooth_kw
