"""Slow stores: pumps, turbines, electrolysers and fuel cells. They drop their power at once, but raise it slowly.
Off grid, so does a battery whose setpoint is kept in flash.

So each cycle is shared out twice. A trial in which they move freely gives their aim. Then they count for no more than
they are measured to give or take, the quick units balance that, and each is told to go toward its aim by as much as
the grid or the governors could carry when it gets there.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from edge_runtime.config.assets import Renewable, Storage
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime import merit_order
from edge_runtime.control.realtime.merit_order import LAST_RESORT, PROBE, Offer, clamp

_THERE = 0.01  # of its rating
_STEP = 0.7  # of the carriers' room
_DROPPED = LAST_RESORT - 4  # before a neighbour's reserve, a store's last charge, or any load


def untapped_kw(plant: IslandState) -> float:
    """What the renewables that are held down could make besides. Where that is not known, it is a probe."""
    total_kw = 0.0
    for monitor in plant.monitors.values():
        if monitor.limited and isinstance(monitor.asset, Renewable) and not monitor.trouble:
            most_kw, output_kw = monitor.asset.max_kw, monitor.power_kw or 0.0
            potential_kw = output_kw + PROBE * most_kw if monitor.potential_kw is None else monitor.potential_kw
            total_kw += max(min(potential_kw, most_kw) - output_kw, 0.0) * (not plant.withdrawn(monitor.name))
    return total_kw


class SlowStores:
    """Each cycle: `settle` before the quick units are balanced, and `pace` after."""

    def __init__(self, plant: IslandState) -> None:
        self._plant = plant
        self._is_quick = {n: m.asset.ANSWERS_AT_ONCE for n, m in plant.monitors.items() if isinstance(m.asset, Storage)}
        self._aims_kw: dict[str, float] = {}

    def settle(self, offers: Mapping[str, Offer], others: Sequence[Offer], load_kw: float, untapped_kw: float) -> None:
        """`others` are the offers that are no asset's. Off grid, a surplus shows only as `untapped_kw`."""
        plant, self._aims_kw = self._plant, {}
        slow = (
            n for n, quick in self._is_quick.items() if not quick or (plant.islanded and plant.monitors[n].can.paced)
        )
        names = [n for n in slow if n in offers and n not in plant.slack and offers[n].high_kw > offers[n].low_kw]
        if not names:
            return
        trial = {name: replace(offer) for name, offer in offers.items()}
        if untapped_kw and not all(m.potential_kw is not None for m in plant.monitors.values() if m.limited):
            # Only a start can show whether there is enough for a minimum power.
            resting = (-trial[n].gap_kw[0] for n in names if trial[n].low_kw < 0 and not plant.monitors[n].told_kw)
            untapped_kw += max(resting, default=0.0)
        costs = [m.asset.unit_cost_per_kwh for m in plant.monitors.values() if isinstance(m.asset, Renewable)]
        cost = min(costs, default=0.0)
        ranked = [*trial.values(), *map(replace, others)]
        ranked.append(Offer(power_kw=untapped_kw, low_kw=0.0, high_kw=untapped_kw, up_cost=cost, down_saving=cost))
        merit_order.share_out(ranked, load_kw - sum(offer.power_kw for offer in ranked))
        merit_order.leave_gaps(ranked)
        for name in names:
            offer, aim_kw = offers[name], trial[name].power_kw
            self._aims_kw[name], offer.moved_kw = aim_kw, trial[name].moved_kw
            offer.power_kw = clamp(plant.monitors[name].power_kw or 0.0, min(aim_kw, 0.0), max(aim_kw, 0.0))
            offer.low_kw, offer.high_kw, offer.easy_kw = min(offer.power_kw, 0.0), max(offer.power_kw, 0.0), math.inf
            offer.knee_kw, offer.up_cost, offer.down_saving = None, _DROPPED, -_DROPPED
            offer.gap_kw, offer.told_kw = (0.0, 0.0), offer.power_kw

    def pace(self, offers: Mapping[str, Offer], carriers: Sequence[Offer]) -> None:
        rooms_kw = [
            _STEP * sum(max(min(offer.high_kw, offer.easy_kw) - offer.power_kw, 0.0) for offer in carriers),
            _STEP * sum(offer.power_kw - offer.low_kw for offer in carriers),
        ]
        # A start to a minimum power may take more: a set can be under its own minimum for a moment.
        starts_kw = [rooms_kw[0] / _STEP, sum(offer.power_kw - min(offer.low_kw, 0.0) for offer in carriers)]
        for name, aim_kw in self._aims_kw.items():
            offer, monitor = offers[name], self._plant.monitors[name]
            store, gives, sign = monitor.stores["battery"], aim_kw > 0, math.copysign(1, aim_kw)
            least_kw = store.min_discharge_kw if gives else store.min_charge_kw
            # A late reading may show more than it has since been dropped to.
            from_kw = min(abs(offer.power_kw), monitor.least_told_kw)
            power_kw = min(abs(aim_kw), from_kw + max(rooms_kw[gives], PROBE * store.rated_kw))
            if abs(aim_kw) >= least_kw and from_kw + starts_kw[gives] >= least_kw:
                power_kw = max(power_kw, least_kw)
            if offer.power_kw != offer.told_kw:  # the balance had to drop it further
                power_kw = abs(offer.power_kw)
            elif sign * monitor.told_kw > power_kw:  # a step that is on its way is not taken back for its own sake
                power_kw = min(abs(aim_kw), abs(monitor.told_kw))
            for room_kw in (rooms_kw, starts_kw):
                room_kw[gives] -= max(power_kw - from_kw, 0.0)
            offer.told_kw = sign * power_kw * (power_kw >= least_kw) + 0.0
            offer.on_its_way = bool(offer.told_kw) and abs(aim_kw - offer.power_kw) > _THERE * store.rated_kw
