"""Batteries and the vessel. They stop at empty and full; keeping to min_soc and max_soc is the controller's job."""

import math
from collections.abc import Mapping

from edge_runtime.config.assets import Storage, Store
from gateways.device import Command
from simulators.plant.unit import Unit, Values, clamp


class StorageUnit(Unit):
    """A simulated battery or vessel."""

    def __init__(self, asset: Storage) -> None:
        super().__init__(asset.max_reactive_kvar, asset.rated_kva)
        self.stores = asset.stores
        self.soc = {name: store.initial_soc for name, store in self.stores.items()}
        self.max_kw = asset.max_kw
        self.berthed = True
        self._is_vessel = asset.kind == "vessel"
        self._shares_kw: Mapping[str, float] = {}

    @property
    def connected(self) -> bool:
        return self.berthed and super().connected

    def obey(self, command: Command) -> None:
        super().obey(command)
        if command.store_kw and all(map(math.isfinite, command.store_kw.values())):
            self._shares_kw = command.store_kw

    def release(self) -> None:
        super().release()
        self._shares_kw = {}

    def propose(self, seconds: float) -> float:
        return clamp(self.setpoint_kw or 0.0, *self.limits(seconds))

    def limits(self, seconds: float) -> tuple[float, float]:
        if not self.connected:
            return 0.0, 0.0
        ranges = [_range_kw(store, self.soc[name], seconds) for name, store in self.stores.items()]
        return max(sum(low for low, _ in ranges), -self.max_kw), min(sum(high for _, high in ranges), self.max_kw)

    def _split_kw(self, seconds: float) -> dict[str, float]:
        """The ordered shares if they add up to the setpoint. What is left over goes to the battery first."""
        ordered = self._shares_kw if self.connected and self.power_kw == self.propose(seconds) else {}
        if abs(sum(ordered.values()) - (self.setpoint_kw or 0.0)) > 0.01 * self.max_kw:
            ordered = {}
        ranges = {name: _range_kw(store, self.soc[name], seconds) for name, store in self.stores.items()}
        split = {name: clamp(ordered.get(name, 0.0), *ranges[name]) for name in self.stores}
        for name in split:
            split[name] = clamp(split[name] + self.power_kw - sum(split.values()), *ranges[name])
        return split

    def commit(self, seconds: float) -> None:
        hours = seconds / 3600
        split = self._split_kw(seconds) if len(self.stores) > 1 else {"battery": self.power_kw}
        for name, power_kw in split.items():
            store = self.stores[name]
            self.soc[name] = clamp(self.soc[name] + float(store.soc_change(power_kw, hours)), 0.0, 1.0)
            wear = 1 + store.wear_beta * abs(self.soc[name] - 0.5)
            self.totals.cost += store.ac_costs_per_kwh[power_kw > 0] * abs(power_kw) * hours * wear
        super().commit(seconds)

    def read(self) -> Values:
        values = super().read() | {"soc": self.soc["battery"], "rated_kw": self.max_kw}
        values["capacity_kwh"] = self.stores["battery"].capacity_kwh
        if self._is_vessel:
            values |= {f"soc_{name}": soc for name, soc in self.soc.items()} | {"berthed": self.berthed}
        return values


def _range_kw(store: Store, soc: float, seconds: float) -> tuple[float, float]:
    whole_kw = store.capacity_kwh * 3600 / (seconds or 1.0)  # an instant looks one second ahead
    charge_kw, discharge_kw = (
        (1 - soc) * whole_kw / store.charge_efficiency,
        soc * whole_kw * store.discharge_efficiency,
    )
    return -min(charge_kw, store.rated_kw), min(discharge_kw, store.rated_kw)
