"""Stores. A battery's limits narrow toward empty and full; min_soc and max_soc are the controller's job."""

import math
from collections.abc import Mapping

from edge_runtime.config.assets import Storage
from gateways.device import Command
from simulators.plant.inverter import InverterUnit
from simulators.plant.unit import Values, clamp

LAG_S = 1.0
RAISING_S = 10.0  # for pumped hydro and hydrogen, which are quick only to drop their power
# Within this much charge of empty or full, this share of the rating is left toward it.
BATTERY_TAPER = ((0.0, 0.0), (0.02, 0.25), (0.04, 0.5), (0.06, 0.75))
_TANK_TAPER = ((0.0, 0.0),)
_AT = 1e-7
_NEARLY = 0.999  # of a minimum power, which a register may have rounded


class StorageUnit(InverterUnit):
    """A simulated store. `recorded_kw` is its inflow."""

    def __init__(self, asset: Storage) -> None:
        super().__init__(LAG_S, asset.max_reactive_kvar, asset.rated_kva)
        self.stores = asset.stores
        self.soc = {name: store.initial_soc for name, store in self.stores.items()}
        self._least_kw, self.max_kw = asset.power_range_kw
        self._has_inflow, self._is_quick = bool(asset.series_keys), asset.ANSWERS_AT_ONCE
        self.berthed = True
        self._is_vessel = asset.kind == "vessel"
        self._shares_kw: Mapping[str, float] = {}
        tanks = [name for name in self.stores if name != "battery" or not asset.ANSWERS_AT_ONCE]
        self._tapers = {name: _TANK_TAPER if name in tanks else BATTERY_TAPER for name in self.stores}

    @property
    def connected(self) -> bool:
        return self.berthed and self.fit

    def obey(self, command: Command) -> None:
        super().obey(command)
        if command.store_kw and all(map(math.isfinite, command.store_kw.values())):
            self._shares_kw = command.store_kw

    def aim(self, setpoint_kw: float | None) -> None:
        if not self._is_quick and (setpoint_kw or 0.0) * (self.setpoint_kw or 0.0) < 0:
            super().aim(0.0)  # it stops before it turns round
        super().aim(setpoint_kw)

    def lag_s(self, setpoint_kw: float | None) -> float:
        present_kw, wanted_kw = self.setpoint_kw or 0.0, setpoint_kw or 0.0
        return LAG_S if self._is_quick or min(present_kw, 0) <= wanted_kw <= max(present_kw, 0) else RAISING_S

    def release(self) -> None:
        super().release()
        self._shares_kw = {}

    def steady_for_s(self) -> float:
        return min(super().steady_for_s(), self.limits_hold_s())

    def limits_hold_s(self) -> float:
        """How long until its limits narrow, at its present power."""
        steady_s = math.inf
        for name, power_kw in self._split_kw().items():
            if abs(power_kw) > 1e-6 and (per_hour := self._soc_per_hour(name, power_kw)):
                way = self.soc[name] if per_hour < 0 else 1 - self.soc[name]
                gap = min((way - edge for edge, _ in self._tapers[name] if way > edge + _AT), default=math.inf)
                steady_s = min(steady_s, gap * 3600 / abs(per_hour))
        return steady_s

    def propose(self, seconds: float) -> float:
        power_kw, store = clamp(self.setpoint_kw or 0.0, *self.limits()), self.stores["battery"]
        return 0.0 if -store.min_charge_kw * _NEARLY < power_kw < store.min_discharge_kw * _NEARLY else power_kw

    def limits(self) -> tuple[float, float]:
        return self._allowed_kw() if self.connected else (0.0, 0.0)

    def _allowed_kw(self) -> tuple[float, float]:
        """What the management system allows. It knows nothing of the inverter's state."""
        low_kw = high_kw = 0.0
        for name in self.stores:
            charge_kw, discharge_kw = self._range_kw(name)
            low_kw, high_kw = low_kw + charge_kw, high_kw + discharge_kw
        return max(low_kw, self._least_kw), min(high_kw, self.max_kw)

    def _range_kw(self, name: str) -> tuple[float, float]:
        soc, taper, store = self.soc[name], self._tapers[name], self.stores[name]
        charge_kw, rated_kw = store.max_charge_kw * self.defects.derating, store.rated_kw * self.defects.derating
        if taper[-1][0] + _AT < soc < 1 - taper[-1][0] - _AT:
            return -charge_kw, rated_kw
        up, down = (next((share for edge, share in taper if way <= edge + _AT), 1.0) for way in (1 - soc, soc))
        return -charge_kw * up, max(rated_kw * down, min(self._inflow_kw * store.discharge_efficiency, rated_kw))

    def _split_kw(self) -> dict[str, float]:
        """The ordered shares if they add up to the setpoint. What is left over goes to the battery first."""
        if len(self.stores) == 1:
            return {"battery": self.power_kw}
        ordered = self._shares_kw if self.connected and self.power_kw == self.propose(0) else {}
        if abs(sum(ordered.values()) - (self.setpoint_kw or 0.0)) > 0.01 * self.max_kw:
            ordered = {}
        ranges = {name: self._range_kw(name) for name in self.stores}
        split = {name: clamp(ordered.get(name, 0.0), *ranges[name]) for name in self.stores}
        for name in split:
            split[name] = clamp(split[name] + self.power_kw - sum(split.values()), *ranges[name])
        split["battery"] += self.power_kw - sum(split.values())  # an overload
        return split

    def commit(self, seconds: float) -> None:
        hours = seconds / 3600
        for name, power_kw in self._split_kw().items():
            store = self.stores[name]
            self.soc[name] = clamp(self.soc[name] + self._soc_per_hour(name, power_kw) * hours, 0.0, 1.0)
            wear = 1 + store.wear_beta * abs(self.soc[name] - 0.5)
            self.totals.cost += store.ac_costs_per_kwh[power_kw > 0] * abs(power_kw) * hours * wear
        super().commit(seconds)

    def read(self) -> Values:
        values = super().read() | {"soc": self.soc["battery"], "rated_kw": self.max_kw}
        values["capacity_kwh"] = self.stores["battery"].capacity_kwh
        low_kw, high_kw = self._allowed_kw()
        values["max_charge_kw"], values["max_discharge_kw"] = 0.0 - low_kw, high_kw
        if self._has_inflow:
            values["inflow_kw"] = self._inflow_kw
        if self._is_vessel:
            values |= {f"soc_{name}": soc for name, soc in self.soc.items()} | {"berthed": self.berthed}
        return values

    @property
    def _inflow_kw(self) -> float:
        return max(self.recorded_kw * self.factor + self.add_kw, 0.0) * self._has_inflow

    def _soc_per_hour(self, name: str, power_kw: float) -> float:
        store = self.stores[name]
        drawn_kw = power_kw / store.discharge_efficiency if power_kw > 0 else power_kw * store.charge_efficiency
        leak = self.soc[name] * math.log1p(-store.self_discharge_per_day) / 24
        return (self._inflow_kw - drawn_kw) / store.capacity_kwh + leak
