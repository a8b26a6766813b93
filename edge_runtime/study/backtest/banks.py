"""A store as a rule sees it: it is drawn down to a floor, and then rests until it has been recharged."""

import math
from collections.abc import Mapping

from edge_runtime.config.assets import Storage
from simulators.plant.conditions import Key
from simulators.plant.stores import BATTERY_TAPER
from simulators.plant.unit import Values

_AT = 1e-3  # a charge this near a level has reached it
_SHEDDING_DIP = 0.5  # of min_soc; Skerry's control cycle also lets a store dip so far before it sheds load


class Bank:
    """`floor` and `resume` are shares of the band between min_soc and max_soc. A vessel's other stores stay idle."""

    def __init__(self, asset: Storage, floor: float, resume: float, power_share: float, sustain_hours: float) -> None:
        self._store = store = asset.battery
        self._rated_kw, self._power_share = min(store.rated_kw, asset.max_kw), power_share
        self._charge_kw = min(store.max_charge_kw, -asset.power_range_kw[0])
        self._floor, self._resume = (store.min_soc + x * (store.max_soc - store.min_soc) for x in (floor, resume))
        self._sustain_hours, self._reserve_kw, self._inflow_kw = sustain_hours, 0.0, 0.0
        self._edges = [edge for edge, _ in BATTERY_TAPER] if asset.ANSWERS_AT_ONCE else []
        self.least_kw = store.min_charge_kw, store.min_discharge_kw
        self._empty = store.min_soc * _SHEDDING_DIP
        self._soc, self.resting = store.initial_soc, False
        self.room_kw = self.usual_kw = self.utmost_kw = 0.0  # to charge; to save fuel; to keep the lights on
        self.wanted_kw = self.owed_kw = 0.0  # to get back to `resume`; to get back into its band

    def read(self, values: Values, reserve_kw: float) -> None:
        """`reserve_kw` is its share of the reserve."""
        self._soc, self._inflow_kw, store = values["soc"], values.get("inflow_kw", 0.0), self._store
        self._reserve_kw = reserve_kw
        soc, rated_kw = self._soc, self._rated_kw * values["running"]
        self.resting = soc <= self._spent_soc(values["power_kw"]) + _AT or (self.resting and soc < self._resume - _AT)
        self.room_kw = min(self._charge_kw * values["running"], values["max_charge_kw"]) * (soc < store.max_soc - _AT)
        self.usual_kw = min(rated_kw * self._power_share, values["max_discharge_kw"]) * (not self.resting)
        self.utmost_kw = min(rated_kw, values["max_discharge_kw"]) * (soc > self._empty + _AT)
        self.wanted_kw = self.room_kw * (soc < self._resume - _AT)
        self.owed_kw = min(self.room_kw, store.capacity_kwh * store.min_soc) * (soc < store.min_soc - 5 * _AT)

    def steady_for_s(self, power_kw: float) -> float:
        """How long it takes at this power to reach a level at which the rule may change its mind."""
        rate_per_s = (
            float(self._store.soc_change(power_kw, 1 / 3600)) + self._inflow_kw / self._store.capacity_kwh / 3600
        )
        levels = [self._empty, self._store.min_soc, self._spent_soc(power_kw), self._resume, self._store.max_soc]
        levels += [1 - edge if rate_per_s > 0 else edge for edge in self._edges]  # where its limit narrows
        ahead = [level - self._soc for level in levels if (level - self._soc) * math.copysign(1, rate_per_s) > _AT]
        return min((gap / rate_per_s for gap in ahead), default=math.inf) if rate_per_s else math.inf

    def _spent_soc(self, power_kw: float) -> float:
        """Its floor, or higher where it could not otherwise keep up this power and its reserve."""
        store, needed_kwh = self._store, max(power_kw + self._reserve_kw, 0.0) * self._sustain_hours
        kept = store.min_soc + needed_kwh / store.discharge_efficiency / store.capacity_kwh
        return max(self._floor, min(kept, self._resume - 2 * _AT))


def shared_kw(total_kw: float, most_kw: Mapping[Key, float], least_kw: Mapping[Key, float]) -> dict[Key, float]:
    """In proportion to `most_kw`, all positive. One whose share is under its minimum rests, if the others suffice."""
    fixed_kw, free_kw = {}, dict(most_kw)
    for key in sorted(filter(least_kw.get, most_kw), key=least_kw.__getitem__, reverse=True):
        if total_kw * free_kw[key] < least_kw[key] * sum(free_kw.values()):
            can_run = least_kw[key] <= min(free_kw.pop(key), total_kw)
            fixed_kw[key] = least_kw[key] * (can_run and total_kw > sum(free_kw.values()))
            total_kw -= fixed_kw[key]
    share = min(total_kw / (sum(free_kw.values()) or 1.0), 1.0)
    return fixed_kw | {key: share * kw for key, kw in free_kw.items()}
