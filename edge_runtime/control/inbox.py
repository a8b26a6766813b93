"""Routing of incoming MQTT messages. One that cannot be used is refused, with its reason, and changes nothing."""

import math
from collections.abc import Mapping

from edge_runtime.config.site import Site
from edge_runtime.control.clock import SiteClock
from edge_runtime.control.effects import Effects
from edge_runtime.control.operator.alarms import Causes, key_of
from edge_runtime.control.peers import heartbeat, topics
from edge_runtime.control.peers.heartbeat import Incompatible, Reason
from edge_runtime.control.records import Event
from edge_runtime.control.runs.coordinator import RunCoordinator
from edge_runtime.control.runs.forecasts import Forecasts
from edge_runtime.coordination import messages
from edge_runtime.coordination.messages import BadMessage

_ALARM_S = 600.0  # after the last refused message
_LOG_GAP_S = 60.0


class Inbox:
    """Passes each MQTT message to the link, run or forecast that it is for, and counts those refused."""

    def __init__(
        self, site: Site, clock: SiteClock, coordinators: Mapping[str, RunCoordinator], forecasts: Forecasts
    ) -> None:
        self.refused = 0
        self._cluster, self._clock, self._coordinators, self._forecasts = site.cluster, clock, coordinators, forecasts
        self._last_refusal, self._refused_s, self._logged_s = "", -math.inf, -math.inf

    def sort(self, topic: str, payload: bytes, retained: bool, out: Effects) -> bool:
        """Returns whether anything but an agent has to look at it."""
        try:
            match topics.parse(self._cluster.name, topic):
                case topics.Between(sender, recipient, channel) if recipient in self._coordinators:
                    # Peers never retain, so this is from some other time.
                    return not retained and self._from_peer(
                        sender, self._coordinators[recipient], channel, payload, out
                    )
                case topics.ForecastFor(node, name) if node in self._coordinators:
                    if self._forecasts.take(node, name, payload, out):
                        self._coordinators[node].ask(Reason.FORECAST)
                    return True
        except BadMessage as error:
            self._refuse(f"A message on {topic[:200]!r} was refused: {str(error).rstrip('.')}.", out)
        return False

    def causes(self) -> Causes:
        return (
            {key_of("messages"): self._last_refusal} if self._clock.now.monotonic_s < self._refused_s + _ALARM_S else {}
        )

    def _from_peer(self, sender: str, coordinator: RunCoordinator, channel: str, payload: bytes, out: Effects) -> bool:
        if (link := coordinator.neighbours.links.get(sender)) is None:
            raise BadMessage(f"its sender is no neighbour of {coordinator.node} in this cluster file")
        if channel == "link":
            try:
                link.hear(self._clock.now, heartbeat.decode(payload, self._cluster))
            except Incompatible as error:
                link.refuse(self._clock.now, str(error))
            return True
        if channel == "run":
            message = messages.decode(payload)
            if coordinator.run and message.run == coordinator.run.call.run:
                coordinator.run.post(sender, message)
                coordinator.submit_job(out)
        return False  # a later release may add channels

    def _refuse(self, text: str, out: Effects) -> None:
        now = self._clock.now
        self.refused, self._last_refusal, self._refused_s = self.refused + 1, text, now.monotonic_s
        if now.monotonic_s - self._logged_s >= _LOG_GAP_S:
            self._logged_s = now.monotonic_s
            out.events.append(Event(time=now.site, kind="message", text=text))
