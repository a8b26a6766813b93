"""The cap on renewables, off grid: never more than the load, the stores and the cables can take above the sets' floor.

It is built on what each plant makes now, plus the room that is left, so it needs no figure for the available power.
"""

import math
from collections.abc import Mapping

from edge_runtime.control.plant.asset_monitor import WINDOW_S
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime.merit_order import Offer

NEIGHBOURS_ROOM = 0.5  # of the free room: the part that is promised to other islands' renewables
_LEAST_STEP = 0.03  # of the forming units' rating, which no reverse-power relay minds
_OBEYED_S = 3.0  # by now, a cut has had its effect on the frequency
_CUT_PER_S = 0.2  # of the forming units' rating, while the frequency is high


def governors_room_kw(plant: IslandState, offers: Mapping[str, Offer]) -> float:
    """The sudden surplus that the units which hold the frequency can take until others have been told to give way."""
    room_kw = 0.0
    for name in plant.slack:
        if offer := offers.get(name):
            monitor = plant.monitors[name]
            least_kw = _LEAST_STEP * monitor.asset.power_range_kw[1]
            power_kw = offer.power_kw if monitor.power_kw is None else min(offer.power_kw, monitor.power_kw)
            room_kw += max(power_kw - (2 * least_kw if offer.running else offer.low_kw), least_kw)
    return room_kw


class RenewableCap:
    """Shares the room for renewable power among the plants, and cuts it while the frequency is high."""

    def __init__(self, plant: IslandState, deadband_kw: float) -> None:
        self._plant, self._deadband_kw = plant, deadband_kw
        self.lift()

    def lift(self) -> None:
        """On the grid nothing is capped, and what was found off grid says nothing of the next time."""
        self.limits_kw: dict[str, float] = {}
        self.cutting = False  # on over-frequency
        self._ceiling_kw, self._ceiling_until_s = math.inf, -math.inf
        self.overruling_since_s = self._high_since_s = math.inf
        self._raised_s: dict[str, float] = {}

    def share(
        self,
        now_s: float,
        allowed_kw: Mapping[str, float],
        room_kw: Mapping[str, float],
        *,
        step_kw: float,
        indispensable_kw: float,
    ) -> dict[str, float]:
        """By plant, `allowed_kw` is what it may keep of its output, and `room_kw` what others would give way for it.

        `step_kw` is how far they may run ahead of units that have to be told to give way, and `indispensable_kw` the
        output without which the others would be overloaded.
        """
        plant = self._plant
        ratings_kw = {name: plant.monitors[name].asset.power_range_kw[1] for name in allowed_kw}
        rising_kw = sum(ratings_kw[name] for name in room_kw if allowed_kw[name] < ratings_kw[name]) or math.inf
        limits_kw = {}
        for name, kw in allowed_kw.items():
            part = ratings_kw[name] / rising_kw
            # A rise that a late reading has yet to show is not taken back for the room that it has used.
            raised_kw = self.limits_kw.get(name, 0.0) * (now_s - self._raised_s.get(name, -math.inf) <= WINDOW_S)
            reach_kw = max(kw + part * step_kw, raised_kw)
            limits_kw[name] = min(kw + part * room_kw.get(name, 0.0), reach_kw, ratings_kw[name])
        # The balance has seen the same surplus as the frequency, so the one's cut is not added to the other's.
        outputs_kw = (min(plant.monitors[n].power_kw or 0.0, self.limits_kw.get(n, math.inf)) for n in allowed_kw)
        ceiling_kw = self._ceiling(now_s, max(sum(outputs_kw), sum(allowed_kw.values())), indispensable_kw)
        if (total_kw := sum(limits_kw.values())) > ceiling_kw:
            limits_kw = {name: kw * ceiling_kw / total_kw for name, kw in limits_kw.items()}
        limits_kw = {name: self._steadied(name, kw, allowed_kw[name]) for name, kw in limits_kw.items()}
        self._raised_s |= {name: now_s for name, kw in limits_kw.items() if kw > self.limits_kw.get(name, 0.0)}
        self.limits_kw = limits_kw
        return limits_kw

    def _ceiling(self, now_s: float, output_kw: float, indispensable_kw: float) -> float:
        """A high frequency shows a surplus sooner than a late reading of power does."""
        plant = self._plant
        surely_high = plant.bus.over_frequency and plant.bus.unanimous
        self._high_since_s = min(self._high_since_s, now_s) if surely_high else math.inf
        # Then the readings that call it indispensable are late or wrong. The cut stays until they come round.
        overrules = now_s - self._high_since_s >= _OBEYED_S and not plant.relief_unseen(-1)
        overrules |= self.overruling_since_s < math.inf
        if plant.bus.over_frequency:
            forming_kw = sum(plant.monitors[n].asset.power_range_kw[1] for n in plant.formers if plant.is_forming(n))
            cut_kw = _CUT_PER_S * (forming_kw or output_kw) * min(plant.elapsed_s, 2.0)
            before_kw = min(self._ceiling_kw, output_kw) if self.cutting else output_kw
            self._ceiling_kw = max(before_kw - cut_kw, min(indispensable_kw, output_kw) * (not overrules), 0.0)
            self._ceiling_until_s = now_s + WINDOW_S
        overrules &= self._ceiling_kw - indispensable_kw < self._deadband_kw
        overrules &= not plant.bus.sagging and not plant.bus.dead
        self.overruling_since_s = min(self.overruling_since_s, now_s) if overrules else math.inf
        self.cutting = overrules or (now_s < self._ceiling_until_s and not plant.bus.sagging)
        return 0.0 if plant.bus.dead else self._ceiling_kw if self.cutting else math.inf

    def _steadied(self, name: str, limit_kw: float, output_kw: float) -> float:
        """A limit is written again only for a change that matters."""
        before_kw = self.limits_kw.get(name)
        if before_kw is None or limit_kw <= 0:
            return max(limit_kw, 0.0)
        slack_kw = max(self._deadband_kw, (limit_kw - output_kw) / 3)
        binds = limit_kw <= output_kw  # then the dispatch has already applied the deadband
        return before_kw if -self._deadband_kw / 2 * (not binds) <= limit_kw - before_kw <= slack_kw else limit_kw
