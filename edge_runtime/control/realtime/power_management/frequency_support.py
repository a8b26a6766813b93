"""Frequency support: stores that follow the grid, and dump loads, move against a frequency that is off its level.

The frequency shows an overload or a surplus at once, while the readings from which the dispatch works may be late,
or wrong.
"""

import math
from collections.abc import Mapping

from edge_runtime.config.assets import DumpLoad, Storage
from edge_runtime.control.plant.asset_monitor import WINDOW_S
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime.merit_order import Offer, clamp

_GAIN_PER_S = 4.0  # ratings of the forming units, for an excursion of the whole frequency
_MOST_PER_S = 0.3  # of their rating


class FrequencySupport:
    """Bounds the total power of those assets, until the late readings have had time to arrive."""

    def __init__(self, plant: IslandState) -> None:
        self._plant = plant
        self.release()

    def release(self) -> None:
        """Assets that are handed back start from rest."""
        self.direction = 0  # 1 after a low frequency, and -1 after a high one
        self._bound_kw = self._before_kw = 0.0
        self._until_s = -math.inf
        self.overruling_since_s = math.inf  # since when it has gone beyond the room that the readings show

    def bound(self, now_s: float, offers: Mapping[str, Offer], load_kw: float, room_kw: tuple[float, float]) -> None:
        """Moves the offers, and leaves the difference to the units that hold the frequency.

        `room_kw` is how much more and how much less those can give by their readings. A move goes beyond that only for
        a frequency that all devices agree on, once they have shown the moves so far, since they may be late or wrong.
        It then lasts until the power readings come round.
        """
        quick = {name: offer for name, offer in offers.items() if self._is_quick(name) and offer.high_kw > offer.low_kw}
        bus, overruling = self._plant.bus, self.overruling_since_s < math.inf
        overruling &= self._plant.islanded and not (bus.swelling if self.direction > 0 else bus.sagging)
        if (now_s >= self._until_s and not overruling) or not quick:
            self.direction = 0
        if quick and self._plant.islanded:
            self._heed_frequency(now_s, load_kw)
        short_kw = self._bound_kw - sum(offer.power_kw for offer in quick.values())
        move_kw = clamp(short_kw, -room_kw[0] * (self.direction < 0), room_kw[1] * (self.direction > 0))
        beyond = self.direction * (short_kw - move_kw) > 0
        sure = bus.unanimous and (bus.strained if self.direction > 0 else bus.over_frequency)
        if beyond and (overruling or (sure and not self._plant.relief_unseen(self.direction))):
            move_kw, self.overruling_since_s = short_kw, min(self.overruling_since_s, now_s)
        else:
            self.overruling_since_s = math.inf
        for name, offer in sorted(quick.items(), key=lambda item: not item[1].last_taker):
            # None is made to draw more than it did: that is left to the cap on renewables.
            lowest_kw = clamp(min(self._plant.monitors[name].told_kw, 0.0), offer.low_kw, offer.power_kw)
            if moved_kw := clamp(move_kw, lowest_kw - offer.power_kw, offer.high_kw - offer.power_kw):
                offer.power_kw, move_kw = offer.power_kw + moved_kw, move_kw - moved_kw
                offer.note = f"the frequency was {'low' if moved_kw > 0 else 'high'}"
        self._before_kw = sum(offer.power_kw for offer in quick.values())

    def _heed_frequency(self, now_s: float, load_kw: float) -> None:
        plant, bus = self._plant, self._plant.bus
        low = bus.strained or (self.direction > 0 and bus.sagging)
        if low or bus.over_frequency or (self.direction < 0 and bus.swelling):
            forming_kw = sum(plant.monitors[name].asset.power_range_kw[1] for name in plant.slack) or load_kw
            step_kw = forming_kw * min(_GAIN_PER_S * abs(bus.excursion), _MOST_PER_S) * min(plant.elapsed_s, 2.0)
            self.direction, self._until_s = 1 if low else -1, now_s + WINDOW_S
            self._bound_kw = self._before_kw + self.direction * step_kw

    def _is_quick(self, name: str) -> bool:
        monitor = self._plant.monitors[name]
        if isinstance(asset := monitor.asset, Storage):
            return monitor.answers_at_once and not asset.battery.has_min_power and name not in self._plant.slack
        return isinstance(asset, DumpLoad)
