"""The logbook of a run: what the plant did in each step, from its own counters."""

from collections import defaultdict

import numpy as np

from edge_runtime.series.horizon import Array
from edge_runtime.study.backtest.accounts import final_worth_per_kwh, replacement_price
from edge_runtime.study.backtest.merit import GRID
from edge_runtime.study.backtest.period import Period
from simulators.plant import Plant
from simulators.plant.conditions import Key
from simulators.plant.stores import StorageUnit


class Logbook:
    """`write` is called at the end of every step. The grid is logged as an asset."""

    def __init__(self, period: Period, plant: Plant) -> None:
        self._step_hours = period.horizon.step_hours
        units = {
            (node, name): plant.unit(node, name) for node, f in period.truth.islands.items() for name in f.island.assets
        }
        self._totals = {key: unit.totals for key, unit in units.items()} | {GRID: plant.grid}
        self._stores = {key: unit for key, unit in units.items() if isinstance(unit, StorageUnit)}
        self._energy_kwh: list[list[float]] = [[0.0] * len(self._totals)]
        self._costs: list[float] = []
        self._price = replacement_price(period)
        self.soc: dict[tuple[Key, str], list[float]] = defaultdict(list)

    def write(self) -> None:
        self._energy_kwh.append([totals.fed_kwh - totals.drawn_kwh for totals in self._totals.values()])
        self._costs.append(sum(totals.cost for totals in self._totals.values()))
        for key, unit in self._stores.items():
            for part, soc in unit.soc.items():
                self.soc[key, part].append(soc)

    def power_kw(self) -> dict[Key, Array]:
        """Each step's mean."""
        return dict(zip(self._totals, np.diff(self._energy_kwh, axis=0).T / self._step_hours, strict=True))

    def costs_so_far(self) -> Array:
        """As the accounts would be if the period ended with each step."""
        costs = np.array(self._costs)
        for (key, part), soc in self.soc.items():
            store = self._stores[key].stores[part]
            costs -= (np.array(soc) - store.initial_soc) * store.capacity_kwh * final_worth_per_kwh(store, self._price)
        return costs

    def unserved_kwh(self, key: Key) -> float:
        return self._totals[key].unserved_kwh
