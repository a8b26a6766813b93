"""A broker and its links, as bad as they are told to be."""

import hashlib
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random

from edge_runtime.control.effects import Publication
from edge_runtime.control.peers import topics
from simulators.trials.event_queue import EventQueue

Tap = Callable[[topics.Between, bytes], bool]
"""Sees each message as it is sent, and returns whether it may go on."""


@dataclass(frozen=True, kw_only=True)
class LinkQuality:
    """Chances are for each message."""

    delay_s: float = 0.01  # one way, from controller to controller
    jitter_s: float = 0.0  # on top, which also reorders
    loss: float = 0.0
    repeats: float = 0.0


class SimulatedBroker:
    """Carries messages between controllers in virtual time, with delay, loss and repeats."""

    def __init__(
        self, events: EventQueue, cluster: str, random: Random, deliver: Callable[[str, str, bytes], None]
    ) -> None:
        self.link_quality = LinkQuality()
        self.cuts: Counter[tuple[str, str]] = Counter()  # by sender and recipient: how many faults cut that way
        self.outages = 0  # of the broker
        self.taps: list[Tap] = []
        self.past: deque[Publication] = deque(maxlen=2000)
        self.payload_bytes = 0
        self.trace = hashlib.sha256()
        self._events, self._cluster, self._random, self._deliver = events, cluster, random, deliver

    def cut(self, sender: str, recipient: str, seconds: float, *, both_ways: bool = True) -> None:
        ways = [(sender, recipient), (recipient, sender)] if both_ways else [(sender, recipient)]
        self.cuts.update(ways)
        self._events.after(seconds, partial(self.cuts.subtract, ways))

    def send(self, publication: Publication) -> None:
        topic, payload = publication
        between, link_quality, random = topics.parse(self._cluster, topic), self.link_quality, self._random
        assert isinstance(between, topics.Between), topic
        self.trace.update(f"{self._events.now_s!r}{topic}".encode() + payload)
        self.payload_bytes += len(payload)
        self.past.append(publication)
        passed = all(tap(between, payload) for tap in tuple(self.taps))
        if (
            not passed
            or self.outages
            or self.cuts[between.sender, between.recipient]
            or random.random() < link_quality.loss
        ):
            return
        for _ in range(1 + (random.random() < link_quality.repeats)):
            delay_s = link_quality.delay_s + random.random() * link_quality.jitter_s
            self._events.after(delay_s, partial(self._deliver, between.recipient, topic, payload))

    def inject(self, publication: Publication) -> None:
        """Deliver at once, as a broker or a bridge that kept or mangled a message would."""
        if isinstance(between := topics.parse(self._cluster, publication.topic), topics.Between):
            self._deliver(between.recipient, *publication)
