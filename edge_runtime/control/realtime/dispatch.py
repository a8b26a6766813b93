"""Real-time dispatch: the plan in force and the readings give each asset's setpoint."""

import math
from dataclasses import dataclass, field

from edge_runtime.config.assets import Engine, Load, Renewable
from edge_runtime.config.assets.base import Source
from edge_runtime.config.site import Site
from edge_runtime.control.clock import SiteClock
from edge_runtime.control.operator.overrides import Overrides
from edge_runtime.control.plant.asset_monitor import LAG_S, TROUBLE_WORDS, AssetMonitor, Trouble
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.realtime import merit_order, reasons
from edge_runtime.control.realtime.kinds import control_of
from edge_runtime.control.realtime.kinds.storage import reach_below_floor_kw
from edge_runtime.control.realtime.merit_order import AssetTarget, Offer, clamp
from edge_runtime.control.realtime.net_load import NetLoad
from edge_runtime.control.realtime.start_stop import LoadDependentStart, RunRequest, capacity_kw, planned_duty
from edge_runtime.control.records import PlanRecord
from edge_runtime.dispatch.inputs import Authority
from gateways.device import RELEASE, Command

_COMMAND_CYCLES = 10  # a command outlives this many missed cycles, and at least _COMMAND_S
_COMMAND_S = 30.0
_DIP_BEFORE_A_START = 0.1  # of min_soc: a floor that is reached a minute early is no reason to start an engine
_DIP_BEFORE_SHEDDING = 0.5


@dataclass(frozen=True, slots=True)
class Setpoint:
    command: Command
    reason: str


@dataclass(frozen=True, slots=True)
class Decision:
    setpoints: dict[str, Setpoint] = field(default_factory=dict)  # by asset
    missed_kw: float = 0.0  # import above the plan that no asset could take up
    shed_kw: dict[str, float] = field(default_factory=dict)
    off_plan: bool = False  # an engine runs that the plan has at rest


class RealTimeDispatch:
    """Follows the plan, and shares the forecast error among the assets in merit order."""

    def __init__(self, site: Site, clock: SiteClock, plant: IslandState, overrides: Overrides) -> None:
        self._settings, self._deadband_kw = site.settings, site.deadband_kw
        self._clock, self._plant, self._overrides = clock, plant, overrides
        self._demand, self._standby = NetLoad(plant), LoadDependentStart(plant)
        self._controls = {name: control_of(monitor) for name, monitor in plant.monitors.items()}
        self._error_kw = 0.0
        self._safe_since_s: float | None = None

    @property
    def safe_for_s(self) -> float:
        return 0.0 if self._safe_since_s is None else self._clock.steady_s - self._safe_since_s

    def hand_back(self, why: str) -> Decision:
        """Stores are first set to idle, for some keep their last setpoint when they are released."""
        now_s = self._clock.steady_s
        self._safe_since_s = now_s if self._safe_since_s is None else self._safe_since_s
        setpoints = {}
        for name, monitor in self._plant.monitors.items():
            idle = monitor.stores and monitor.can.set_power and name != self._plant.former
            if idle and now_s - self._safe_since_s < LAG_S:
                setpoints[name] = Setpoint(self._idle(monitor), f"{name} idle before it is handed back: {why}")
            else:
                setpoints[name] = Setpoint(RELEASE, f"{name} under its own control: {why}")
        return Decision(setpoints)

    def follow(self, record: PlanRecord, step: int) -> Decision:
        plant, self._safe_since_s = self._plant, None
        targets = {name: self._target(name, record, step) for name in plant.monitors if name in record.plan.assets}
        steered = {name: target for name, target in targets.items() if self._is_steered(plant.monitors[name])}
        engines = {n: asset for n in steered if isinstance(asset := plant.monitors[n].asset, Engine)}
        bids = {n: self._offer(plant.monitors[n], target) for n, target in steered.items() if n not in engines}
        required_kw = self._required_kw(record, step, targets, steered)

        duties = {n: planned_duty(plant.monitors[n], e, targets[n], plant.withdrawn(n)) for n, e in engines.items()}
        planned = dict(duties)
        if plant.heads_grid:
            # Loads are shed only for what engines cannot make up.
            others_kw = sum(
                o.high_kw if isinstance(plant.monitors[n].asset, Source) else o.power_kw for n, o in bids.items()
            )
            others_kw += self._formers_reserve_kw(bids, _DIP_BEFORE_A_START) + self._deadband_kw
            self._standby.review(duties, engines, required_kw - others_kw, self._clock.steady_s)
        bids |= {
            n: self._offer_engine(plant.monitors[n], engine, targets[n], duties[n]) for n, engine in engines.items()
        }

        missed_kw = self._balance(bids, required_kw - sum(offer.power_kw for offer in bids.values()))
        return Decision(
            {n: self._setpoint(monitor, targets.get(n), bids.get(n)) for n, monitor in plant.monitors.items()},
            missed_kw,
            {
                n: kw
                for n, o in bids.items()
                if isinstance(plant.monitors[n].asset, Load) and (kw := self._shed_kw(targets[n], o))
            },
            any(duty.run and not planned[name].run and self._standby.keeps(name) for name, duty in duties.items()),
        )

    def _target(self, name: str, record: PlanRecord, step: int) -> AssetTarget:
        override = self._overrides.active.get(name)
        held_kw = override.power_kw if override and name != self._plant.former else None
        hours = record.steps.step_minutes / 60
        return AssetTarget(
            record.plan.assets[name], step, record.plan.price, hours, self._plant.cycle_s / 3600, held_kw
        )

    def _is_steered(self, monitor: AssetMonitor) -> bool:
        authority = self._plant.authority(monitor.name)
        if isinstance(monitor.asset, Engine):
            stuck = monitor.running is False and not monitor.can.start_stop
            return authority is not Authority.WATCH and not stuck
        return authority is Authority.SETPOINT and not monitor.absent

    def _required_kw(
        self, record: PlanRecord, step: int, targets: dict[str, AssetTarget], steered: dict[str, AssetTarget]
    ) -> float:
        """What the steered assets must feed. An asset with no reading is taken to do as it was told, or as planned."""
        fed_kw, unseen_kw = {}, 0.0
        for name, monitor in self._plant.monitors.items():
            planned_kw = targets[name].plan.power_kw[step] if name in targets else 0.0
            if monitor.power_kw is not None:
                fed_kw[name] = monitor.power_kw
            elif name in steered:
                told_kw = monitor.command.power_kw if monitor.command else None
                limited = isinstance(monitor.asset, Renewable | Load)
                fed_kw[name] = (
                    planned_kw if told_kw is None else min(told_kw, planned_kw, key=abs) if limited else told_kw
                )
            elif not monitor.absent:
                unseen_kw += planned_kw
        moment = record.steps.start.timestamp() + 60 * step * record.steps.step_minutes
        target_kw = self._target_kw(record, step)
        total_kw = self._demand.required_kw(fed_kw, unseen_kw, target_kw, (record.run, moment), self._clock.steady_s)
        return total_kw - sum(power_kw for name, power_kw in fed_kw.items() if name not in steered)

    def _target_kw(self, record: PlanRecord, step: int) -> float:
        """With every cable open the import is nil, whatever a plan from before the trip says."""
        return record.plan.import_kw[step] if self._plant.live_ties else 0.0

    def _offer(self, monitor: AssetMonitor, target: AssetTarget) -> Offer:
        asset, plant = monitor.asset, self._plant
        may_shed = plant.former is not None and plant.monitors[plant.former].power_kw is not None
        if plant.withdrawn(monitor.name):
            drawn_kw = monitor.power_kw if isinstance(asset, Load) else None
            return Offer.fixed(drawn_kw or 0.0, "it is out of service")
        offer = self._controls[monitor.name].offer(target, islanded=may_shed)
        if target.held_kw is not None:
            offer.low_kw = offer.high_kw = offer.power_kw
        return offer

    def _offer_engine(self, monitor: AssetMonitor, engine: Engine, target: AssetTarget, duty: RunRequest) -> Offer:
        plant = self._plant
        present_kw = monitor.power_kw if monitor.running and not plant.long_cycles else None
        if not duty.run:
            return Offer.fixed(present_kw or 0.0, duty.note, running=False)
        if monitor.running is False and not plant.long_cycles:
            return Offer.fixed(0.0, duty.note, running=True)
        if plant.authority(monitor.name) is Authority.START_STOP:
            return Offer.fixed(
                capacity_kw(plant, monitor.name, engine) if present_kw is None else present_kw, duty.note, True
            )
        # Where the lights depend on it, the economic ramp gives way.
        offer = self._controls[monitor.name].offer(target, islanded=plant.heads_grid)
        offer.note = duty.note
        if target.held_kw:
            offer.low_kw = offer.high_kw = offer.power_kw
        return offer

    def _balance(self, bids: dict[str, Offer], error_kw: float) -> float:
        """The correction moves only by more than the deadband, so that noise is not written to devices."""
        if not self._settings.balance:
            return error_kw
        if abs(error_kw) <= self._deadband_kw / 2:
            self._error_kw = 0.0
        elif abs(error_kw - self._error_kw) > self._deadband_kw:
            self._error_kw = error_kw
        # Of equals, a store goes first: it is the quicker.
        ranked = sorted(bids, key=lambda name: not self._plant.monitors[name].stores)
        reserve = merit_order.offer_reserve(self._formers_reserve_kw(bids, _DIP_BEFORE_SHEDDING))
        return merit_order.share_out([*(bids[name] for name in ranked), reserve], self._error_kw)

    def _formers_reserve_kw(self, bids: dict[str, Offer], dip: float) -> float:
        """A store that forms the grid gives what is drawn, floor or no floor. A dip is better than a dark street."""
        monitor = self._plant.monitors.get(self._plant.former or "")
        if monitor is None or not monitor.stores or monitor.name not in bids:
            return 0.0
        floor_soc = monitor.stores["battery"].min_soc * (1 - dip)
        return reach_below_floor_kw(monitor, bids[monitor.name], floor_soc, self._plant.cycle_s / 3600)

    def _shed_kw(self, target: AssetTarget, offer: Offer) -> float:
        shed_kw = offer.potential_kw + offer.power_kw
        return shed_kw if target.held_kw is None and self._deadband_kw < shed_kw < math.inf else 0.0

    def _setpoint(self, monitor: AssetMonitor, target: AssetTarget | None, offer: Offer | None) -> Setpoint:
        name = monitor.name
        if target is None or offer is None:
            blind = monitor.trouble is Trouble.NO_SOC and monitor.can.set_power and name != self._plant.former
            why = TROUBLE_WORDS[monitor.trouble] if monitor.trouble else reasons.why_not_steered(monitor, target)
            return Setpoint(
                self._idle(monitor) if blind else RELEASE, f"{name} {'idle' if blind else 'not steered'}: {why}"
            )
        forms_grid = name == self._plant.former
        override = self._overrides.active.get(name)
        words = self._controls[name].explain(target, offer)
        reason = reasons.explain(
            monitor, target, offer, words, forms_grid, self._overrides.cite(override) if override else None
        )
        return Setpoint(self._command(monitor, target, offer, forms_grid), reason)

    def _command(self, monitor: AssetMonitor, target: AssetTarget, offer: Offer, forms_grid: bool) -> Command:
        asset = monitor.asset
        running = offer.running if monitor.can.start_stop else None
        if forms_grid or self._plant.authority(monitor.name) is Authority.START_STOP:
            return RELEASE if running is None else Command(expires_at=self._expiry_s(), running=running)
        power_kw = self._controls[monitor.name].command_kw(target, offer)
        if power_kw is None:
            return RELEASE
        reactive_kvar = None
        if isinstance(asset, Source) and asset.max_reactive_kvar and monitor.can.set_reactive:
            fed_kw = offer.power_kw if isinstance(asset, Renewable) else power_kw
            room_kvar = min(asset.max_reactive_kvar, math.sqrt(max((asset.rated_kva or math.inf) ** 2 - fed_kw**2, 0)))
            idle = offer.running is False or self._plant.withdrawn(monitor.name)
            reactive_kvar = 0.0 if idle else clamp(target.plan.reactive_kvar[target.step], -room_kvar, room_kvar)
        store_kw = {}
        if len(monitor.stores) > 1:
            store_kw = dict.fromkeys(monitor.stores, 0.0) | offer.store_kw
            store_kw["battery"] = power_kw - sum(offer.store_kw.values())
        return Command(
            expires_at=self._expiry_s(),
            power_kw=power_kw,
            reactive_kvar=reactive_kvar,
            running=running,
            store_kw=store_kw,
        )

    def _idle(self, monitor: AssetMonitor) -> Command:
        return Command(
            expires_at=self._expiry_s(),
            power_kw=0.0,
            reactive_kvar=0.0 if monitor.can.set_reactive else None,
            store_kw=dict.fromkeys(monitor.stores, 0.0) if len(monitor.stores) > 1 else {},
        )

    def _expiry_s(self) -> float:
        return self._clock.now.monotonic_s + max(_COMMAND_CYCLES * self._settings.cycle_s, _COMMAND_S)
