"""How long a simulation may leap before the next cycle has anything new to decide."""

import math
from collections.abc import Mapping

from edge_runtime.config.site import Site
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime.decision import Setpoint
from edge_runtime.control.realtime.dispatch import Dispatched
from edge_runtime.control.realtime.power_management.area import SupplyReport, is_news

SETTLING_S = 5.0
_LEAST_LEAP_S = 30.0  # toward a limit of charge, which is otherwise approached in ever smaller steps


class Quiet:
    """Tells from each cycle's setpoints whether the plant has settled, and when a store will reach a limit."""

    def __init__(self, site: Site, plant: IslandState) -> None:
        self._plant, self._notable_kw = plant, 4 * site.deadband_kw
        self._meters_peak = bool(site.cluster.grid and site.cluster.grid.peak_price_per_kw_month)
        self._told_kw: dict[str, float | None] = {}
        self._report: SupplyReport | None = None
        self._settled_s = -math.inf

    def for_s(
        self,
        now_s: float,
        setpoints: Mapping[str, Setpoint],
        done: Dispatched,
        report: SupplyReport | None,
        keep_kwh: Mapping[str, float],
        due_in_s: float,
        *,
        busy: bool,
    ) -> float:
        plant, before_kw = self._plant, self._told_kw
        self._told_kw = {name: setpoint.command.power_kw for name, setpoint in setpoints.items()}
        watched = plant.islanded or self._meters_peak  # a reading stands until the next cycle, in the month's peak too
        moved = watched and any(self._moved(name, before_kw.get(name), kw) for name, kw in self._told_kw.items())
        if plant.live_ties and is_news(self._report, report, None, self._notable_kw):
            self._report, moved = report, True
        if busy or moved:
            self._settled_s = now_s + SETTLING_S
        if now_s < self._settled_s:
            return self._settled_s - now_s
        return min([max(due_in_s, 1.0), *(self._store_s(name, done, keep_kwh.get(name, 0.0)) for name in done.offers)])

    def _moved(self, name: str, before_kw: float | None, now_kw: float | None) -> bool:
        """A limit matters only where it bound before, or binds now."""
        monitor = self._plant.monitors[name]
        if before_kw is None or now_kw is None:
            return before_kw != now_kw
        idle = monitor.asset.TAKES_LIMIT and abs(monitor.power_kw or 0.0) < 0.97 * min(abs(before_kw), abs(now_kw))
        return abs(now_kw - before_kw) > self._notable_kw and not idle

    def _store_s(self, name: str, done: Dispatched, keep_kwh: float) -> float:
        monitor, power_kw = self._plant.monitors[name], done.offers[name].power_kw
        if not monitor.stores or not monitor.soc_known:
            return math.inf
        power_kw = monitor.power_kw or 0.0 if name in self._plant.slack else power_kw
        power_kw -= sum(done.offers[name].store_kw.values())
        battery, soc = monitor.stores["battery"], monitor.soc["battery"]
        if abs(power_kw) < 1e-3 * battery.rated_kw:
            return math.inf
        room_kwh = (battery.max_soc - soc) * battery.capacity_kwh / battery.charge_efficiency
        left_kwh = monitor.usable_kwh("battery") - keep_kwh if power_kw > 0 else room_kwh
        least_s = _LEAST_LEAP_S if name in self._plant.slack or keep_kwh else SETTLING_S
        return max(3600 * left_kwh / abs(power_kw), least_s)
