"""A battery as a rule sees it: it is drawn down to a floor, and then rests until it has been recharged."""

import math

from edge_runtime.config.assets import Storage
from simulators.plant.stores import BATTERY_TAPER
from simulators.plant.unit import Values

_AT = 1e-3  # a charge this near a level has reached it
_SHEDDING_DIP = 0.5  # of min_soc; Skerry's control cycle also lets a store dip so far before it sheds load


class Bank:
    """`floor` and `resume` are shares of the band between min_soc and max_soc. A vessel's other stores stay idle."""

    def __init__(self, asset: Storage, floor: float, resume: float, power_share: float) -> None:
        self._store = store = asset.battery
        self._rated_kw, self._power_share = min(store.rated_kw, asset.max_kw), power_share
        self._floor, self._resume = (store.min_soc + x * (store.max_soc - store.min_soc) for x in (floor, resume))
        self._empty = store.min_soc * _SHEDDING_DIP
        self._soc, self.resting = store.initial_soc, False
        self.room_kw = self.usual_kw = self.utmost_kw = 0.0  # to charge; to save fuel; to keep the lights on
        self.wanted_kw = self.owed_kw = 0.0  # to get back to `resume`; to get back into its band

    def read(self, values: Values) -> None:
        self._soc, store = values["soc"], self._store
        soc, rated_kw = self._soc, self._rated_kw * values["running"]
        self.resting = soc <= self._floor + _AT or (self.resting and soc < self._resume - _AT)
        self.room_kw = min(rated_kw, values["max_charge_kw"]) * (soc < store.max_soc - _AT)
        self.usual_kw = min(rated_kw * self._power_share, values["max_discharge_kw"]) * (not self.resting)
        self.utmost_kw = min(rated_kw, values["max_discharge_kw"]) * (soc > self._empty + _AT)
        self.wanted_kw = self.room_kw * (soc < self._resume - _AT)
        self.owed_kw = min(self.room_kw, store.capacity_kwh * store.min_soc) * (soc < store.min_soc - 5 * _AT)

    def steady_for_s(self, power_kw: float) -> float:
        """How long it takes at this power to reach a level at which the rule may change its mind."""
        rate_per_s = float(self._store.soc_change(power_kw, 1 / 3600))
        levels = [self._empty, self._store.min_soc, self._floor, self._resume, self._store.max_soc]
        levels += [1 - edge if rate_per_s > 0 else edge for edge, _ in BATTERY_TAPER]  # where its limit narrows
        ahead = [level - self._soc for level in levels if (level - self._soc) * math.copysign(1, rate_per_s) > _AT]
        return min((gap / rate_per_s for gap in ahead), default=math.inf) if rate_per_s else math.inf
