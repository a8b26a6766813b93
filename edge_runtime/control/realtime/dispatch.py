"""Real-time dispatch: each asset's power in this cycle, from its target, the measured balance and the merit order."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from edge_runtime.config.assets import Load, Renewable
from edge_runtime.config.assets.loads import Consumer
from edge_runtime.config.site import Site
from edge_runtime.control.plant.asset_monitor import AssetMonitor
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime import merit_order
from edge_runtime.control.realtime.deadband import Deadband
from edge_runtime.control.realtime.kinds.base import AssetControl
from edge_runtime.control.realtime.kinds.dump_load import DumpLoadBound
from edge_runtime.control.realtime.kinds.storage import reach_below_floor_kw
from edge_runtime.control.realtime.merit_order import LAST_RESORT, PROBE, AssetTarget, Offer, clamp
from edge_runtime.control.realtime.power_management.fleet import Fleet
from edge_runtime.control.realtime.power_management.line_up import RunRequest
from edge_runtime.control.realtime.reasons import SAME_PRICE
from edge_runtime.control.realtime.slow_stores import SlowStores
from edge_runtime.dispatch.inputs import Authority

_DIP_BEFORE_SHEDDING = 0.5  # of min_soc
_REGULATING = 0.05  # of the rating: kept free on the sets that hold the frequency, while others have room
_BRINK = 0.025  # likewise, the very last of it: at its rating, any error is an overload
_ABOVE_FLOOR = 0.01
_AGAINST_ORDERS = LAST_RESORT - 2.5  # after imports, and before a store goes below its floor
_SLACK_CHARGE = 0.95  # of a forming store's present limit
_RECHARGE_HOURS = 1 / 12


@dataclass(frozen=True, slots=True, kw_only=True)
class Bounds:
    """What power management has settled for this cycle."""

    fleet: Fleet
    requests: Mapping[str, RunRequest]
    keep_kwh: Mapping[str, float]  # by store: the energy that the reserve rests on
    exchange: Sequence[Offer]  # the import, and how far it may move
    may_shed: bool
    coming_kw: float  # load that may fall to the governors: from sets that unload, feeders that reclose, and clouds
    untapped_kw: float  # that renewables in the area could make besides
    relief_coming: bool  # a set is starting in the area
    dump_kw: float  # the most that the dump loads may draw between them, while renewables can be curtailed
    least_import_kw: float  # down to this, the island that holds the frequency can curtail what is not taken


@dataclass(slots=True)
class Dispatched:
    offers: dict[str, Offer] = field(default_factory=dict)
    missed_kw: float = 0.0  # that nothing could take up
    import_kw: float = 0.0
    dip_kw: float = 0.0  # what forming units could give beyond their offers
    shed_kw: dict[str, float] = field(default_factory=dict)  # by load
    room_kw: dict[str, float] = field(default_factory=dict)  # by renewable: what others would give way for it


class RealTimeDispatch:
    """Starts from the targets, and shares the difference from the measured load among the assets in merit order."""

    def __init__(self, site: Site, plant: IslandState, controls: Mapping[str, AssetControl[Any]]) -> None:
        self._settings, self._deadband_kw = site.settings, site.deadband_kw
        self._plant, self._controls = plant, controls
        self._deadband, self._slow_stores = Deadband(site.deadband_kw), SlowStores(plant)

    def is_steered(self, name: str) -> bool:
        monitor, authority = self._plant.monitors[name], self._plant.authority(name)
        if monitor.sequence:
            return authority is not Authority.WATCH and (monitor.can.start_stop or not monitor.sequence.stands)
        return authority is Authority.SETPOINT and not monitor.absent

    def dispatch(
        self, targets: Mapping[str, AssetTarget], bounds: Bounds, fed_kw: Mapping[str, float], unmetered_kw: float
    ) -> Dispatched:
        """`fed_kw` has the assets whose power is known, and `unmetered_kw` is what the others draw."""
        plant = self._plant
        offers = {
            name: self._offer(plant.monitors[name], target, bounds)
            for name, target in targets.items()
            if self.is_steered(name) or name in plant.slack
        }
        dumps = DumpLoadBound([o for o in offers.values() if o.last_taker and o.low_kw < o.high_kw], bounds.dump_kw)
        exchange = [replace(offer) for offer in bounds.exchange]
        if plant.islanded:
            self._carry_planned_output(offers, targets, fed_kw)
        load_kw = unmetered_kw - sum(power_kw for name, power_kw in fed_kw.items() if name not in offers)
        renewables = {name: o for name, o in offers.items() if isinstance(plant.monitors[name].asset, Renewable)}
        load_kw -= sum(min(fed_kw.get(name, 0.0), 0.0) for name in renewables)  # their standby draw
        dip = merit_order.last_resort(sum(self._dip_kw(name, offer) for name, offer in offers.items()))
        # Of equals, a store goes first: it is the quicker.
        names = sorted(offers, key=lambda name: not plant.monitors[name].stores)
        ranked = [*(offers[name] for name in names), *exchange, dip]
        self._slow_stores.settle(offers, [*exchange, dip], load_kw, bounds.untapped_kw)
        carriers = [offers[name] for name in plant.slack if plant.monitors[name].stores] if plant.islanded else exchange
        missed_kw = self._balance(ranked, load_kw - sum(offer.power_kw for offer in ranked), carriers)
        missed_kw += merit_order.leave_gaps(ranked)
        missed_kw -= dumps.take(missed_kw + max(sum(o.power_kw for o in exchange) - bounds.least_import_kw, 0.0))
        self._slow_stores.pace(offers, exchange or [offers[name] for name in plant.slack])
        done = Dispatched(offers, missed_kw, sum(offer.power_kw for offer in exchange), dip.high_kw)
        done.shed_kw = {
            name: kw
            for name, offer in offers.items()
            if isinstance(plant.monitors[name].asset, Load) and targets[name].held_kw is None
            if self._deadband_kw < (kw := offer.potential_kw + offer.power_kw) < math.inf
        }
        if plant.islanded:
            self._load_evenly(offers)
            others = [*(offers[name] for name in names if name not in renewables), *exchange, dip]
            prices = {own.down_saving for own in renewables.values()}
            room_kw = {price: sum(other.would_yield_kw(price) for other in others) for price in prices}
            done.room_kw = {name: room_kw[own.down_saving] + max(missed_kw, 0.0) for name, own in renewables.items()}
        return done

    def _offer(self, monitor: AssetMonitor, target: AssetTarget, bounds: Bounds) -> Offer:
        name, plant = monitor.name, self._plant
        if monitor.sequence:
            offer = self._offer_engine(monitor, target, bounds)
        elif plant.withdrawn(name):
            return self._offer_withdrawn(monitor, target, bounds)
        elif monitor.stores and not monitor.soc_known:
            return Offer.fixed(0.0, "its charge is not known, so the others leave it nothing")
        elif monitor.stores and monitor.stalled and plant.islanded and name not in plant.slack:
            return Offer.fixed(monitor.power_kw or 0.0, "it has yet to follow its setpoint")
        else:
            offer = self._controls[name].offer(target, islanded=plant.islanded)
        if monitor.stores and plant.islanded:
            self._bound_store(monitor, offer, bounds.keep_kwh.get(name, 0.0))
        if isinstance(monitor.asset, Consumer) and not bounds.may_shed:
            offer.high_kw = offer.power_kw
        if target.held_kw is not None and name not in plant.slack:
            self._hold(monitor, offer, bridging=bounds.relief_coming and bool(monitor.stores))
        elif name in plant.slack and not self._settings.balance:
            offer.up_cost, offer.down_saving, offer.knee_kw = -LAST_RESORT, LAST_RESORT, None
        offer.power_kw = (
            clamp(offer.easy_kw, offer.low_kw, offer.power_kw) if offer.high_kw > offer.low_kw else offer.power_kw
        )
        return offer

    def _offer_withdrawn(self, monitor: AssetMonitor, target: AssetTarget, bounds: Bounds) -> Offer:
        """Off grid, a store is still the last resort while its relief is starting."""
        offer = Offer.fixed((monitor.power_kw or 0.0) * isinstance(monitor.asset, Load), "it is out of service")
        if monitor.stores and monitor.soc_known and self._plant.islanded and bounds.relief_coming:
            offer.high_kw = max(self._controls[monitor.name].offer(target, islanded=True).high_kw, 0.0)
            offer.up_cost = _AGAINST_ORDERS
        return offer

    def _hold(self, monitor: AssetMonitor, offer: Offer, *, bridging: bool) -> None:
        """Off grid, a held asset other than a load gives way toward zero as a last resort; if `bridging`, past it."""
        power_kw = offer.power_kw
        if not self._plant.islanded or isinstance(monitor.asset, Load):
            offer.low_kw = offer.high_kw = power_kw
            return
        offer.low_kw = clamp(0.0, offer.low_kw, power_kw)
        offer.high_kw = offer.high_kw if bridging else clamp(0.0, power_kw, offer.high_kw)
        offer.easy_kw, offer.up_cost, offer.knee_kw = math.inf, _AGAINST_ORDERS, None
        if not isinstance(monitor.asset, Renewable):
            offer.down_saving = -_AGAINST_ORDERS

    def _offer_engine(self, monitor: AssetMonitor, target: AssetTarget, bounds: Bounds) -> Offer:
        name, plant, genset = monitor.name, self._plant, bounds.fleet.sets[monitor.name]
        assert monitor.sequence
        run, note = bounds.requests.get(name, RunRequest(name in plant.slack or monitor.running or target.power_kw > 0))
        if not run and not monitor.can.start_stop and genset.floor_kw:
            run, note = True, "it cannot be stopped from here"
        if not run or monitor.running is False:
            offer = Offer.fixed(max(monitor.power_kw or 0.0, 0.0) * bool(monitor.running), note, running=bool(run))
            if plant.islanded:  # it is on its way down, so nothing is curtailed for it
                offer.low_kw, offer.down_saving = 0.0, LAST_RESORT
            return offer
        if name not in plant.slack and plant.authority(name) is Authority.START_STOP:
            return Offer.fixed(genset.capacity_kw if monitor.power_kw is None else monitor.power_kw, note, running=True)
        offer = self._controls[name].offer(target, islanded=plant.islanded)
        offer.note = note
        if name in plant.slack:
            # Sets that share by rating are all at one fraction of it, so the highest minimum binds them all.
            sharing = [bounds.fleet.sets[other] for other in plant.slack if other in plant.engines]
            least = max(one.floor_kw / one.capacity_kw for one in sharing) + _ABOVE_FLOOR
            offer.low_kw = min(least, 1.0) * genset.capacity_kw
            offer.power_kw = max(offer.power_kw, offer.low_kw)
            offer.high_kw = max(offer.high_kw - _BRINK * genset.capacity_kw, offer.low_kw)
            offer.power_kw = min(offer.power_kw, offer.high_kw)
            free = _REGULATING + bounds.coming_kw / sum(one.capacity_kw for one in sharing)
            offer.easy_kw = max(offer.low_kw, (1 - free) * genset.capacity_kw * (not monitor.unreadable))
        return offer

    def _bound_store(self, monitor: AssetMonitor, offer: Offer, keep_kwh: float) -> None:
        """While sets have room, it keeps the energy that the reserve rests on, or another set would have to start."""
        offer.easy_kw = (monitor.usable_kwh("battery") - keep_kwh) / _RECHARGE_HOURS + sum(offer.store_kw.values())
        if monitor.name in self._plant.slack:
            offer.low_kw = min(max(offer.low_kw, _SLACK_CHARGE * monitor.present_range_kw[0]), offer.high_kw)
            offer.power_kw = max(offer.power_kw, offer.low_kw)
        elif monitor.halted:  # it may only be asleep, so it is asked for a little
            waking_kw = PROBE * monitor.asset.power_range_kw[1]
            bounded = (clamp(kw, -waking_kw, waking_kw) for kw in (offer.low_kw, offer.power_kw, offer.high_kw))
            offer.low_kw, offer.power_kw, offer.high_kw = bounded

    def _movable_engines(self, offers: Mapping[str, Offer]) -> dict[str, Offer]:
        running = {name: offer for name, offer in offers.items() if name in self._plant.engines and offer.running}
        return {n: o for n, o in running.items() if o.high_kw > o.low_kw and o.up_cost < _AGAINST_ORDERS}

    def _carry_planned_output(
        self, offers: Mapping[str, Offer], targets: Mapping[str, AssetTarget], fed_kw: Mapping[str, float]
    ) -> None:
        """Whichever sets are on line make what the plan wanted of its own."""
        engines = self._plant.engines
        planned_kw = sum(targets[name].power_kw for name in engines)
        given_kw = sum(offers[name].power_kw if name in offers else fed_kw.get(name, 0.0) for name in engines)
        movable = list(self._movable_engines(offers).values())
        merit_order.share_out(movable, planned_kw - given_kw)
        for offer in movable:
            offer.power_kw = clamp(offer.easy_kw, offer.low_kw, offer.power_kw)

    def _load_evenly(self, offers: Mapping[str, Offer]) -> None:
        """Sets of one cost run at one fraction of their ratings, so that none is left at a limit to meet a gust."""
        engines, rest = self._plant.engines, self._movable_engines(offers)
        rest = {name: offer for name, offer in rest.items() if not self._plant.monitors[name].unreadable}
        while len(rest) > 1:
            cost = next(iter(rest.values())).up_cost
            alike = {n: o for n, o in rest.items() if abs(o.up_cost - cost) <= SAME_PRICE * abs(cost)}
            rest = {name: offer for name, offer in rest.items() if name not in alike}
            if any(engines[name].cost_per_kw2h for name in alike):
                continue
            spare_kw = sum(offer.power_kw - offer.low_kw for offer in alike.values())
            span_kw = sum(offer.high_kw - offer.low_kw for offer in alike.values())
            for offer in alike.values():
                power_kw = offer.low_kw + (offer.high_kw - offer.low_kw) * spare_kw / span_kw
                offer.moved_kw, offer.power_kw = offer.moved_kw + power_kw - offer.power_kw, power_kw

    def _balance(self, offers: list[Offer], error_kw: float, carriers: Sequence[Offer]) -> float:
        """The `carriers` take what the deadband holds back, but not past a limit of the tie or into a full store."""
        plant = self._plant
        if not self._settings.balance and not plant.islanded:
            return error_kw
        held_kw = self._deadband.held_kw(error_kw, plant.elapsed_s)
        missed_kw = merit_order.share_out(offers, held_kw)
        below_kw = sum(offer.power_kw - offer.low_kw for offer in carriers)
        above_kw = sum(offer.high_kw - offer.power_kw for offer in carriers)
        gap_kw = error_kw - held_kw
        if below_kw + above_kw > self._deadband_kw and (
            gap_kw < -below_kw or (gap_kw > above_kw and not plant.islanded)
        ):
            self._deadband.hold(error_kw)
            return merit_order.share_out(offers, missed_kw + gap_kw)
        return missed_kw

    def _dip_kw(self, name: str, offer: Offer) -> float:
        """What a unit that forms the grid gives beyond its offer, as the last resort before load is shed."""
        monitor = self._plant.monitors[name]
        if monitor.sequence and name in self._plant.slack and offer.running and offer.high_kw > offer.low_kw:
            return _BRINK * monitor.asset.power_range_kw[1]
        if not monitor.stores or not monitor.soc_known or not self._plant.islanded or not self._plant.is_forming(name):
            return 0.0
        floor_soc = monitor.stores["battery"].min_soc * (1 - _DIP_BEFORE_SHEDDING)
        return reach_below_floor_kw(monitor, offer, floor_soc, self._plant.cycle_s / 3600)
