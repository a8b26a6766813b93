"""What a line-up costs an hour, for comparing one with another."""

from collections.abc import Collection, Mapping
from itertools import pairwise

import numpy as np

from edge_runtime.config.assets import Engine
from edge_runtime.control.realtime.power_management.need import Genset

_PIECES = 4


class RunningCost:
    """Each set's cost as a few straight pieces, which are filled cheapest first."""

    def __init__(self, engines: Mapping[str, Engine]) -> None:
        self.dearest_per_kwh = max((engine.dearest_cost_per_kwh for engine in engines.values()), default=0.0)
        self.idle_per_hour = {name: float(engine.cost_per_hour(np.zeros(1))[0]) for name, engine in engines.items()}
        self._least: dict[str, tuple[float, float]] = {}  # kW, and the cost there
        self._pieces: dict[str, list[tuple[float, float]]] = {}  # the cost of a kWh, and the width in kW
        for name, engine in engines.items():
            powers_kw = np.linspace(engine.min_kw, engine.max_kw, _PIECES + 1)
            points = list(zip(powers_kw.tolist(), engine.cost_per_hour(powers_kw).tolist(), strict=True))
            self._least[name] = points[0]
            self._pieces[name] = [
                ((high[1] - low[1]) / (high[0] - low[0]), high[0] - low[0])
                for low, high in pairwise(points)
                if high[0] > low[0]
            ]

    def per_hour(self, sets: Collection[Genset], output_kw: float) -> float:
        """With no set below its floor or above its capacity."""
        output_kw = min(max(output_kw, sum(one.floor_kw for one in sets)), sum(one.capacity_kw for one in sets))
        cost, pieces = 0.0, []
        for one in sets:
            least_kw, least_cost = self._least[one.name]
            output_kw, cost = output_kw - least_kw, cost + least_cost
            pieces += self._pieces[one.name]
        for per_kwh, width_kw in sorted(pieces):
            if output_kw <= 0:
                break
            cost, output_kw = cost + per_kwh * min(width_kw, output_kw), output_kw - width_kw
        return cost
