"""The controller of one site: events in, effects out.

Call it from one thread. Every call is told the time, returns at once, and says in its Effects what is to be sent,
written, stored and solved. The daemon, the fault simulation and the backtest differ only in what carries these out.
"""

import math
from collections.abc import Iterable, Mapping

from edge_runtime.config.files import ClusterFile, IslandFile
from edge_runtime.config.site import GRID, Site
from edge_runtime.control import report, topics
from edge_runtime.control.alarms import Alarms, Causes, key_of
from edge_runtime.control.briefing import Briefing
from edge_runtime.control.clock import Clock
from edge_runtime.control.delegate import Delegate
from edge_runtime.control.drift import Drift
from edge_runtime.control.effects import Effects, Job
from edge_runtime.control.forecasts import Forecasts
from edge_runtime.control.heartbeat import Reason
from edge_runtime.control.journal import Journal
from edge_runtime.control.ladder import rung_of
from edge_runtime.control.ledger import Ledger
from edge_runtime.control.mailroom import Mailroom
from edge_runtime.control.moment import Now
from edge_runtime.control.neighbours import Neighbours
from edge_runtime.control.orders import Acknowledge, Hold, Order, Replan, Resume
from edge_runtime.control.overrides import Overrides
from edge_runtime.control.plant import Marks, Plant, Snapshot
from edge_runtime.control.premises import Premises
from edge_runtime.control.recorder import Recorder
from edge_runtime.control.records import Event, Interval, PlanRecord, Rung
from edge_runtime.control.run import Turn
from edge_runtime.control.saved import Saved
from edge_runtime.control.status import Status
from edge_runtime.control.steering import Decision, Steering
from gateways.device import RELEASE, Capabilities, WriteResult

_FIRST_PLAN_S = 300.0  # without a plan for this long is an alarm, even if no run has failed


class Controller:
    """`boot` is short and new at each start. `saved` and `intervals` are what earlier Effects asked to be kept."""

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
        marks = Marks.restore(kept)
        self._clock = clock = Clock(now, marks.time, site.settings.trust_clock)
        self._overrides = Overrides(site, clock, kept)
        self._plant = Plant(site, clock, self._overrides, marks)
        self._recorder = Recorder(self._plant, intervals)
        self._forecasts = Forecasts(site, clock, self._recorder, kept)
        self._premises: Premises | None = None
        self._delegates = {node: self._delegate(node, boot, kept) for node in site.nodes}
        self._own = self._delegates[site.node]
        self._mailroom = Mailroom(site, clock, self._delegates, self._forecasts)
        self._steering = Steering(site, clock, self._plant, self._overrides)
        self._drift, self._journal, self._alarms = Drift(site, self._plant), Journal(site, clock), Alarms(kept)
        self._decision = Decision()
        self._raised: Causes = {}  # by the shell
        self._damaged = kept.damaged
        self._active = False  # from the first cycle to the stop

    @property
    def plan(self) -> PlanRecord | None:
        """The plan in force."""
        return self._own.ledger.plan_at(self._clock.now.site) if self._clock.trusted else None

    @property
    def rung(self) -> Rung:
        return self._rung()[0]

    @property
    def planning(self) -> bool:
        """Whether a run is under way, or is wanted and has not been failing."""
        return not self._active or any(d.busy or (d.need and not d.failures) for d in self._delegates.values())

    @property
    def wake_s(self) -> float:
        """The monotonic time at which `tick` is next due."""
        return min(delegate.wake_s for delegate in self._delegates.values()) if self._active else math.inf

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
        self._advance(out, needed=self._mailroom.sort(topic, payload, retained, out))
        return out

    def finished(self, now: Now, job: Job) -> Effects:
        assert isinstance(job, Turn)
        out, delegate = self._move_to(now), self._delegates[job.brief.node]
        ended = delegate.take_back(job, out)
        delegate.give_turn(out)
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
        for delegate in self._delegates.values():
            delegate.abandon("the controller is stopping", out)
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
            assets=report.assets(self._plant, self._decision, record, step or 0),
            links=[
                link
                for delegate in self._delegates.values()
                for link in report.links(delegate, self._clock, self._plant.flows_kw if delegate is self._own else {})
            ],
            negotiation=report.negotiation(self._own.run, now.monotonic_s) if self._own.run else None,
            readings=report.readings(self._plant, now.monotonic_s),
            alarms=sorted(self._alarms.standing.values(), key=lambda alarm: (alarm.severity, alarm.since)),
            overrides=list(self._overrides.active.values()),
            refused_messages=self._mailroom.refused,
        )

    def _delegate(self, node: str, boot: str, kept: Saved) -> Delegate:
        site, clock, premises = self.site, self._clock, None
        ledger = Ledger(node, site.neighbours(node), site.cluster.fingerprint, kept)
        if node == site.node and site.island:
            premises = Premises(site, clock, self._plant, self._overrides, self._forecasts, ledger)
            self._premises = premises
        neighbours = Neighbours(site, node, ledger, clock, boot)
        return Delegate(Briefing(site, node, neighbours, self._forecasts, premises), ledger, neighbours, clock, boot)

    def _move_to(self, now: Now) -> Effects:
        out = Effects()
        if step := self._clock.move_to(now):
            text = f"The clock stepped by {step.total_seconds() / 60:+.1f} min."
            out.events.append(Event(time=now.site, kind="clock", text=text))
            self._overrides.shift(step, out)
            self._review_plant()
            self._recorder.interrupt()
            self._speak_up()
            for delegate in self._delegates.values():
                delegate.abandon("the clock stepped", out)
                delegate.ask(Reason.CLOCK)
        return out

    def _speak_up(self) -> None:
        for delegate in self._delegates.values():
            for link in delegate.neighbours.links.values():
                link.speak_up()

    def _advance(self, out: Effects, *, needed: bool = True) -> None:
        """Lets every node act, and carries messages between the nodes of this controller until they are done."""
        while self._active:
            if needed:
                self._review()
                for delegate in self._delegates.values():
                    delegate.advance(out)
                self._journal.links(self._delegates, out)
            inside = [publication for publication in out.publications if self._is_inside(publication.topic)]
            if not inside:
                return
            out.publications = [publication for publication in out.publications if publication not in inside]
            needed = any([self._mailroom.sort(topic, payload, False, out) for topic, payload in inside])  # noqa: C419

    def _is_inside(self, topic: str) -> bool:
        between = topics.parse(self.site.cluster.name, topic) if self.site.hosts else None
        return isinstance(between, topics.Between) and between.recipient in self._delegates

    def _review(self) -> None:
        """Take in what the neighbours say of the time and of the cables."""
        clock, own = self._clock, self._own
        if not clock.trusted:
            links = (item for delegate in self._delegates.values() for item in delegate.neighbours.links.items())
            if any(link.shares_time(clock.now) for peer, link in links if peer not in self._delegates):
                clock.vouch()
        own.neighbours.hear_of_cables()
        if (own.open_ties, own.heads_grid) != (self._plant.open_ties, self._plant.heads_grid):
            self._review_plant()

    def _review_plant(self) -> None:
        self._plant.place(self._own.open_ties, self._own.heads_grid)
        if self._premises:
            self._premises.review()

    def _read_cables(self) -> None:
        plant, briefing = self._plant, self._own.briefing
        flowing = {name for name, power_kw in plant.flows_kw.items() if abs(power_kw) > max(self.site.deadband_kw, 1.0)}
        self._own.neighbours.read_meters(plant.breakers_open, flowing)
        briefing.grid_open = plant.breakers_open.get(GRID, briefing.grid_open and GRID not in flowing)

    def _record(self, out: Effects) -> None:
        if self._clock.trusted:
            self._plant.keep_marks(out)
            out.intervals += self._recorder.record(self._clock.now.site, self.plan)
        else:
            self._recorder.interrupt()

    def _steer(self, out: Effects) -> None:
        now, record, shadow = self._clock.now.site, self.plan, self._overrides.shadow
        rung, why = self._rung()
        step = (record and record.steps.index_at(now)) or 0
        self._decision = self._steering.follow(record, step) if record else self._steering.hand_back(why)
        self._journal.rung(rung, why, out)
        self._journal.setpoints(self._decision, (record and record.run, step), shadow, out)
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
            watch = self._plant.watches[name]
            if watch.device and not watch.can.watch_only:
                out.commands[watch.device], out.reasons[watch.device] = setpoint.command, setpoint.reason
                watch.sent(None if setpoint.command.release else setpoint.command)

    def _release(self, why: str, out: Effects) -> None:
        """Only what this process has commanded: a new installation writes nothing at all."""
        for name, watch in self._plant.watches.items():
            if watch.device and watch.command:
                out.commands[watch.device], out.reasons[watch.device] = RELEASE, f"{name} handed back: {why}"
            watch.sent(None)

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
        elif kind in ("not_following", "no_start") and subject in self._plant.watches:
            self._plant.watches[subject].try_again()

    def _rung(self) -> tuple[Rung, str]:
        if record := self.plan:
            return rung_of(record, record.steps.index_at(self._clock.now.site) or 0)
        return Rung.SAFE, "there is no plan for this time" if self._clock.trusted else self._clock.doubt

    def _causes(self) -> Causes:
        clock, record = self._clock, self.plan
        causes = self._raised | self._plant.causes() | self._forecasts.causes | self._mailroom.causes()
        causes |= report.cluster_causes(self._delegates, clock)
        if self._own.briefing.grid_open:
            causes[key_of("cable", "grid")] = "The tie to the grid is open."
        if self._damaged:
            causes["state"] = f"Stored state could not be read, and was done without: {', '.join(self._damaged)}."
        if not clock.trusted:
            causes["clock"] = f"No plan is applied: {clock.doubt}."
        if record:
            shadow, rolling = self._overrides.shadow, self.site.settings.rolling
            causes |= report.plan_causes(record, self._decision, self._drift.missed_kw, shadow=shadow, rolling=rolling)
        elif not clock.trusted or self._own.failures or self._steering.safe_for_s > _FIRST_PLAN_S:
            causes["no_plan"] = "There is no plan in force, and control is handed back."
        return causes
