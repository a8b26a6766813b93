"""One control cycle: measure the supply, choose the line-up, dispatch within it, and cap the renewables."""

import math
from collections.abc import Mapping

from edge_runtime.config.assets import Load, Renewable
from edge_runtime.config.site import Site
from edge_runtime.control.clock import SiteClock
from edge_runtime.control.operator.overrides import Overrides
from edge_runtime.control.plant.asset_monitor import LAG_S, WINDOW_S
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.plant.load_estimate import LoadEstimate
from edge_runtime.control.realtime import exchange
from edge_runtime.control.realtime.advice import Adviser, PlanStep, targets_of
from edge_runtime.control.realtime.commands import CommandMaker
from edge_runtime.control.realtime.decision import Decision, Setpoint
from edge_runtime.control.realtime.dispatch import Bounds, Dispatched, RealTimeDispatch
from edge_runtime.control.realtime.kinds import control_of
from edge_runtime.control.realtime.merit_order import AssetTarget, Offer, clamp
from edge_runtime.control.realtime.power_management.area import Area, SupplyReport
from edge_runtime.control.realtime.power_management.hand_back import state_to_leave
from edge_runtime.control.realtime.power_management.line_up import LoadDependentStart, RunRequest, Situation
from edge_runtime.control.realtime.power_management.renewable_cap import (
    NEIGHBOURS_ROOM,
    RenewableCap,
    governors_room_kw,
)
from edge_runtime.control.realtime.power_management.supply import SupplyMeter
from edge_runtime.control.realtime.quiet import SETTLING_S, Quiet
from edge_runtime.control.realtime.silent_exchange import SilentExchange
from gateways.device import RELEASE

_BLIND_STEP = 0.1  # of the load: the sudden surplus that a neighbour which says nothing is trusted to take


class ControlCycle:
    """Decides every asset's setpoint. Off grid it needs no plan; on the grid, without one, it hands control back."""

    def __init__(self, site: Site, clock: SiteClock, plant: IslandState, overrides: Overrides) -> None:
        self._clock, self._plant, self._overrides, self._deadband_kw = clock, plant, overrides, site.deadband_kw
        controls = {name: control_of(monitor) for name, monitor in plant.monitors.items()}
        self._estimate, self._meter = LoadEstimate(plant), SupplyMeter(site, plant)
        self._adviser, self._line_up = Adviser(plant, self._meter), LoadDependentStart(site, plant)
        self._dispatch, self._cap = RealTimeDispatch(site, plant, controls), RenewableCap(plant, site.deadband_kw)
        self._commands, self._quiet = CommandMaker(site, clock, plant, overrides, controls), Quiet(site, plant)
        self._silent = SilentExchange(plant)
        self._handed_back_s = self._dead_since_s = math.inf
        self._last: tuple[Situation, float] | None = None  # and the import, of the last cycle off grid

    def decide(self, plan: PlanStep | None, after: PlanStep | None, area: Area, why_no_plan: str) -> Decision:
        """`after` is the step that follows the one in force."""
        plant, now_s = self._plant, self._clock.steady_s
        if plan is None and not plant.islanded:
            return self._hand_back(why_no_plan)
        if plant.islanded and not plant.bus.dead and any(plant.monitors[name].awaited for name in plant.formers):
            return Decision(quiet_s=SETTLING_S)  # whatever the plant was last told is safer than a guess
        self._handed_back_s, self._dead_since_s = (
            math.inf,
            min(self._dead_since_s, now_s) if plant.bus.dead else math.inf,
        )
        held = self._holds()
        targets = targets_of(plant, plan, held)
        fed_kw = self._fed_kw(targets)
        import_kw = self._estimate_load(plan, area, fed_kw)
        now = self._situation(plan, after, area, held, import_kw)
        requests = self._line_up.decide(now)
        keep_kwh = self._meter.keep_kwh(now.supply, self._line_up.left_for_stores_kw(now))
        done = (
            Dispatched()
            if plant.bus.dead
            else self._dispatched(plan, now, targets, requests, keep_kwh, fed_kw, import_kw)
        )
        limits_kw = self._limits_kw(now, done) if plant.islanded else {}
        setpoints = self._setpoints(targets, requests, done, limits_kw, planned=plan is not None)
        self._last = (now, import_kw) if plant.islanded else None
        return self._conclude(now, setpoints, done, keep_kwh, import_kw)

    def leave(self, why: str) -> dict[str, Setpoint]:
        """The last commands, for the assets that it would not be safe just to release."""
        if self._last is None:
            return {}
        (now, import_kw), line_up = self._last, self._line_up
        left = state_to_leave(self._plant, line_up.fleet, line_up.wanted, now.supply, import_kw, self._cap.limits_kw)
        return self._commands.parting(left, why)

    def _hand_back(self, why: str) -> Decision:
        """Stores are first set to idle, for some keep their last setpoint when they are released."""
        plant, now_s = self._plant, self._clock.steady_s
        self._handed_back_s, self._last = min(self._handed_back_s, now_s), None
        idling, setpoints = now_s - self._handed_back_s < LAG_S, {}
        for name, monitor in plant.monitors.items():
            if idling and monitor.stores and monitor.can.set_power:
                setpoints[name] = Setpoint(self._commands.idle(monitor), f"{name} idle before it is handed back: {why}")
            else:
                setpoints[name] = Setpoint(RELEASE, f"{name} under its own control: {why}")
        report = SupplyReport(dead=True) if plant.dead_here else None
        return Decision(setpoints=setpoints, report=report, quiet_s=SETTLING_S if idling else math.inf)

    def _holds(self) -> dict[str, float]:
        """A unit that has come to hold the frequency cannot keep a setpoint, but can still be told to stand still."""
        plant = self._plant
        return {
            name: override.power_kw
            for name, override in self._overrides.active.items()
            if name is not None
            and override.power_kw is not None
            and (name not in plant.slack or (name in plant.engines and not override.power_kw))
        }

    def _fed_kw(self, targets: Mapping[str, AssetTarget]) -> dict[str, float]:
        """A steered asset with no reading is taken to do as it was told, or as planned."""
        fed_kw = {}
        for name, monitor in self._plant.monitors.items():
            if monitor.power_kw is not None:
                fed_kw[name] = monitor.power_kw
            elif name in targets and name not in self._plant.slack and self._dispatch.is_steered(name):
                target, told_kw = targets[name], monitor.command.power_kw if monitor.command else None
                planned_kw = target.plan.power_kw[target.step]
                limited = isinstance(monitor.asset, Load if self._plant.islanded else Load | Renewable)
                fed_kw[name] = (
                    planned_kw if told_kw is None else min(told_kw, planned_kw, key=abs) if limited else told_kw
                )
        return fed_kw

    def _estimate_load(self, plan: PlanStep | None, area: Area, fed_kw: Mapping[str, float]) -> float:
        """Returns the island's import, as measured or as the balance gives it."""
        plant = self._plant
        unseen = [n for n, m in plant.monitors.items() if n not in fed_kw and n not in plant.slack and not m.absent]
        planned_kw = -sum(map(plan.power_kw, unseen)) if plan else None
        expected_kw = plan.import_kw if plan and plant.live_ties else 0.0
        if plant.former and not area.silent:
            expected_kw = -sum(report.draw_kw for report in area.reports)
        self._estimate.update(self._clock.steady_s, fed_kw, planned_kw, expected_kw)
        if plant.import_kw is not None:
            return plant.import_kw
        readable = all(name in fed_kw for name in plant.slack)
        return self._estimate.unmetered_kw - sum(fed_kw.values()) if readable else expected_kw

    def _situation(
        self, plan: PlanStep | None, after: PlanStep | None, area: Area, held: Mapping[str, float], import_kw: float
    ) -> Situation:
        plant, now_s = self._plant, self._clock.steady_s
        # With nothing else to go by, a black start begins with the largest set.
        usual_kw = max((engine.max_kw for engine in plant.engines.values()), default=0.0)
        if plan:
            usual_kw = -sum(plan.power_kw(name) for name, m in plant.monitors.items() if isinstance(m.asset, Load))
        supply = self._meter.measure(now_s, self._estimate.unmetered_kw, held, usual_kw)
        if plant.islanded:
            assured_kw = exchange.assured_kw(plant, area, supply, exchange.silent_import_kw(plant, area, import_kw))
        else:
            assured_kw = plan.import_kw if plan else 0.0
        left_s = plan.end - self._clock.now.site.timestamp() if plan else math.inf
        advice = self._adviser.advise(plan, after, left_s, supply)
        need = self._meter.need(supply)
        return Situation(
            now_s=now_s, supply=supply, need=need, area=area, assured_kw=assured_kw, advice=advice, held=held
        )

    def _dispatched(
        self,
        plan: PlanStep | None,
        now: Situation,
        targets: Mapping[str, AssetTarget],
        requests: Mapping[str, RunRequest],
        keep_kwh: Mapping[str, float],
        fed_kw: Mapping[str, float],
        import_kw: float,
    ) -> Dispatched:
        plant, load_kw = self._plant, self._estimate.residual_kw
        if load_kw is not None:  # this island holds the frequency, so its cables carry what the neighbours choose
            offer, may_shed = Offer.fixed(0.0), True
        else:
            load_kw, may_shed = self._estimate.unmetered_kw, now.area.band is not None
            offer = self._offer_exchange(plan, now, fed_kw, import_kw)
        bounds = Bounds(
            fleet=self._line_up.fleet,
            requests=requests,
            keep_kwh=keep_kwh,
            exchange=offer,
            may_shed=may_shed,
            coming_kw=now.supply.load_kw - now.supply.asked_kw + plant.unloading_kw + now.area.unloading_kw,
        )
        done = self._dispatch.dispatch(targets, bounds, fed_kw, load_kw)
        if plant.islanded and (spared_kw := min(sum(done.shed_kw.values()), self._estimate.doubt_kw)):
            # Load is shed only as far as the readings themselves show a shortage.
            done = self._dispatch.dispatch(targets, bounds, fed_kw, load_kw - spared_kw)
        if now.area.band and not plant.former:  # drawing less than planned harms nobody, down to the band's edge
            eased_kw = clamp(now.area.band.least_kw - done.import_kw, min(done.missed_kw, 0.0), 0.0)
            done.import_kw, done.missed_kw = done.import_kw + eased_kw, done.missed_kw - eased_kw
        return done

    def _offer_exchange(
        self, plan: PlanStep | None, now: Situation, fed_kw: Mapping[str, float], import_kw: float
    ) -> Offer:
        plant, planned_kw = self._plant, plan.import_kw if plan else None
        if not plant.islanded or not plant.live_ties:
            return Offer.fixed((planned_kw or 0.0) * bool(plant.live_ties))
        if now.area.band:
            return exchange.offer_within(now.area.band, plant, plan)
        return Offer.fixed(self._silent.import_kw(now.now_s, planned_kw, import_kw, fed_kw, now.supply.load_kw))

    def _limits_kw(self, now: Situation, done: Dispatched) -> dict[str, float]:
        plant, allowed_kw, room_kw = self._plant, {}, {}
        for name, monitor in plant.monitors.items():
            if not isinstance(monitor.asset, Renewable) or not (monitor.can.limit_power or monitor.can.set_power):
                continue
            if offer := done.offers.get(name):
                allowed_kw[name] = offer.power_kw
                if monitor.power_kw is not None and not plant.withdrawn(name):
                    room_kw[name] = min(done.room_kw[name], now.held.get(name, math.inf) - offer.power_kw)
            elif not monitor.awaited or plant.bus.dead:
                # In trouble, it is not let up, and gives way to any surplus should it listen after all.
                output_kw = self._cap.limits_kw.get(name, 0.0) if monitor.power_kw is None else monitor.power_kw
                before_kw = self._cap.limits_kw.get(name, math.inf)
                allowed_kw[name] = max(min(output_kw + min(done.missed_kw, 0.0), before_kw), 0.0)
        if plant.former:
            own = 1 - NEIGHBOURS_ROOM * bool(now.area.reports)
            step_kw, room_kw = own * governors_room_kw(plant, done.offers), {n: own * kw for n, kw in room_kw.items()}
        else:
            step_kw = now.area.band.step_kw if now.area.band else _BLIND_STEP * now.supply.load_kw + self._deadband_kw
        others_kw = sum(o.high_kw - o.power_kw for n, o in done.offers.items() if plant.monitors[n].asset.CAN_FORM_GRID)
        indispensable_kw = sum(allowed_kw.values()) - others_kw
        return self._cap.share(now.now_s, allowed_kw, room_kw, step_kw=step_kw, indispensable_kw=indispensable_kw)

    def _setpoints(
        self,
        targets: Mapping[str, AssetTarget],
        requests: Mapping[str, RunRequest],
        done: Dispatched,
        limits_kw: Mapping[str, float],
        *,
        planned: bool,
    ) -> dict[str, Setpoint]:
        plant, commands, setpoints = self._plant, self._commands, {}
        for name, monitor in plant.monitors.items():
            if name in limits_kw:
                setpoints[name] = commands.capped(monitor, targets[name], limits_kw[name])
            elif monitor.awaited and plant.islanded:
                continue
            elif plant.bus.dead:
                confirmed = self._clock.steady_s - self._dead_since_s > WINDOW_S
                setpoints[name] = commands.from_black(monitor, requests.get(name), confirmed=confirmed)
            elif name in done.offers:
                setpoints[name] = commands.steered(monitor, targets[name], done.offers[name], planned=planned)
            else:
                setpoints[name] = commands.unsteered(monitor, targets.get(name))
        return setpoints

    def _conclude(
        self,
        now: Situation,
        setpoints: dict[str, Setpoint],
        done: Dispatched,
        keep_kwh: Mapping[str, float],
        import_kw: float,
    ) -> Decision:
        plant, line_up, fleet, shadow = self._plant, self._line_up, self._line_up.fleet, self._overrides.shadow
        report = SupplyReport(dead=True) if plant.dead_here else None
        if plant.islanded:
            report = exchange.own_report(plant, line_up, now, done, import_kw, shadow=shadow)
        holds_reserve = math.isfinite(line_up.short_kw) and not plant.bus.dead
        planned = (now.advice.running or set()) & fleet.free
        busy = (line_up.busy and not shadow) or self._cap.cutting or plant.bus.dead
        due_in_s = min(self._adviser.due_in_s, line_up.due_in_s(now.now_s))
        return Decision(
            setpoints=setpoints,
            missed_kw=done.missed_kw,
            shed_kw=done.shed_kw,
            off_plan=plant.islanded and fleet.capacity_kw(line_up.wanted) > fleet.capacity_kw(planned),
            reserve_kw=now.supply.reserve_kw if holds_reserve else None,
            reserve_in_hand_kw=max(now.supply.reserve_kw - line_up.short_kw, 0.0) if holds_reserve else None,
            starting=tuple(sorted(line_up.coming(pressing=False))),
            report=report,
            quiet_s=self._quiet.for_s(now.now_s, setpoints, done, report, keep_kwh, due_in_s, busy=busy),
        )
