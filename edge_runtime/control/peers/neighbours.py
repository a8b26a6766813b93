"""A node's neighbours: who can be planned with, which cables are open, and which agreements both ends hold.

The switching rule lives here. An agreement stands only while both ends are known to hold it: a parent withdraws one
that its child has not confirmed by the time the link is lost, and either end withdraws one that the other disowns.
"""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import Literal

from edge_runtime.config.site import Site
from edge_runtime.control.clock import SiteClock
from edge_runtime.control.peers.agreements import Cable
from edge_runtime.control.peers.link import PeerLink
from edge_runtime.control.records import PlanRecord


class Neighbours:
    """One node's links and cables, by neighbour."""

    def __init__(
        self, site: Site, node: str, cables: dict[str, Cable], clock: SiteClock, boot: str, *, has_plan: bool
    ) -> None:
        settings, place = site.settings, site.cluster.nodes[node]
        self.parent, self.children = place.parent, place.children
        # With a plan to follow there is no hurry, and a slow broker is not taken for a lost peer.
        wait_s = max(settings.join_s, settings.peer_timeout_s if has_plan else 0)
        self.links = {
            name: PeerLink(site.cluster.fingerprint, boot, settings, clock.now.monotonic_s + wait_s)
            for name in site.neighbours(node)
        }
        self.present: dict[str, int] = {}  # those that can be planned with, and the session of each link
        self.cables, self._clock = cables, clock
        self._hold = timedelta(hours=settings.hold_hours)

    @property
    def present_children(self) -> list[str]:
        return [name for name in self.children if name in self.present]

    @property
    def waiting(self) -> bool:
        """Whether it is too early to say who would take part, here or below."""
        unheard = any(link.health == "waiting" and not self.cables[name].open for name, link in self.links.items())
        return unheard or any(self.links[name].theirs.waiting for name in self.present_children)

    @property
    def whole(self) -> bool:
        return all(name in self.present and self.links[name].theirs.whole for name in self.children)

    def basis(self, name: str) -> Literal["joint", "held", "open"]:
        return "open" if self.cables[name].open else "joint" if name in self.present else "held"

    def hold_ends(self, name: str) -> datetime | None:
        contact = self.cables[name].contact
        settled = name not in self.present and self.links[name].health != "waiting"
        return contact + self._hold if contact and settled else None

    def read_meters(self, is_open: Mapping[str, bool], flowing: set[str]) -> None:
        """A breaker that cannot be read stays as it was last seen."""
        for name, cable in self.cables.items():
            cable.open_here = is_open.get(name, cable.open_here)
            if name in flowing:
                cable.open_here = is_open.get(name, False)
                cable.open_there = cable.open_there and self.links[name].up

    def hear_of_cables(self) -> None:
        for name, link in self.links.items():
            if link.up:
                self.cables[name].open_there = link.theirs.cable_open

    def review(self) -> Iterator[str]:
        """Yields a line for the log for each agreement that is withdrawn."""
        now, self.present = self._clock.now, {}
        self.hear_of_cables()
        for name, link in self.links.items():
            cable = self.cables[name]
            link.review(now)
            if self._clock.trusted and link.shares_time(now) and not cable.open:
                self.present[name], cable.contact = link.session, now.site
            for run in self._unshared(link, cable):
                if cable.drop(run, now.site):
                    yield f"The flow of run {run} is withdrawn: {name} is not known to hold it."
            if cable.unconfirmed in link.theirs.agreements or cable.unconfirmed not in cable.runs:
                cable.unconfirmed = ""

    def flows_changed(self, plan: PlanRecord, step: int) -> bool:
        """Whether the plan counts on a flow that is no longer the one to keep."""
        moment = plan.steps.start + timedelta(minutes=step * plan.steps.step_minutes)
        for name, cable in self.cables.items():
            agreement = cable.agreed_at(moment, self.hold_ends(name))
            if cable.open != (plan.cables[name].basis == "open"):
                return True
            if plan.counts_on(name, step) != (agreement.run if agreement else ""):
                return True
        return False

    def company_changed(self, plan: PlanRecord) -> bool:
        # A node that joins further down while the call is on its way is too late for the leader to count.
        late = self.parent is None and self.whole and not plan.whole
        return late or any(plan.cables[name].basis != self.basis(name) for name in self.cables)

    @staticmethod
    def _unshared(link: PeerLink, cable: Cable) -> list[str]:
        if not link.up:
            return [cable.unconfirmed] if cable.unconfirmed and link.health != "waiting" else []
        # Only an answer to our own claim counts: an earlier heartbeat may just have been overtaken by the verdict.
        theirs, claimed = link.theirs, link.known_to_them.agreements
        return [run for run in cable.runs if run in claimed and run not in theirs.agreements and run != theirs.working]
