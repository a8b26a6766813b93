"""The supply: an island's load, its spinning reserve, and what its renewables and stores can be counted on for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import assert_never

from edge_runtime.config.assets import DumpLoad, Engine, FlexibleLoad, Load, Renewable, Storage
from edge_runtime.config.island import Island
from edge_runtime.config.site import Site
from edge_runtime.control.plant.asset_monitor import WINDOW_S, AssetMonitor
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.plant.load_estimate import LoadEstimate
from edge_runtime.control.realtime.power_management.need import Need
from edge_runtime.dispatch.inputs import Authority

DEFAULT_LOAD_FRACTION, DEFAULT_RENEWABLE_FRACTION = 0.1, 0.7
_DEFAULT_STARTS = 3  # with no stated reserve, a store must last for so many starts of the slowest set
_DEFAULT_SUSTAIN_S = 300.0
_BLIND_RESERVE = 0.5  # of the load, while it cannot be measured
_FADING_S = 30.0
_FULLEST = 0.98  # of the charge, whatever max_soc allows
_RESTORATION_S = 600.0  # feeders that relays have opened come back within this


@dataclass(slots=True, kw_only=True)
class Supply:
    drawn_kw: float = 0.0
    asked_kw: float = 0.0  # that, with what Skerry has shed
    load_kw: float = 0.0  # that, with what relays or a blackout may have dropped
    renewable_kw: float = 0.0
    recent_renewable_kw: float = 0.0  # its peak, fading over about half a minute
    reserve_kw: float = 0.0
    local_reserve_kw: float = 0.0  # the part of it that neighbours may not hold
    firm_kw: dict[str, float] = field(default_factory=dict)  # by store: what it can keep up
    fixed_kw: float = 0.0  # from stores that cannot be moved, and renewables on standby
    room_kw: float = 0.0  # that stores could take
    dumped_kw: float = 0.0  # that dump loads draw, and that is no load since it can be dropped
    largest_kw: float = 0.0  # of the renewables and stores
    overfull: bool = False  # a store that holds the frequency has been charged beyond its band
    forming_stores_kw: list[float] = field(default_factory=list)

    @property
    def stores_kw(self) -> float:
        return sum(self.firm_kw.values()) + self.fixed_kw

    @property
    def unreserved_cloud_kw(self) -> float:
        """By how much a stated reserve is less than the default one for the renewables."""
        return max(DEFAULT_RENEWABLE_FRACTION * self.renewable_kw - self.reserve_kw, 0.0)

    @property
    def uncovered_kw(self) -> float:
        """The load that is left for sets and cables."""
        return self.load_kw - self.renewable_kw - self.stores_kw


def sustain_hours(island: Island) -> float:
    """For how long a store must be able to keep up what it is counted on for."""
    if island.security.holds_reserve:
        return island.security.reserve_minutes / 60
    starts_s = [asset.start_s for asset in island.assets.values() if isinstance(asset, Engine)]
    return max(_DEFAULT_SUSTAIN_S, _DEFAULT_STARTS * max(starts_s, default=0.0)) / 3600


class SupplyMeter:
    """Works out the Supply each cycle. After a blackout or an overload, it counts on the load from before."""

    def __init__(self, site: Site, plant: IslandState) -> None:
        island = site.island.island if site.island else Island()
        self.security, self.sustain_hours = island.security, sustain_hours(island)
        self._plant = plant
        self._recent: list[tuple[float, float]] = []  # the load, while the bus was live
        self._lost_kw, self._lost_until_s = 0.0, -math.inf
        self._peak_kw = 0.0

    def reserve_kw(self, load_kw: float, renewable_kw: float) -> float:
        security = self.security
        if self._plant.islanded and not security.states_reserve:
            return DEFAULT_LOAD_FRACTION * load_kw + DEFAULT_RENEWABLE_FRACTION * renewable_kw
        following_kw = security.reserve_load_fraction * load_kw + security.reserve_renewable_fraction * renewable_kw
        return security.reserve_kw + following_kw

    def measure(self, now_s: float, estimate: LoadEstimate, held: Mapping[str, float], usual_load_kw: float) -> Supply:
        """`held` has the operator's holds. `usual_load_kw` serves where the bus has not yet been seen live."""
        plant, security, unmetered_kw = self._plant, self.security, estimate.unmetered_kw
        # Where the loads' own meters show more than the sources do, the reserve is held for the larger.
        supply = Supply(drawn_kw=unmetered_kw, asked_kw=max(unmetered_kw, 0.0) if plant.all_read else unmetered_kw)
        for name, monitor in plant.monitors.items():
            match asset := monitor.asset:
                case DumpLoad() if plant.authority(name) is Authority.SETPOINT and name not in held:
                    supply.room_kw += min(abs(monitor.values.get("demand_kw", math.inf)), asset.rated_kw)
                    supply.dumped_kw -= monitor.power_kw or 0.0
                case Load() | FlexibleLoad() | DumpLoad():
                    supply.drawn_kw -= monitor.power_kw or 0.0
                    supply.asked_kw += monitor.wanted_kw if name not in held else -(monitor.power_kw or 0.0)
                case Renewable():
                    supply.renewable_kw += max(monitor.power_kw or 0.0, 0.0)
                    supply.fixed_kw += min(monitor.power_kw or 0.0, 0.0)
                    supply.largest_kw = max(supply.largest_kw, monitor.power_kw or 0.0)
                case Storage():
                    self._count_store(monitor, supply, name in held)
                case Engine():
                    pass
                case _:
                    assert_never(asset)
        if plant.islanded and not plant.live_ties:  # what nothing can take is about to be curtailed
            supply.renewable_kw = min(supply.renewable_kw, max(supply.asked_kw + supply.room_kw - supply.fixed_kw, 0.0))
        self._peak_kw = max(supply.renewable_kw, self._peak_kw * math.exp(-plant.elapsed_s / _FADING_S))
        supply.recent_renewable_kw = self._peak_kw
        supply.load_kw = self._with_lost_load(now_s, supply.asked_kw, usual_load_kw)
        if plant.bus.dead:  # inverters that follow the grid take minutes to come back
            return Supply(load_kw=supply.load_kw)
        # A renewable that has gone silent is hidden in the load, and a cloud takes it all the same.
        silent = (m for m in plant.monitors.values() if isinstance(m.asset, Renewable) and m.unreadable)
        unseen_kw = sum(max(monitor.last_power_kw, 0.0) for monitor in silent) * plant.islanded
        supply.reserve_kw = self.reserve_kw(supply.load_kw + unseen_kw, supply.renewable_kw + unseen_kw)
        supply.reserve_kw += _BLIND_RESERVE * supply.load_kw * estimate.blind
        if security.holds_reserve:
            borrowed_kw = sum(kw for name, kw in security.reserve_from_kw.items() if name in plant.live_ties)
            supply.local_reserve_kw = max(supply.reserve_kw - borrowed_kw, 0.0)
        if not plant.islanded:  # off grid, the area's balance has both ends of the bargain in it
            lent_kw = sum(kw for name, kw in security.reserve_for_kw.items() if name in plant.live_ties)
            supply.reserve_kw = supply.local_reserve_kw = supply.local_reserve_kw + lent_kw
        return supply

    def need(self, supply: Supply) -> Need:
        """Before any help from cables, and with no count of formers."""
        security, plant = self.security, self._plant
        if not plant.islanded and not supply.reserve_kw and not security.cover_largest_unit:
            return Need()
        need = Need(capacity_kw=supply.uncovered_kw + supply.reserve_kw)
        if plant.bus.dead:
            return need
        if supply.local_reserve_kw:
            need = need._replace(headroom_kw=supply.local_reserve_kw - sum(supply.firm_kw.values()) - supply.room_kw)
        if security.min_grid_forming_kw:
            need = need._replace(forming_kw=security.min_grid_forming_kw - sum(supply.forming_stores_kw))
        if security.cover_largest_unit:
            capacity_kw = supply.uncovered_kw + max(supply.reserve_kw, supply.largest_kw)
            need = need._replace(capacity_kw=capacity_kw, survivors_kw=supply.uncovered_kw)
        return need

    def keep_kwh(self, supply: Supply, needed_kw: float) -> dict[str, float]:
        """The energy that each store must keep, for all of them to hold `needed_kw` between them."""
        limits_kw = {name: self._plant.monitors[name].present_range_kw[1] for name in supply.firm_kw}
        share = min(max(needed_kw, 0.0) / (sum(limits_kw.values()) or math.inf), 1.0)
        return {name: share * limit_kw * self.sustain_hours for name, limit_kw in limits_kw.items()}

    def _count_store(self, monitor: AssetMonitor, supply: Supply, held: bool) -> None:
        plant, name = self._plant, monitor.name
        forming = plant.islanded and plant.is_forming(name) and not monitor.unreadable
        movable = name in plant.slack or (plant.authority(name) is Authority.SETPOINT and not held)
        if forming:
            supply.forming_stores_kw.append(monitor.asset.power_range_kw[1])
        if not movable or not monitor.soc_known or not monitor.dependable or plant.withdrawn(name):
            # What it gives cannot be counted on to last, but what it takes must be made.
            supply.fixed_kw += min(monitor.power_kw or 0.0, 0.0) if name not in plant.slack else 0.0
            return
        low_kw, high_kw = monitor.present_range_kw
        if not (monitor.answers_at_once or forming):
            high_kw = min(high_kw, max(monitor.power_kw or 0.0, 0.0))
        supply.firm_kw[name] = min(high_kw, self.sustained_kw(monitor))
        full = monitor.soc["battery"] >= monitor.stores["battery"].max_soc - 0.01
        supply.room_kw += max(-(monitor.power_kw or 0.0), 0.0) if full else -low_kw
        supply.largest_kw = max(supply.largest_kw, supply.firm_kw[name])
        if name in plant.slack and monitor.soc["battery"] > min(monitor.stores["battery"].max_soc + 0.01, _FULLEST):
            supply.overfull |= (monitor.power_kw or 0.0) < 0

    def sustained_kw(self, monitor: AssetMonitor) -> float:
        return sum(
            min(max(monitor.usable_kwh(part), 0.0) / self.sustain_hours, store.rated_kw)
            for part, store in monitor.stores.items()
        )

    def _with_lost_load(self, now_s: float, load_kw: float, usual_load_kw: float) -> float:
        plant = self._plant
        if not plant.bus.dead:
            self._recent = [*(pair for pair in self._recent if now_s - pair[0] <= WINDOW_S), (now_s, load_kw)]
        if plant.bus.dead or (plant.islanded and plant.bus.under_frequency):
            before_kw = max((kw for _, kw in self._recent), default=usual_load_kw)
            self._lost_kw = max(before_kw, self._lost_kw if now_s < self._lost_until_s else 0.0)
            self._lost_until_s = now_s + _RESTORATION_S
        if plant.bus.dead:
            return self._lost_kw
        return max(load_kw, self._lost_kw) if now_s < self._lost_until_s else load_kw
