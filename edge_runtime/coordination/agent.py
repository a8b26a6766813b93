"""One node in one run: a state machine that takes messages and the time, and returns messages.

Invariants:
- A node is in one sweep at a time. It speaks up once it has heard every child, and down once it has heard its parent.
- What it says depends only on its inputs and on what it heard, never on the order or time of arrival.
- Only children keep timers: they repeat their last word. A parent that hears the last sweep again repeats its answer.
- A message that is out of place, from another run or malformed changes nothing.
- The outcome is set once. `Agreed` means that the leading node heard that every schedule passed its check.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.messages import Abort, BadMessage, Down, Envelope, Message, Up
from edge_runtime.coordination.opening import Opening
from edge_runtime.coordination.outcome import Agreed, Failed, Outcome
from edge_runtime.coordination.phases import Phase
from skerry.errors import SkerryError

_FIRST_REPEAT_S, _SOONEST_REPEAT_S = 1.0, 0.2


class Agent:
    """One node's side of a negotiation. It passes messages to the current phase, and repeats those unanswered."""

    def __init__(self, agent_inputs: AgentInputs, phase: Phase | None = None) -> None:
        """`phase` opens another method of coordination than the default."""
        self.agent_inputs = agent_inputs
        self.outcome: Outcome | None = None
        self.refusal: str | None = None  # why the latest refused message was
        self._parent = agent_inputs.parent
        self._phase: Phase = phase or Opening(agent_inputs)
        self._sweep = 0
        self._heard: dict[str, Any] = {}
        self._said_up: Up | None = None  # until the parent answers
        self._said_down: dict[str, Down] = {}  # in the last sweep
        self._outbox: list[Envelope] = []
        self._said_at_s = self._repeat_at_s = self._give_up_at_s = math.inf
        self._wait_s = self._usual_wait_s = _FIRST_REPEAT_S

    @property
    def rounds(self) -> int:
        """ADMM rounds so far."""
        return self.outcome.rounds if isinstance(self.outcome, Agreed) else max(self._sweep - 1, 0)

    @property
    def deadline_s(self) -> float:
        """When `tick` is next due; never, once there is an outcome."""
        return math.inf if self.outcome else min(self._repeat_at_s, self._give_up_at_s)

    def start(self, now_s: float) -> list[Envelope]:
        self._give_up_at_s = now_s + self.agent_inputs.patience_s
        return self._guarded(lambda: self._advance(now_s))

    def receive(self, sender: str, message: Message, now_s: float) -> list[Envelope]:
        if message.run != self.agent_inputs.run or (
            sender != self._parent and sender not in self.agent_inputs.children
        ):
            return []
        return self._guarded(lambda: self._handle(sender, message, now_s))

    def tick(self, now_s: float) -> list[Envelope]:
        if now_s < self.deadline_s:
            return []
        if now_s >= self._give_up_at_s:
            waiting = (
                [self._parent] if self._said_up else [c for c in self.agent_inputs.children if c not in self._heard]
            )
            silent = tuple(filter(None, waiting))
            node, patience_s = self.agent_inputs.node, self.agent_inputs.patience_s
            reason = f"{node} heard nothing usable from {', '.join(silent)} for {patience_s:g} s"
            self._fail(Failed(f"{reason} ({self.refusal})" if self.refusal else reason, silent))
        elif self._parent and self._said_up:
            self._wait_s = min(self._wait_s * 1.5, self.agent_inputs.patience_s / 12)
            self._repeat_at_s = now_s + self._wait_s
            self._send(self._parent, self._said_up)
        return self._flush()

    def _guarded(self, work: Callable[[], None]) -> list[Envelope]:
        try:
            with np.errstate(all="ignore"):  # numbers that went wrong are caught where they are packed or checked
                work()
        except (SkerryError, BadMessage, np.linalg.LinAlgError) as error:
            self._fail(Failed(f"{self.agent_inputs.node}: {error}"))
        return self._flush()

    def _handle(self, sender: str, message: Message, now_s: float) -> None:
        from_parent = sender == self._parent
        if isinstance(message, Abort):
            if not self.outcome:
                self._fail(Failed(message.reason), told_by=sender)
        elif isinstance(self.outcome, Failed):
            self._send(sender, self._abort(self.outcome))
        elif not from_parent and message.sweep == self._sweep - 1 and isinstance(message, Up):
            self._send(sender, self._said_down[sender])
        elif not self.outcome and message.sweep == self._sweep:
            if from_parent and self._said_up and (read := self._read(sender, message, self._phase.DOWN)):
                self._learn_wait(now_s)
                self._scatter(read, now_s)
                self._advance(now_s)
            elif (
                not from_parent and sender not in self._heard and (read := self._read(sender, message, self._phase.UP))
            ):
                self._heard[sender] = read
                self._advance(now_s)

    def _read(self, sender: str, message: Message, expected: type) -> Any:
        try:
            if not isinstance(message, expected):
                raise BadMessage(f"it is a {type(message).__name__} where a {expected.__name__} belongs")
            return self._phase.read(message)
        except BadMessage as error:
            self.refusal = f"a message from {sender} was refused: {error}"
            return None

    def _advance(self, now_s: float) -> None:
        """Loops only at a node that is alone, and so has nobody to wait for."""
        while not self.outcome and not self._said_up and len(self._heard) == len(self.agent_inputs.children):
            own = self._phase.gather(self._sweep, {child: self._heard[child] for child in self.agent_inputs.children})
            if self._parent:
                self._said_up, self._said_at_s = own, now_s
                self._wait_s = min(max(self._usual_wait_s, _SOONEST_REPEAT_S), self.agent_inputs.patience_s / 12)
                self._repeat_at_s = now_s + self._wait_s
                self._send(self._parent, own)
            else:
                self._scatter(self._phase.read(self._phase.decide(own)), now_s)

    def _scatter(self, received: Any, now_s: float) -> None:
        self._said_down, following = self._phase.scatter(received)
        for child, message in self._said_down.items():
            self._send(child, message)
        if isinstance(following, Agreed):
            self.outcome = following
        else:
            self._phase = following
        self._sweep, self._heard, self._said_up = self._sweep + 1, {}, None
        self._repeat_at_s, self._give_up_at_s = math.inf, now_s + self.agent_inputs.patience_s

    def _learn_wait(self, now_s: float) -> None:
        """Repeat a little after an answer is usually in. Slow sweeps count for little: they may be others' losses."""
        wanted_s = min(1.3 * (now_s - self._said_at_s), 1.5 * max(self._usual_wait_s, _SOONEST_REPEAT_S))
        self._usual_wait_s += (0.2 if wanted_s > self._usual_wait_s else 0.7) * (wanted_s - self._usual_wait_s)

    def _fail(self, failure: Failed, told_by: str | None = None) -> None:
        self.outcome = failure
        for neighbour in (self._parent, *self.agent_inputs.children):
            if neighbour and neighbour != told_by:
                self._send(neighbour, self._abort(failure))

    def _abort(self, failure: Failed) -> Abort:
        return Abort(self.agent_inputs.run, self._sweep, failure.reason[:1000])

    def _send(self, recipient: str, message: Message) -> None:
        self._outbox.append(Envelope(self.agent_inputs.node, recipient, message))

    def _flush(self) -> list[Envelope]:
        envelopes, self._outbox = self._outbox, []
        return envelopes
