"""The plan book: a node's plans, and the agreements on each of its cables."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from statistics import median

from edge_runtime.control.peers.agreements import Agreement, Cable, newest_at, pruned
from edge_runtime.control.records import PlanRecord
from edge_runtime.control.saved import Saved, pack

_CONTACT_GRAIN = timedelta(minutes=15)  # spares the SD card


class PlanBook:
    """The plans and agreements that one node holds, kept across restarts."""

    def __init__(self, node: str, neighbours: Iterable[str], fingerprint: str, saved: Saved) -> None:
        self._plans_key, self._cables_key = f"plans/{node}", f"cables/{node}"
        self._fingerprint = fingerprint
        # What was agreed under another cluster file is no guide to this network.
        made_for, plans = saved.read(self._plans_key, tuple[str, list[PlanRecord]], ("", []))
        self.plans = plans if made_for == fingerprint else []
        made_for, cables = saved.read(self._cables_key, tuple[str, dict[str, Cable]], ("", {}))
        self.cables = {name: cables.get(name, Cable()) if made_for == fingerprint else Cable() for name in neighbours}
        self._plans_changed = False
        self._cables_saved = self._cables_gist()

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
