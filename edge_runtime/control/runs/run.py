"""One node's part in one run. Its agent solves, so it is only ever touched inside a job, one job at a time."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from msgspec.structs import replace

from edge_runtime.control.peers.heartbeat import Call
from edge_runtime.control.records import CableTerms, PlanRecord
from edge_runtime.coordination import messages
from edge_runtime.coordination.agent import Agent
from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.outcome import Agreed, Failed, Outcome
from edge_runtime.paper_method.agent import PublishedAgent

_INBOX_SIZE = 64  # for each neighbour; what is dropped is sent again


@dataclass(eq=False)
class SolverJob:
    """The agent's answer to what has arrived since its last turn."""

    agent_inputs: AgentInputs
    agent: Agent | None
    inbox: list[tuple[str, messages.Message]]
    now_s: float
    strategy: str = "admm"
    sent: list[tuple[str, bytes]] = field(default_factory=list)
    outcome: Outcome | None = None
    deadline_s: float = math.inf
    rounds: int = 0

    def run(self) -> None:
        try:
            self._take()
        except Exception as error:  # whatever goes wrong in a solver, the ladder has a rung for it
            self.outcome, self.agent = Failed(f"the planner failed: {type(error).__name__}: {error}"), None

    def _take(self) -> None:
        envelopes = []
        if self.agent is None:
            self.agent = (PublishedAgent if self.strategy == "published" else Agent)(self.agent_inputs)
            envelopes += self.agent.start(self.now_s)
        for sender, message in self.inbox:
            envelopes += self.agent.receive(sender, message, self.now_s)
        envelopes += self.agent.tick(self.now_s)
        self.sent = [(envelope.recipient, messages.encode(envelope.message)) for envelope in envelopes]
        self.outcome, self.deadline_s, self.rounds = self.agent.outcome, self.agent.deadline_s, self.agent.rounds


@dataclass(eq=False, kw_only=True)
class Run:
    """One node's state in one run: its partners, its agent, and the messages that wait for the agent."""

    call: Call
    agent_inputs: AgentInputs
    partners: dict[str, int]  # the neighbours that take part, and the session of the link to each
    cables: dict[str, CableTerms]
    premise: str
    asked: str  # the request that this run answers; it stands again if the run fails
    started_at: datetime
    started_s: float
    stage: Literal["working", "agreed", "failed"] = "working"
    failure: str = ""
    seconds: float = 0.0
    rounds: int = 0
    residuals: list[tuple[float, float]] = field(default_factory=list)
    _agent: Agent | None = None
    _inbox: list[tuple[str, messages.Message]] = field(default_factory=list)
    _job: SolverJob | None = None
    _deadline_s: float = -math.inf

    @property
    def idle(self) -> bool:
        return self._job is None and not self._inbox

    @property
    def wake_s(self) -> float:
        return self._deadline_s if self._job is None and self.stage == "working" else math.inf

    def post(self, sender: str, message: messages.Message) -> None:
        # An agent that has agreed still answers a child that missed the verdict.
        if self.stage != "failed" and sender in self.partners and len(self._inbox) < _INBOX_SIZE * len(self.partners):
            self._inbox.append((sender, message))

    def next_job(self, now_s: float) -> SolverJob | None:
        if self._job or self.stage == "failed" or not (self._inbox or now_s >= self.wake_s):
            return None
        self._job, self._inbox = SolverJob(self.agent_inputs, self._agent, self._inbox, now_s, self.call.strategy), []
        return self._job

    def collect(self, job: SolverJob) -> bool:
        """False for the turn of a run that has been left or given up since: nothing of it may be sent."""
        if job is not self._job:
            return False
        self._job, self._agent, self._deadline_s, self.rounds = None, job.agent, job.deadline_s, job.rounds
        if job.agent is None:
            self.partners = {} if self.stage == "agreed" else self.partners
            self._inbox = []
        return self.stage != "failed"

    def end(self, outcome: Outcome, now_s: float) -> None:
        self.seconds = now_s - self.started_s
        if isinstance(outcome, Agreed):
            self.stage, self.rounds, self.residuals = "agreed", outcome.rounds, outcome.residuals
        else:
            self.stage, self.failure, self._agent, self._inbox = "failed", outcome.reason, None, []

    def record(self, outcome: Agreed) -> PlanRecord:
        call, inputs = self.call, self.agent_inputs.inputs
        states = {name: inputs.state(name) for name in inputs.island.assets} if inputs else {}
        return PlanRecord(
            node=self.agent_inputs.node,
            run=call.run,
            reason=call.reason,
            made_at=self.started_at,
            steps=call.steps,
            # A held tie's price steers the plan, but nobody is billed at it.
            plan=replace(outcome.plan, grid_cost=0.0) if call.above else outcome.plan,
            rounds=outcome.rounds,
            leader=call.leader,
            whole=call.whole and all(terms.basis == "joint" for terms in self.cables.values()),
            cables=self.cables,
            above=call.above,
            premise=self.premise,
            start_soc={name: state.soc["battery"] for name, state in states.items() if state.soc},
        )
