"""The plans that a node holds, and the flows that it has agreed on each of its cables."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from statistics import median
from typing import TypeVar

from msgspec import Struct

from edge_runtime.control.records import PlanRecord, Steps
from edge_runtime.control.saved import Saved, pack
from edge_runtime.coordination.outcome import Flow

_CONTACT_GRAIN = timedelta(minutes=15)  # spares the SD card


class Agreement(Struct, frozen=True, kw_only=True):
    run: str
    steps: Steps
    flow: Flow
    voltage_pu: list[float]
    usual_price: float


class Cable(Struct, kw_only=True):
    agreements: list[Agreement] = []  # oldest first
    unconfirmed: str = ""  # at the parent's end: a run that the child has yet to name
    contact: datetime | None = None  # when the neighbour could last be planned with
    open_here: bool = False
    open_there: bool = False

    @property
    def open(self) -> bool:
        return self.open_here or self.open_there

    @property
    def runs(self) -> tuple[str, ...]:
        return tuple(agreement.run for agreement in self.agreements)

    def agreed_at(self, moment: datetime, until: datetime | None) -> Agreement | None:
        """What binds in the step that starts at `moment`, if the hold has not ended by then."""
        return None if self.open or (until and moment >= until) else _newest_at(self.agreements, moment)

    def drop(self, run: str, now: datetime) -> bool:
        """Returns whether it still mattered: it was in force, or had yet to start."""
        in_force = _newest_at(self.agreements, now)
        mattered = any(a.run == run and (a is in_force or a.steps.start > now) for a in self.agreements)
        self.agreements = [agreement for agreement in self.agreements if agreement.run != run]
        return mattered


Dated = TypeVar("Dated", Agreement, PlanRecord)


def _newest_at(items: Sequence[Dated], moment: datetime) -> Dated | None:
    return next((item for item in reversed(items) if item.steps.index_at(moment) is not None), None)


def _pruned(items: Sequence[Dated], now: datetime) -> list[Dated]:
    """Keep what can still come into force, and what would if the newest were withdrawn."""

    def hidden(item: Dated, newer: Sequence[Dated]) -> bool:
        start = max(item.steps.start, now)
        return any(other.steps.start <= start and other.steps.end >= item.steps.end for other in newer)

    return [item for n, item in enumerate(items) if item.steps.end > now and not hidden(item, items[n + 1 : -1])][-16:]


class Ledger:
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
        return _newest_at(self.plans, moment)

    def adopt(self, record: PlanRecord, parent: str | None, now: datetime) -> None:
        self.plans, self._plans_changed = _pruned([*self.plans, record], now), True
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
                cable.agreements = _pruned([*cable.agreements, agreement], now)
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
