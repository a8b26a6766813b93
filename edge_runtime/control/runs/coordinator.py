"""The run coordinator: starts, joins and retries the planning runs of one network node.

- The highest node that can be reached over live cables leads: the root, or the head of a part that is cut off.
- A wish for a run travels up to the leader in heartbeats, and its call travels down in them. Each node then takes in
  the children that it can reach, and holds the flow to the others.
- A node is in one run at a time, and a parent's call displaces a run that it leads with others.
- A leader calls again only when every node has left the last run, so no verdict is overtaken by the next call.
- A run ends at once when a partner is lost, restarts or leaves it. A node that cannot wait then plans by itself.
"""

import math
from collections import deque
from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

from msgspec.structs import replace

from edge_runtime.config.site import GRID
from edge_runtime.control.clock import SKEW_S, SiteClock
from edge_runtime.control.effects import Effects, Publication
from edge_runtime.control.peers import heartbeat, topics
from edge_runtime.control.peers.heartbeat import Call, PeerState, Reason
from edge_runtime.control.peers.neighbours import Neighbours
from edge_runtime.control.records import Event, Steps
from edge_runtime.control.runs.agent_inputs import AgentInputsBuilder
from edge_runtime.control.runs.pacing import RateLimit, Retry
from edge_runtime.control.runs.plan_book import PlanBook
from edge_runtime.control.runs.run import Run, SolverJob
from edge_runtime.control.runs.timetable import Timetable
from edge_runtime.coordination.outcome import Failed, Outcome, WarmStart


class RunWish(NamedTuple):
    reason: str
    urgent: bool  # the plan in force will not do, even if the neighbours cannot be brought to a new one
    steps: Steps | None = None  # None: from now


class RunCoordinator:
    """Starts, joins and retries the planning runs of one network node."""

    def __init__(
        self,
        inputs_builder: AgentInputsBuilder,
        plan_book: PlanBook,
        neighbours: Neighbours,
        clock: SiteClock,
        boot: str,
    ) -> None:
        self.node, self.plan_book, self.neighbours = inputs_builder.node, plan_book, neighbours
        self.run: Run | None = None
        self.need: RunWish | None = None
        self.failure = ""  # why the last run failed, until one is agreed by all who are present
        self.inputs_builder, self._clock, self._boot = inputs_builder, clock, boot
        self._cluster, self._settings = inputs_builder.site.cluster, inputs_builder.site.settings
        self._timetable = Timetable(self._cluster, self._settings)
        self._runs = 0
        plan_book.fit(self._cluster)
        self._asked, self._answered = Reason.EXCHANGE.value if plan_book.outdated else "", ""
        self._warm: deque[WarmStart] = deque(maxlen=2)  # the day-ahead run's must not displace the rolling one's
        self._joint_run_failed = False
        self._retry, self._retry_alone, self._rate_limit = Retry(), Retry(), RateLimit()
        self._urgent_since_s = math.inf

    @property
    def leads(self) -> bool:
        return self.neighbours.parent not in self.neighbours.present

    @property
    def heads_grid(self) -> bool:
        """Whether nothing above this node holds the frequency."""
        parent = self.neighbours.parent
        if parent is None:
            return self._cluster.grid is None or self.inputs_builder.grid_open
        return self.plan_book.cables[parent].open or self.neighbours.links[parent].theirs.form_grid

    @property
    def open_ties(self) -> set[str]:
        names = {name for name, cable in self.plan_book.cables.items() if cable.open}
        return names | {GRID} if self.inputs_builder.grid_open else names

    @property
    def failures(self) -> int:
        """Runs that have failed in a row."""
        return max(self._retry.failures, self._retry_alone.failures)

    @property
    def busy(self) -> bool:
        run = self.run
        return run is not None and (run.stage == "working" or any(map(self._awaited, run.agent_inputs.children)))

    @property
    def wake_s(self) -> float:
        now_s = self._clock.now.monotonic_s
        times = [link.wake_s for link in self.neighbours.links.values()]
        times += [self.run.wake_s] if self.run else []
        if self.need:
            times += [
                at_s for at_s in (self._retry.at_s, self._retry_alone.at_s, self._rate_limit.at_s) if at_s > now_s
            ]
        return min(times, default=math.inf)

    def ask(self, reason: Reason) -> None:
        if reason is Reason.OPERATOR:
            self._asked, self._retry.at_s = reason, -math.inf
        self._asked = self._asked or reason

    def advance(self, out: Effects) -> None:
        present = self.neighbours.present
        if self._clock.trusted:
            self.plan_book.forget_made_after(self._clock.now.site + timedelta(seconds=SKEW_S))
        for line in self.neighbours.review():
            self._log(out, line)
        if self.neighbours.present != present:
            self._retry.at_s = -math.inf
        if self.run and self.run.stage == "working" and (fault := next(self._faults(self.run), "")):
            self._end(self.run, Failed(fault), out)
        self.need = None if self.busy or not self._clock.trusted else self._need()
        self._start_if_due(out)
        self._answer_call(out)
        self.submit_job(out)
        self._speak(out)
        out.saves |= self.plan_book.saves() | self.inputs_builder.saves()

    def submit_job(self, out: Effects) -> None:
        if self.run and (job := self.run.next_job(self._clock.now.monotonic_s)):
            out.jobs.append(job)

    def collect(self, job: SolverJob, out: Effects) -> bool:
        """Returns whether the run ended."""
        run = self.run
        if run is None or not run.collect(job):
            return False
        for recipient, payload in job.sent:
            out.publications.append(
                Publication(topics.between(self._cluster.name, self.node, recipient, "run"), payload)
            )
        if job.outcome is None or run.stage != "working":
            return False
        self._end(run, job.outcome, out)
        return True

    def abandon(self, why: str, out: Effects) -> None:
        if self.run and self.run.stage == "working":
            self._end(self.run, Failed(why), out)

    def _awaited(self, child: str) -> bool:
        """Whether the child may still need this node's part in the run."""
        run, theirs = self.run, self.neighbours.links[child].theirs
        if not run or run.stage == "failed" or self.neighbours.present.get(child, -1) != run.partners.get(child):
            return False
        return theirs.answered != run.call.run or theirs.working == run.call.run

    def _faults(self, run: Run) -> Iterator[str]:
        neighbours = self.neighbours
        if not self._clock.trusted:
            yield "the clock is in doubt"
        if self._clock.now.monotonic_s - run.started_s > self._settings.run_timeout_s:
            yield f"it took more than {self._settings.run_timeout_s:g} s"
        for name, session in run.partners.items():
            theirs = neighbours.links[name].theirs
            entered = name == neighbours.parent or theirs.answered == run.call.run
            if neighbours.present.get(name) != session:
                yield f"{name} was lost, restarted or cut off"
            # Its last message, which gives the reason, may be waiting for the agent.
            elif run.idle and entered and theirs.working != run.call.run:
                yield f"{name} left the run"

    def _answer_call(self, out: Effects) -> None:
        parent = self.neighbours.parent
        # A run by itself is short, and if calls could displace it, a cluster that keeps failing would starve it.
        if parent is None or self.leads or (self.run and self.run.stage == "working" and not self.run.partners):
            return
        theirs = self.neighbours.links[parent].theirs
        if theirs.call and theirs.call.run != self._answered and theirs.invited == self._boot:
            self._answered = theirs.call.run
            if self.run and self.run.stage == "working":
                self._asked = self._asked or self.run.asked
            self._begin(theirs.call, [parent, *self.neighbours.present_children], out)

    def _need(self) -> RunWish | None:
        need = self._own_need()
        wishes = [
            wish for name in self.neighbours.present_children if (wish := self.neighbours.links[name].theirs.wish)
        ]
        if wishes and (need is None or Reason.OPERATOR in wishes):
            return RunWish(Reason.OPERATOR if Reason.OPERATOR in wishes else wishes[0], bool(need and need.urgent))
        if need is None and self.leads and (due := self._timetable.due(self._clock.now.site, self.plan_book.plans)):
            return RunWish(due[0], False, due[1])
        return need

    def _own_need(self) -> RunWish | None:
        now = self._clock.now.site
        # A plan that is about to start will do: the leader's clock may be a little ahead.
        plan = next((plan for plan in reversed(self.plan_book.plans) if self._is_current(plan.steps)), None)
        if plan is None:
            return RunWish(Reason.NO_PLAN, True)
        if self._asked:
            return RunWish(self._asked, True)
        tie_changed = self.neighbours.parent is None and (plan.above is not None) != self.inputs_builder.grid_open
        if tie_changed or self.neighbours.flows_changed(plan, plan.steps.index_at(now) or 0):
            return RunWish(Reason.EXCHANGE, True)
        if self.inputs_builder.plant_changed(plan):
            return RunWish(Reason.PLANT, True)
        waiting = self.neighbours.waiting
        return RunWish(Reason.PEERS, False) if not waiting and self.neighbours.company_changed(plan) else None

    def _is_current(self, steps: Steps) -> bool:
        return steps.start - self._timetable.lead <= self._clock.now.site < steps.end

    def _start_if_due(self, out: Effects) -> None:
        need, now, neighbours = self.need, self._clock.now, self.neighbours
        now_s = now.monotonic_s
        self._urgent_since_s = min(self._urgent_since_s, now_s) if need and need.urgent else math.inf
        if need is None:
            return
        # A scheduled run cannot chatter, and an operator's is not kept waiting.
        rate_limited = need.steps is None and need.reason != Reason.OPERATOR and not now.driven
        if (
            self.leads
            and not neighbours.waiting
            and now_s >= max(self._retry.at_s, self._rate_limit.at_s if rate_limited else now_s)
        ):
            if rate_limited:
                self._rate_limit.spend(now_s)
            self._lead(need, neighbours.present_children, out)
        elif need.urgent and neighbours.present and now_s >= self._retry_alone.at_s:
            patience_s = max(self._settings.peer_timeout_s, self._settings.join_s)
            if self._retry.failures or now_s - self._urgent_since_s >= patience_s:
                self._lead(need, [], out)

    def _lead(self, need: RunWish, partners: list[str], out: Effects) -> None:
        self._runs += 1
        unscheduled = self._timetable.after_drift if need.reason == Reason.DRIFT else self._timetable.from_now
        steps = need.steps or unscheduled(self._clock.now.site)
        call = Call(
            run=f"{self._boot}.{list(self._cluster.nodes).index(self.node)}.{self._runs}",
            reason=need.reason,
            steps=steps,
            leader=self.node,
            whole=self.neighbours.parent is None
            and self.neighbours.whole
            and len(partners) == len(self.neighbours.children),
            above=self.inputs_builder.above(steps),
        )
        # The published method needs the grid's price, and has no way to keep to a limit or to an earlier exchange.
        if call.whole and self._cluster.grid and call.above is None and not self.failures:
            call = replace(call, strategy=self._settings.strategy)
        self._begin(call, partners, out)

    def _begin(self, call: Call, partners: list[str], out: Effects) -> None:
        now = self._clock.now
        try:
            agent_inputs, cables = self.inputs_builder.agent_inputs(
                call, partners, reversed(self._warm), after_failure=self._joint_run_failed
            )
        except Exception as error:  # no fault in a forecast may cost the control cycle
            self.abandon("another run was called", out)
            self._fail(call, f"its inputs could not be made: {type(error).__name__}: {error}", bool(partners), out)
            return
        asked = self._asked if self._is_current(call.steps) or self._asked == call.reason == Reason.DRIFT else ""
        self._asked, self.need = "" if asked else self._asked, None
        self.run = Run(
            call=call,
            agent_inputs=agent_inputs,
            partners={name: self.neighbours.present[name] for name in partners},
            cables=cables,
            premise=self.inputs_builder.premise,
            asked=asked,
            started_at=now.site,
            started_s=now.monotonic_s,
        )
        company = f"with {', '.join(partners)}" if partners else "by itself"
        company += "" if call.strategy == "admm" else f", by the {call.strategy} method"
        start = call.steps.start.astimezone(self._cluster.zone)
        self._log(
            out, f"Run {call.run} ({call.reason}) plans {call.steps.count} steps from {start:%a %H:%M}, {company}."
        )

    def _end(self, run: Run, outcome: Outcome, out: Effects) -> None:
        now = self._clock.now
        run.end(outcome, now.monotonic_s)
        if run.partners:
            self._joint_run_failed = isinstance(outcome, Failed)
        if isinstance(outcome, Failed):
            self._warm.clear()  # it may be the cause, and then every retry would fail alike
            self._asked = self._asked or run.asked
            self._fail(run.call, outcome.reason, bool(run.partners), out)
            return
        if run.partners or not self.neighbours.present:
            self.failure = ""
            self._retry.reset()
            if run.call.strategy == "admm":
                self._warm.append(outcome.warm)
        self._retry_alone.reset()
        record = run.record(outcome)
        self.plan_book.adopt(record, self.neighbours.parent, now.site)
        out.plans.append(record)
        self._log(out, f"Run {run.call.run} has a plan after {outcome.rounds} rounds and {run.seconds:.1f} s.")
        for note in outcome.plan.notes:
            self._log(out, note)

    def _fail(self, call: Call, reason: str, with_partners: bool, out: Effects) -> None:
        stopgap = not with_partners and self.neighbours.present
        (self._retry_alone if stopgap else self._retry).failed(self._clock.now.monotonic_s)
        self.failure = reason
        self._log(out, f"Run {call.run} failed: {reason.rstrip('.')}.")

    def _speak(self, out: Effects) -> None:
        for name, link in self.neighbours.links.items():
            if beat := link.say(self._clock.now, self._stance(name)):
                topic = topics.between(self._cluster.name, self.node, name, "link")
                out.publications.append(Publication(topic, heartbeat.encode(beat)))

    def _stance(self, name: str) -> PeerState:
        neighbours, cable, run = self.neighbours, self.plan_book.cables[name], self.run
        stance = PeerState(time_trusted=self._clock.trusted, cable_open=cable.open_here, agreements=cable.runs)
        if name == neighbours.parent:
            return replace(
                stance,
                working=self._answered if run and run.call.run == self._answered and self.busy else "",
                answered=self._answered,
                wish=self.need.reason if self.need and not self.leads else "",
                waiting=neighbours.waiting,
                whole=neighbours.whole,
            )
        if self.heads_grid and not self.inputs_builder.can_form:
            live = [child for child in neighbours.children if not self.plan_book.cables[child].open]
            stance = replace(stance, form_grid=live[:1] == [name])
        if run and self._awaited(name) and (last := neighbours.links[name].last):
            return replace(stance, working=run.call.run, call=run.call, invited=last.boot)
        return stance

    def _log(self, out: Effects, text: str) -> None:
        text = text if self.node == self.inputs_builder.site.node else f"{self.node}: {text}"
        out.events.append(Event(time=self._clock.now.site, kind="run", text=text))
