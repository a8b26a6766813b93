"""The plan book: a node's plans, and the agreements on each of its cables."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from statistics import median

from edge_runtime.config.cluster import Cluster
from edge_runtime.control.peers.agreements import Agreement, Cable, newest_at, pruned
from edge_runtime.control.records import PlanRecord
from edge_runtime.control.saved import Saved, pack

_CONTACT_GRAIN = timedelta(minutes=15)  # spares the SD card


class PlanBook:
    """The plans and agreements that one node holds, kept across restarts and edits of the cluster file."""

    def __init__(self, node: str, neighbours: Iterable[str], fingerprint: str, saved: Saved) -> None:
        self._plans_key, self._cables_key = f"plans/{node}", f"cables/{node}"
        self._node, self._fingerprint = node, fingerprint
        made_for, self.plans = saved.read(self._plans_key, tuple[str, list[PlanRecord]], (fingerprint, []))
        self.outdated = made_for != fingerprint  # the plans found at the start were made for another network
        _, cables = saved.read(self._cables_key, tuple[str, dict[str, Cable]], ("", {}))
        self.cables = {name: cables.get(name, Cable()) for name in neighbours}
        self._plans_changed = False
        self._cables_saved = self._cables_gist()

    def fit(self, cluster: Cluster) -> None:
        """Restate what was stored for this cluster file: a neighbour that has the old one still keeps its side."""
        parent = cluster.nodes[self._node].parent
        for name, cable in self.cables.items():
            was_parent = self._was_parent(name) if cable.to_parent is None else cable.to_parent
            cable.to_parent = name == parent
            if was_parent not in (None, cable.to_parent):
                cable.agreements = [agreement.reversed() for agreement in cable.agreements]
            cable.agreements = [a.in_steps(cluster.step_minutes, cluster.zone) for a in cable.agreements]
        if self.outdated:
            self.plans = [plan for plan in self.plans if self._fits(plan, cluster)]

    def _was_parent(self, name: str) -> bool | None:
        live = [plan for plan in self.plans if name in plan.cables and plan.cables[name].basis != "open"]
        return name not in live[-1].plan.downstream if live else None

    def _fits(self, plan: PlanRecord, cluster: Cluster) -> bool:
        """Whether it can be followed until the next is made."""
        steps, children = plan.steps, set(cluster.nodes[self._node].children)
        live = {name for name, terms in plan.cables.items() if terms.basis != "open"}
        return (
            steps.step_minutes == cluster.step_minutes
            and steps.start.astimezone(cluster.zone).minute % steps.step_minutes == 0
            and plan.cables.keys() == self.cables.keys()
            and plan.plan.downstream.keys() == live & children
        )

    def plan_at(self, moment: datetime) -> PlanRecord | None:
        return newest_at(self.plans, moment)

    def adopt(self, record: PlanRecord, parent: str | None, now: datetime) -> None:
        self.plans, self._plans_changed = pruned([*self.plans, record], now), True
        plan = record.plan
        for name, terms in record.cables.items():
            if terms.basis == "joint":
                agreement = Agreement(
                    run=record.run,
                    steps=record.steps,
                    flow=plan.upstream if name == parent else plan.downstream[name],
                    voltage_pu=plan.voltage_pu,
                    usual_price=median(plan.price),
                )
                cable = self.cables[name]
                cable.agreements = pruned([*cable.agreements, agreement], now)
                cable.unconfirmed = "" if name == parent else record.run

    def forget_made_after(self, moment: datetime) -> None:
        """After the clock is set back, those plans start from a state that the plant is not in."""
        if any(plan.made_at > moment for plan in self.plans):
            self.plans, self._plans_changed = [plan for plan in self.plans if plan.made_at <= moment], True
        for cable in self.cables.values():
            cable.contact = cable.contact and min(cable.contact, moment)

    def saves(self) -> dict[str, bytes]:
        saves = {}
        if self._plans_changed:
            saves[self._plans_key], self._plans_changed = pack((self._fingerprint, self.plans)), False
        if (gist := self._cables_gist()) != self._cables_saved:
            saves[self._cables_key], self._cables_saved = pack((self._fingerprint, self.cables)), gist
        return saves

    def _cables_gist(self) -> list[object]:
        grain_s = _CONTACT_GRAIN.total_seconds()
        return [
            (c.runs, c.unconfirmed, c.open_here, c.open_there, c.contact and c.contact.timestamp() // grain_s)
            for c in self.cables.values()
        ]
