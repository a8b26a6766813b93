"""The controller of one site: events in, effects out.

Call it from one thread. Every call is told the time, returns at once, and says in its Effects what is to be sent,
written, stored and solved. The daemon, the fault simulation and the backtest differ only in what carries these out.
"""

import math
from collections.abc import Iterable, Mapping

from edge_runtime.config.files import ClusterFile, IslandFile
from edge_runtime.config.site import GRID, Site
from edge_runtime.control import status_report
from edge_runtime.control.clock import Now, SiteClock
from edge_runtime.control.effects import Effects, Job
from edge_runtime.control.event_log import EventLog
from edge_runtime.control.inbox import Inbox
from edge_runtime.control.operator.alarms import Alarms, Causes, key_of
from edge_runtime.control.operator.orders import Acknowledge, Hold, Order, Replan, Resume
from edge_runtime.control.operator.overrides import Overrides
from edge_runtime.control.operator.status import Status
from edge_runtime.control.peers import topics
from edge_runtime.control.peers.heartbeat import Reason
from edge_runtime.control.peers.neighbours import Neighbours
from edge_runtime.control.plant.island_state import IslandState, RetainedState, Snapshot
from edge_runtime.control.plant.recorder import Recorder
from edge_runtime.control.realtime.dispatch import Decision, RealTimeDispatch
from edge_runtime.control.realtime.drift import Drift
from edge_runtime.control.records import Event, Interval, PlanRecord, Rung
from edge_runtime.control.runs.agent_inputs import AgentInputsBuilder
from edge_runtime.control.runs.coordinator import RunCoordinator
from edge_runtime.control.runs.forecasts import Forecasts
from edge_runtime.control.runs.island_inputs import IslandInputsBuilder
from edge_runtime.control.runs.ladder import rung_of
from edge_runtime.control.runs.plan_book import PlanBook
from edge_runtime.control.runs.run import SolverJob
from edge_runtime.control.saved import Saved
from gateways.device import RELEASE, Capabilities, WriteResult

_FIRST_PLAN_S = 300.0  # without a plan for this long is an alarm, even if no run has failed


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
        self._plant = IslandState(site, clock, self._overrides, retained_state)
        self._recorder = Recorder(self._plant, intervals)
        self._forecasts = Forecasts(site, clock, self._recorder, kept)
        self._island_inputs: IslandInputsBuilder | None = None
        self._coordinators = {node: self._coordinator(node, boot, kept) for node in site.nodes}
        self._own = self._coordinators[site.node]
        self._inbox = Inbox(site, clock, self._coordinators, self._forecasts)
        self._dispatch = RealTimeDispatch(site, clock, self._plant, self._overrides)
        self._drift, self._event_log, self._alarms = Drift(site, self._plant), EventLog(site, clock), Alarms(kept)
        self._decision = Decision()
        self._raised: Causes = {}  # by the shell
        self._damaged = kept.damaged
        self._active = False  # from the first cycle to the stop

    @property
    def plan(self) -> PlanRecord | None:
        """The plan in force."""
        return self._own.plan_book.plan_at(self._clock.now.site) if self._clock.trusted else None

    @property
    def rung(self) -> Rung:
        return self._rung()[0]

    @property
    def planning(self) -> bool:
        """Whether a run is under way, or is wanted and has not been failing."""
        return not self._active or any(d.busy or (d.need and not d.failures) for d in self._coordinators.values())

    @property
    def wake_s(self) -> float:
        """The monotonic time at which `tick` is next due."""
        return min(coordinator.wake_s for coordinator in self._coordinators.values()) if self._active else math.inf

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

    def stop(self, now: Now) -> Effects:
        out, self._active = self._move_to(now), False
        for coordinator in self._coordinators.values():
            coordinator.abandon("the controller is stopping", out)
        self._release("the controller is stopping", out)
        return out

    def status(self, now: Now) -> Status:
        """As of the last event; `now` only gives the readings their age."""
        (rung, why), record, time = self._rung(), self.plan, self._clock.now.site
        step = record.steps.index_at(time) if record else None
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
        )

    def _coordinator(self, node: str, boot: str, kept: Saved) -> RunCoordinator:
        site, clock, island_inputs = self.site, self._clock, None
        plan_book = PlanBook(node, site.neighbours(node), site.cluster.fingerprint, kept)
        if node == site.node and site.island:
            island_inputs = IslandInputsBuilder(site, clock, self._plant, self._overrides, self._forecasts, plan_book)
            self._island_inputs = island_inputs
        has_plan = plan_book.plan_at(clock.now.site) is not None
        neighbours = Neighbours(site, node, plan_book.cables, clock, boot, has_plan=has_plan)
        return RunCoordinator(
            AgentInputsBuilder(site, node, neighbours, self._forecasts, island_inputs),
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
                for coordinator in self._coordinators.values():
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
        if (own.open_ties, own.heads_grid) != (self._plant.open_ties, self._plant.heads_grid):
            self._review_plant()

    def _review_plant(self) -> None:
        self._plant.place(self._own.open_ties, self._own.heads_grid)
        if self._island_inputs:
            self._island_inputs.review()

    def _read_cables(self) -> None:
        plant, inputs_builder = self._plant, self._own.inputs_builder
        flowing = {name for name, power_kw in plant.flows_kw.items() if abs(power_kw) > max(self.site.deadband_kw, 1.0)}
        self._own.neighbours.read_meters(plant.breakers_open, flowing)
        inputs_builder.grid_open = plant.breakers_open.get(GRID, inputs_builder.grid_open and GRID not in flowing)

    def _record(self, out: Effects) -> None:
        if self._clock.trusted:
            self._plant.keep_retained_state(out)
            out.intervals += self._recorder.record(self._clock.now.site, self.plan)
        else:
            self._recorder.interrupt()

    def _steer(self, out: Effects) -> None:
        now, record, shadow = self._clock.now.site, self.plan, self._overrides.shadow
        rung, why = self._rung()
        step = (record and record.steps.index_at(now)) or 0
        self._decision = self._dispatch.follow(record, step) if record else self._dispatch.hand_back(why)
        self._event_log.rung(rung, why, out)
        self._event_log.setpoints(self._decision, (record and record.run, step), shadow, out)
        if shadow:
            self._release("shadow mode", out)
        else:
            self._command(out)
        self._drift.follow_exchange(0.0 if shadow else self._decision.missed_kw, self._clock.steady_s)
        if shadow or record is None or self._own.busy or (self._own.need and self._own.need.urgent):
            return
        if strayed := self._drift.review(record, self._decision, now, self._clock.steady_s):
            out.events.append(Event(time=now, kind="run", text=f"A new plan is wanted: {strayed}."))
            self._own.ask(Reason.DRIFT)
            self._advance(out)

    def _command(self, out: Effects) -> None:
        for name, setpoint in self._decision.setpoints.items():
            monitor = self._plant.monitors[name]
            if monitor.device and not monitor.can.watch_only:
                out.commands[monitor.device], out.reasons[monitor.device] = setpoint.command, setpoint.reason
                monitor.sent(None if setpoint.command.release else setpoint.command)

    def _release(self, why: str, out: Effects) -> None:
        """Only what this process has commanded: a new installation writes nothing at all."""
        for name, monitor in self._plant.monitors.items():
            if monitor.device and monitor.command:
                out.commands[monitor.device], out.reasons[monitor.device] = RELEASE, f"{name} handed back: {why}"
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
        elif kind in ("not_following", "no_start") and subject in self._plant.monitors:
            self._plant.monitors[subject].try_again()

    def _rung(self) -> tuple[Rung, str]:
        if record := self.plan:
            return rung_of(record, record.steps.index_at(self._clock.now.site) or 0)
        return Rung.SAFE, "there is no plan for this time" if self._clock.trusted else self._clock.doubt

    def _causes(self) -> Causes:
        clock, record = self._clock, self.plan
        causes = self._raised | self._plant.causes() | self._forecasts.causes | self._inbox.causes()
        causes |= status_report.cluster_causes(self._coordinators, clock)
        if self._own.inputs_builder.grid_open:
            causes[key_of("cable", "grid")] = "The tie to the grid is open."
        if self._damaged:
            causes["state"] = f"Stored state could not be read, and was done without: {', '.join(self._damaged)}."
        if not clock.trusted:
            causes["clock"] = f"No plan is applied: {clock.doubt}."
        if record:
            shadow, rolling = self._overrides.shadow, self.site.settings.rolling
            causes |= status_report.plan_causes(
                record, self._decision, self._drift.missed_kw, shadow=shadow, rolling=rolling
            )
        elif not clock.trusted or self._own.failures or self._dispatch.safe_for_s > _FIRST_PLAN_S:
            causes["no_plan"] = "There is no plan in force, and control is handed back."
        return causes
