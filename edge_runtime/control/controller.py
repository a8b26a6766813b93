"""The controller of one site: events in, effects out.

Call it from one thread. Every call is told the time, returns at once, and says in its Effects what is to be sent,
written, stored and solved. The daemon, the fault simulation and the backtest differ only in what carries these out.
"""

import math
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime

from edge_runtime.config.files import ClusterFile, IslandFile
from edge_runtime.config.site import GRID, Site
from edge_runtime.control import causes, status_report
from edge_runtime.control.clock import Now, SiteClock
from edge_runtime.control.effects import Effects, Job
from edge_runtime.control.event_log import EventLog
from edge_runtime.control.inbox import Inbox
from edge_runtime.control.operator.alarms import Alarms, Causes, key_of
from edge_runtime.control.operator.headline import condition_of
from edge_runtime.control.operator.orders import Acknowledge, Hold, Order, Replan, Resume
from edge_runtime.control.operator.overrides import OVERRIDES, Overrides
from edge_runtime.control.operator.status import Status
from edge_runtime.control.peers import topics
from edge_runtime.control.peers.area_view import AreaView
from edge_runtime.control.peers.headline_relay import HeadlineRelay
from edge_runtime.control.peers.heartbeat import Reason
from edge_runtime.control.peers.neighbours import Neighbours
from edge_runtime.control.plant.counters import Counters
from edge_runtime.control.plant.island_state import IslandState, Position, Snapshot
from edge_runtime.control.plant.monthly_peak import MonthlyPeak, grid_import_kw
from edge_runtime.control.plant.recorder import Recorder
from edge_runtime.control.plant.retained import RetainedState, RetainedStateKeeper
from edge_runtime.control.realtime.advice import PlanStep
from edge_runtime.control.realtime.cycle import ControlCycle
from edge_runtime.control.realtime.decision import Decision, Setpoint
from edge_runtime.control.realtime.drift import Drift
from edge_runtime.control.realtime.power_management.area import Area
from edge_runtime.control.realtime.supply_alarms import SupplyAlarms
from edge_runtime.control.records import Alarm, Event, Interval, PlanRecord, Rung
from edge_runtime.control.runs import ladder
from edge_runtime.control.runs.agent_inputs import AgentInputsBuilder
from edge_runtime.control.runs.coordinator import RunCoordinator
from edge_runtime.control.runs.forecasts import Forecasts
from edge_runtime.control.runs.island_inputs import IslandInputsBuilder
from edge_runtime.control.runs.lookback import Lookback
from edge_runtime.control.runs.plan_book import PlanBook
from edge_runtime.control.runs.run import SolverJob
from edge_runtime.control.saved import Saved
from edge_runtime.series.series import Recorded
from gateways.device import RELEASE, Capabilities, WriteResult


class Controller:
    """The state machine of one site: it reads, plans with its neighbours, and decides what to write.

    `boot` is short and new at each start. `saved` and `intervals` are what earlier Effects asked to be kept.
    """

    def __init__(
        self,
        site: Site,
        now: Now,
        *,
        boot: str,
        saved: Mapping[str, bytes] | None = None,
        intervals: Iterable[Interval] = (),
    ) -> None:
        self.site, kept = site, Saved(saved or {})
        retained_state = RetainedState.restore(kept)
        self._clock = clock = SiteClock(now, retained_state.time, site.settings.trust_clock)
        self._overrides = Overrides(site, clock, kept)
        self._plant = IslandState(site, clock, self._overrides)
        self._retained = RetainedStateKeeper(self._plant, clock, retained_state)
        self._counters = Counters(self._plant, kept)
        self._recorder = Recorder(self._plant, intervals, self._counters)
        self._forecasts = Forecasts(site, clock, self._recorder, kept)
        self._monthly_peak = MonthlyPeak(site.cluster, kept)
        self._lookback = Lookback(site, clock, self._plant, self._recorder, self._forecasts, self._monthly_peak)
        self._island_inputs: IslandInputsBuilder | None = None
        self._coordinators = {node: self._coordinator(node, boot, kept) for node in site.nodes}
        self._own = self._coordinators[site.node]
        self._inbox = Inbox(site, clock, self._coordinators, self._forecasts)
        self._views = {
            node: AreaView(site, node, coordinator.neighbours, was_islanded=retained_state.islanded)
            for node, coordinator in self._coordinators.items()
        }
        self._view, self._position = self._views[site.node], Position()
        self._headlines = HeadlineRelay(site, clock, {n: c.neighbours.links for n, c in self._coordinators.items()})
        self._cycle = ControlCycle(site, clock, self._plant, self._overrides, self._monthly_peak)
        self._supply_alarms = SupplyAlarms(self._plant)
        self._drift, self._event_log, self._alarms = Drift(site, self._plant), EventLog(site, clock), Alarms(kept)
        self._decision = Decision()
        self._raised: Causes = {}  # by the shell
        self._damaged = [part for part in kept.damaged if part != OVERRIDES]  # those have an alarm of their own
        self._planless_since_s = math.inf
        self._active = False  # from the first cycle to the stop

    @property
    def plan(self) -> PlanRecord | None:
        """The plan in force."""
        step = self._step_at(self._clock.now.site)
        return step.record if step else None

    @property
    def rung(self) -> Rung:
        return self._rung(self._step_at(self._clock.now.site))[0]

    @property
    def alarms(self) -> Mapping[str, Alarm]:
        """Those that stand, by key."""
        return self._alarms.standing

    @property
    def planning(self) -> bool:
        """Whether a run is under way, or is wanted and has not been failing."""
        return not self._active or any(d.busy or (d.need and not d.failures) for d in self._coordinators.values())

    @property
    def wake_s(self) -> float:
        """The monotonic time at which `tick` is next due."""
        return min(coordinator.wake_s for coordinator in self._coordinators.values()) if self._active else math.inf

    @property
    def quiet_for_s(self) -> float:
        """How long a simulation may leap before the next cycle, if the load and the weather stay as they are."""
        return self._decision.quiet_s

    def cycle(
        self,
        now: Now,
        snapshot: Snapshot,
        capabilities: Mapping[str, Capabilities],
        results: Iterable[WriteResult] = (),
    ) -> Effects:
        out, self._active = self._move_to(now), True
        self._plant.read(snapshot, capabilities, results)
        self._read_cables()
        self._overrides.expire(out)
        self._review_plant()
        self._record(out)
        self._advance(out)
        self._steer(out)
        self._alarms.settle(now.site, self._causes(), out)
        self._tell_headline()
        return out

    def receive(self, now: Now, topic: str, payload: bytes, retained: bool = False) -> Effects:
        out = self._move_to(now)
        self._advance(out, needed=self._inbox.sort(topic, payload, retained, out))
        return out

    def finished(self, now: Now, job: Job) -> Effects:
        assert isinstance(job, SolverJob)
        out, coordinator = self._move_to(now), self._coordinators[job.agent_inputs.node]
        ended = coordinator.collect(job, out)
        coordinator.submit_job(out)
        self._advance(out, needed=ended)
        return out

    def tick(self, now: Now) -> Effects:
        out = self._move_to(now)
        self._advance(out)
        return out

    def connected(self, now: Now) -> Effects:
        """The broker has come back, so the neighbours need not wait for the next heartbeat."""
        self._speak_up()
        return self.tick(now)

    def order(self, now: Now, order: Order) -> Effects:
        """Raises InputError, and changes nothing, if the order cannot be carried out."""
        out = self._move_to(now)
        if isinstance(order, Replan):
            self._own.ask(Reason.OPERATOR)
            out.events.append(Event(time=now.site, kind="order", text=f"{order.by} asked for a new plan."))
        elif isinstance(order, Acknowledge):
            self._acknowledge(order, out)
        elif isinstance(order, Resume):
            self._overrides.lift(order, out)
        else:
            if isinstance(order, Hold):
                self._plant.check_hold(self._overrides.known(order.asset), order.power_kw)
            self._overrides.place(order, out)
        self._review_plant()
        self._advance(out)
        return out

    def alarm(self, now: Now, kind: str, message: str | None, subject: str = "") -> Effects:
        """Raise an alarm of the shell's own, or clear it with None."""
        out, key = self._move_to(now), key_of(kind, subject)
        self._raised = {k: text for k, text in (self._raised | {key: message}).items() if text is not None}
        if self._active:
            self._alarms.settle(now.site, self._causes(), out)
        return out

    def refresh(self, public: ClusterFile, island: IslandFile | None) -> None:
        """The same configuration with its series read again. The next run uses them."""
        self._forecasts.public, self._forecasts.island = public, island

    def weather(self, now: Now, forecasts: Mapping[str, Recorded]) -> Effects:
        """A weather forecast for each of some plants. The next run uses it."""
        out = self._move_to(now)
        if self._clock.trusted:  # or it could push the true past out of the book
            out.saves |= self._forecasts.weather.take(now.site, forecasts)
        return out

    def stop(self, now: Now) -> Effects:
        out, report = self._move_to(now), self._cycle.last_report(self._view.own)
        self._advance(out, needed=self._view.tell(report, islanded=self._plant.islanded))
        out.jobs, self._active = [], False
        for coordinator in self._coordinators.values():
            coordinator.abandon("the controller is stopping", out)
        self._release("the controller is stopping", out)
        self._counters.keep(out, stopping=True)
        return out

    def status(self, now: Now) -> Status:
        """As of the last event; `now` only gives the readings their age."""
        plan = self._step_at(time := self._clock.now.site)
        rung, why = self._rung(plan)
        record, step = (plan.record, plan.step) if plan else (None, None)
        return Status(
            cluster=self.site.cluster.name,
            node=self.site.node,
            time=time,
            time_trusted=self._clock.trusted,
            shadow=self._overrides.shadow,
            rung=rung,
            rung_reason=why,
            plan=record,
            step=step,
            price=record.plan.price[step or 0] if record else None,
            planned_import_kw=record.plan.import_kw[step or 0] if record else None,
            measured_import_kw=self._plant.import_kw,
            supply=status_report.supply(self._plant, self._decision),
            assets=status_report.assets(self._plant, self._decision, record, step or 0),
            links=[
                link
                for coordinator in self._coordinators.values()
                for link in status_report.links(
                    coordinator, self._clock, self._plant.flows_kw if coordinator is self._own else {}
                )
            ],
            negotiation=status_report.negotiation(self._own.run, now.monotonic_s) if self._own.run else None,
            readings=status_report.readings(self._plant, now.monotonic_s),
            alarms=sorted(self._alarms.standing.values(), key=lambda alarm: (alarm.severity, alarm.since)),
            overrides=list(self._overrides.active.values()),
            refused_messages=self._inbox.refused,
            islands=self._headlines.islands(),
        )

    def _coordinator(self, node: str, boot: str, kept: Saved) -> RunCoordinator:
        site, clock, island_inputs = self.site, self._clock, None
        plan_book = PlanBook(node, site.neighbours(node), site.cluster.fingerprint, kept)
        if node == site.node and site.island:
            island_inputs = IslandInputsBuilder(
                site,
                clock,
                self._plant,
                self._overrides,
                self._forecasts,
                self._lookback,
                plan_book,
                self._retained.state,
            )
            self._island_inputs = island_inputs
        has_plan = plan_book.plan_at(clock.now.site) is not None
        neighbours = Neighbours(site, node, plan_book.cables, clock, boot, has_plan=has_plan)
        return RunCoordinator(
            AgentInputsBuilder(site, node, neighbours, self._forecasts, self._lookback, island_inputs),
            plan_book,
            neighbours,
            clock,
            boot,
        )

    def _move_to(self, now: Now) -> Effects:
        out = Effects()
        if step := self._clock.move_to(now):
            text = f"The clock stepped by {step.total_seconds() / 60:+.1f} min."
            out.events.append(Event(time=now.site, kind="clock", text=text))
            self._overrides.shift(step, out)
            self._review_plant()
            self._recorder.interrupt()
            self._monthly_peak.interrupt()
            self._speak_up()
            for coordinator in self._coordinators.values():
                coordinator.abandon("the clock stepped", out)
                coordinator.ask(Reason.CLOCK)
        return out

    def _speak_up(self) -> None:
        for coordinator in self._coordinators.values():
            for link in coordinator.neighbours.links.values():
                link.speak_up()

    def _advance(self, out: Effects, *, needed: bool = True) -> None:
        """Lets every node act, and carries messages between the nodes of this controller until they are done."""
        while self._active:
            if needed:
                self._review()
                for node, coordinator in self._coordinators.items():
                    self._views[node].pass_on(islanded=self._views[node].is_islanded(coordinator.heads_grid))
                    coordinator.advance(out)
                self._event_log.links(self._coordinators, out)
            inside = [publication for publication in out.publications if self._is_inside(publication.topic)]
            if not inside:
                return
            out.publications = [publication for publication in out.publications if publication not in inside]
            needed = any([self._inbox.sort(topic, payload, False, out) for topic, payload in inside])  # noqa: C419

    def _is_inside(self, topic: str) -> bool:
        between = topics.parse(self.site.cluster.name, topic) if self.site.hosts else None
        return isinstance(between, topics.Between) and between.recipient in self._coordinators

    def _review(self) -> None:
        """Take in what the neighbours say of the time and of the cables."""
        clock, own = self._clock, self._own
        if not clock.trusted:
            links = (
                item for coordinator in self._coordinators.values() for item in coordinator.neighbours.links.items()
            )
            if any(link.shares_time(clock.now) for peer, link in links if peer not in self._coordinators):
                clock.vouch()
        own.neighbours.hear_of_cables()
        if self._view.position(own.open_ties, own.heads_grid) != self._position:
            self._review_plant()

    def _review_plant(self) -> None:
        self._position = self._view.position(self._own.open_ties, self._own.heads_grid)
        self._plant.place(self._position)
        if self._island_inputs:
            self._island_inputs.review()

    def _read_cables(self) -> None:
        plant, inputs_builder = self._plant, self._own.inputs_builder
        flowing = {name for name, power_kw in plant.flows_kw.items() if abs(power_kw) > max(self.site.deadband_kw, 1.0)}
        self._own.neighbours.read_meters(plant.breakers_open, flowing)
        inputs_builder.grid_open = plant.breakers_open.get(GRID, inputs_builder.grid_open and GRID not in flowing)

    def _record(self, out: Effects) -> None:
        self._retained.keep(out)
        now, cluster = self._clock.now.site, self.site.cluster
        if not self._clock.trusted:
            self._recorder.interrupt()
            self._monthly_peak.interrupt()
            return
        out.intervals += self._recorder.record(now, self.plan, shadow=self._overrides.shadow)
        self._counters.keep(out)
        if cluster.grid and cluster.grid.peak_price_per_kw_month and cluster.network.root in self._coordinators:
            at_tie = self._coordinators[cluster.network.root].plan_book.plan_at(now)
            self._monthly_peak.record(now, grid_import_kw(self._plant, now, at_tie, self.plan), out)

    def _steer(self, out: Effects) -> None:
        now, view, shadow = self._clock.now.site, self._view, self._overrides.shadow
        plan = self._step_at(now)
        rung, why = self._rung(plan)
        after = plan and self._step_at(datetime.fromtimestamp(plan.end, UTC))
        self._planless_since_s = math.inf if plan else min(self._planless_since_s, self._clock.steady_s)
        area = view.area(dead=self._plant.bus.dead) if self._plant.islanded else Area()
        self._decision = self._cycle.decide(plan, after, area, why)
        self._supply_alarms.review(self._decision, area, self._clock.steady_s, shadow=shadow)
        self._advance(out, needed=view.tell(self._decision.report, islanded=self._plant.islanded))
        self._event_log.rung(rung, why, out)
        self._event_log.engines(self._plant, out)
        self._event_log.setpoints(self._decision, plan and (plan.record.run, plan.step), shadow, out)
        if shadow:
            self._release("shadow mode", out)
        else:
            self._command(self._decision.setpoints, out)
        self._drift.follow(Decision() if shadow else self._decision, plan, self._clock.steady_s)
        if shadow or plan is None or self._own.busy or (self._own.need and self._own.need.urgent):
            return
        if strayed := self._drift.review(plan, after, self._decision, now, self._clock.steady_s):
            out.events.append(Event(time=now, kind="run", text=f"A new plan is wanted: {strayed}."))
            self._own.ask(Reason.DRIFT)
            self._advance(out)

    def _tell_headline(self) -> None:
        plant, alarms, shadow = self._plant, self._alarms.standing.values(), self._overrides.shadow
        condition = condition_of(alarms, self.rung, dead=plant.bus.dead, readable=plant.readable, shadow=shadow)
        self._headlines.tell(condition, list(alarms))

    def _step_at(self, moment: datetime) -> PlanStep | None:
        record = self._own.plan_book.plan_at(moment) if self._clock.trusted else None
        return PlanStep(record, record.steps.index_at(moment) or 0) if record else None

    def _command(self, setpoints: Mapping[str, Setpoint], out: Effects) -> None:
        for name, setpoint in setpoints.items():
            monitor = self._plant.monitors[name]
            if monitor.device and not monitor.can.watch_only:
                out.commands[monitor.device], out.reasons[monitor.device] = setpoint.command, setpoint.reason
                monitor.sent(None if setpoint.command.release else setpoint.command)

    def _release(self, why: str, out: Effects) -> None:
        """Only what this process has commanded: a new installation writes nothing at all."""
        monitors = self._plant.monitors
        steered = [name for name, monitor in monitors.items() if monitor.command]
        setpoints = {name: Setpoint(RELEASE, f"{name} handed back: {why}") for name in steered}
        self._command(setpoints | self._cycle.leave(why) if steered else {}, out)
        for monitor in monitors.values():
            monitor.sent(None)

    def _acknowledge(self, order: Acknowledge, out: Effects) -> None:
        self._alarms.acknowledge(order.alarm, out)
        out.events.append(
            Event(time=self._clock.now.site, kind="order", text=f"{order.by} acknowledged {order.alarm}.")
        )
        kind, _, subject = order.alarm.partition(":")
        if kind == "clock":
            self._clock.vouch()
        elif kind == "state":
            self._damaged = []
        elif kind in ("not_following", "no_start", "tripped") and subject in self._plant.monitors:
            self._plant.monitors[subject].try_again()

    def _rung(self, plan: PlanStep | None) -> tuple[Rung, str]:
        if plan:
            return ladder.rung_of(plan.record, plan.step)
        return ladder.rung_without_plan(self._clock, islanded=self._plant.islanded)

    def _causes(self) -> Causes:
        clock, record = self._clock, self.plan
        found = self._raised | self._plant.causes() | self._supply_alarms.causes | self._forecasts.causes
        found |= self._inbox.causes() | causes.of_cluster(self._coordinators, clock)
        found |= causes.of_site(clock, self._own, self._damaged, orders_lost=self._overrides.lost)
        if record:
            return found | causes.of_plan(record, self._drift.missed_kw, rolling=self.site.settings.rolling)
        planless_s = clock.steady_s - self._planless_since_s
        return found | causes.of_no_plan(clock, self._own, planless_s, islanded=self._plant.islanded)
