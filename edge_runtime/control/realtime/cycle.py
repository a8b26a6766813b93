"""One control cycle: measure the supply, choose the line-up, dispatch within it, and cap the renewables."""

import math
from collections.abc import Mapping

from edge_runtime.config.assets import Load
from edge_runtime.config.site import Site
from edge_runtime.control.clock import SiteClock
from edge_runtime.control.operator.overrides import Overrides
from edge_runtime.control.plant.asset_monitor import LAG_S, WINDOW_S
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.plant.monthly_peak import MonthlyPeak
from edge_runtime.control.realtime import exchange
from edge_runtime.control.realtime.advice import Adviser, PlanStep, targets_of
from edge_runtime.control.realtime.balancer import Balancer
from edge_runtime.control.realtime.commands import CommandMaker
from edge_runtime.control.realtime.decision import Decision, Setpoint
from edge_runtime.control.realtime.dispatch import Dispatched
from edge_runtime.control.realtime.kinds import control_of
from edge_runtime.control.realtime.merit_order import AssetTarget
from edge_runtime.control.realtime.power_management.area import Area, SupplyReport
from edge_runtime.control.realtime.power_management.hand_back import state_to_leave
from edge_runtime.control.realtime.power_management.line_up import LoadDependentStart, RunRequest, Situation
from edge_runtime.control.realtime.power_management.supply import SupplyMeter
from edge_runtime.control.realtime.quiet import SETTLING_S, Quiet
from gateways.device import RELEASE


class ControlCycle:
    """Decides every asset's setpoint. Off grid it needs no plan; on the grid, without one, it hands control back."""

    def __init__(
        self, site: Site, clock: SiteClock, plant: IslandState, overrides: Overrides, monthly_peak: MonthlyPeak
    ) -> None:
        self._clock, self._plant, self._overrides, self._monthly_peak = clock, plant, overrides, monthly_peak
        controls = {name: control_of(monitor) for name, monitor in plant.monitors.items()}
        self._balancer, self._meter = Balancer(site, plant, controls), SupplyMeter(site, plant)
        self._adviser, self._line_up = Adviser(plant, self._meter), LoadDependentStart(site, plant)
        self._commands, self._quiet = CommandMaker(site, clock, plant, overrides, controls), Quiet(site, plant)
        self._handed_back_s = self._dead_since_s = math.inf
        self._while_live: dict[str, Setpoint] = {}
        self._last: Situation | None = None  # of the last cycle, if that was off grid

    def decide(self, plan: PlanStep | None, after: PlanStep | None, area: Area, why_no_plan: str) -> Decision:
        """`after` is the step that follows the one in force."""
        plant, now_s = self._plant, self._clock.steady_s
        if not plant.islanded:
            self._balancer.cap.lift()
            if plan is None:
                self._balancer.support.release()
                return self._hand_back(why_no_plan)
        if plant.islanded and not plant.bus.dead and any(plant.monitors[name].awaited for name in plant.formers):
            return Decision(quiet_s=SETTLING_S)  # whatever the plant was last told is safer than a guess
        self._handed_back_s = math.inf
        self._dead_since_s = min(self._dead_since_s, now_s) if plant.bus.dead else math.inf
        balancer, line_up, held = self._balancer, self._line_up, self._holds()
        targets = targets_of(plant, plan, held)
        balancer.measure(now_s, plan, targets, area)
        now = self._situation(plan, after, area, held)
        requests = line_up.decide(now)
        keep_kwh = self._meter.keep_kwh(now.supply, line_up.left_for_stores_kw(now))
        relieved = bool(line_up.coming(pressing=False)) or any(report.coming_kw for report in area.reports)
        peak_kw = math.inf
        if plan and (planned_kw := plan.record.plan.peak_kw):
            peak_kw = self._monthly_peak.allowed_kw(self._clock.now.site, planned_kw[plan.step])
        done = balancer.dispatch(now, line_up.fleet, requests, keep_kwh, relief_coming=relieved, peak_kw=peak_kw)
        disputed = plant.islanded and plant.bus.disputed
        limits_kw = balancer.limits_kw(now, done) if plant.islanded and not disputed else {}
        setpoints = self._setpoints(targets, requests, done, limits_kw, planned=plan is not None)
        if disputed:  # a start harms nobody, but the rest would black out a bus that is live after all
            setpoints |= {
                name: self._commands.renewed(setpoint)
                for name, setpoint in self._while_live.items()
                if name not in requests or (requests[name].run and setpoint.command.running)
            }
        elif not plant.bus.dead:
            self._while_live = setpoints
        self._last = now if plant.islanded else None
        return self._conclude(now, setpoints, done, keep_kwh)

    def leave(self, why: str) -> dict[str, Setpoint]:
        """The last commands, for the assets that it would not be safe just to release."""
        if self._last is None:
            return {}
        line_up, import_kw, caps_kw = self._line_up, self._balancer.import_kw, self._balancer.cap.limits_kw
        supply, least_kw = self._last.supply, self._last.area.band.least_kw if self._last.area.band else 0.0
        left = state_to_leave(self._plant, line_up.fleet, line_up.wanted, supply, import_kw, caps_kw, least_kw)
        return self._commands.parting(left, why)

    def last_report(self, report: SupplyReport | None) -> SupplyReport | None:
        """For the neighbours, when the controller stops."""
        return exchange.parting_report(report, self._last.supply) if report and self._last else report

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

    def _situation(
        self, plan: PlanStep | None, after: PlanStep | None, area: Area, held: Mapping[str, float]
    ) -> Situation:
        plant, now_s, import_kw = self._plant, self._clock.steady_s, self._balancer.import_kw
        # With nothing else to go by, a black start begins with the largest set.
        usual_kw = max((engine.max_kw for engine in plant.engines.values()), default=0.0)
        if plan:
            usual_kw = -sum(plan.power_kw(name) for name, m in plant.monitors.items() if isinstance(m.asset, Load))
        supply = self._meter.measure(now_s, self._balancer.estimate, held, usual_kw)
        if plant.former and not plant.bus.dead:
            supply.reserve_kw += area.silent_reserve_kw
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
        self, now: Situation, setpoints: dict[str, Setpoint], done: Dispatched, keep_kwh: Mapping[str, float]
    ) -> Decision:
        plant, line_up, fleet, shadow = self._plant, self._line_up, self._line_up.fleet, self._overrides.shadow
        report = SupplyReport(dead=True) if plant.dead_here else None
        if plant.islanded:
            report = exchange.own_report(plant, line_up, now, done, self._balancer.import_kw, shadow=shadow)
        holds_reserve = math.isfinite(line_up.short_kw) and not plant.bus.dead
        planned = (now.advice.running or set()) & fleet.free
        busy = (line_up.busy and not shadow) or self._balancer.cap.cutting or plant.bus.dead
        busy |= bool(self._balancer.support.direction)
        busy |= not shadow and any(o.on_its_way for o in done.offers.values())
        due_in_s = min(self._adviser.due_in_s, line_up.due_in_s(now.now_s))
        overruled_since_s = min(self._balancer.support.overruling_since_s, self._balancer.cap.overruling_since_s)
        return Decision(
            setpoints=setpoints,
            missed_kw=done.missed_kw,
            shed_kw=done.shed_kw,
            stores_kw={
                n: o.aim_kw - sum(o.store_kw.values()) for n, o in done.offers.items() if plant.monitors[n].stores
            },
            off_plan=plant.islanded and fleet.capacity_kw(line_up.wanted) > fleet.capacity_kw(planned),
            reserve_kw=now.supply.reserve_kw if holds_reserve else None,
            reserve_in_hand_kw=max(now.supply.reserve_kw - line_up.short_kw, 0.0) if holds_reserve else None,
            misread=tuple(self._balancer.estimate.misread),
            overruled=plant.islanded and now.now_s - overruled_since_s > WINDOW_S,
            starting=tuple(sorted(line_up.coming(pressing=False))),
            report=report,
            quiet_s=self._quiet.for_s(now.now_s, setpoints, done, report, keep_kwh, due_in_s, busy=busy),
        )
