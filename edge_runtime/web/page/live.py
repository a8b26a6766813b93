"""What the browser asks for every few seconds: each part of the page, by the id of its place."""

import asyncio
import hashlib
import math
import time
from dataclasses import dataclass
from datetime import date, timedelta

from edge_runtime.report.html import note, section
from edge_runtime.service.host.threads import off_loop
from edge_runtime.service.weather.open_meteo import CREDIT
from edge_runtime.web.daemon_bridge import Snapshot
from edge_runtime.web.page import day, diagram, log, plant, summary
from skerry.errors import SkerryError

_REDRAW_S = 15.0
_NOW_MOVES_EVERY_S = 300
_DISK_S = 2.0  # a slow disk must not keep the alarms from showing


@dataclass(frozen=True)
class _Stored:
    """The parts that need the store. They are large and seldom change, so they are sent only when they have."""

    day: date
    parts: dict[str, str]
    version: str
    hosted_prices: dict[str, float]


class LivePage:
    """Renders the parts of the page from the latest status and the database."""

    def __init__(self) -> None:
        self._reading: asyncio.Future[_Stored] | None = None
        self._read_for: object = None
        self._read_s = -math.inf

    async def update(self, snapshot: Snapshot, chosen: date | None, have: str | None) -> dict[str, object]:
        view = snapshot.overview
        stored = await self._stored(snapshot, chosen or view.time.date())
        credit = f" {CREDIT}." if snapshot.uses_weather else None
        parts: dict[str, str] = {
            "heading": summary.heading(view),
            "verdict": summary.verdict(snapshot),
            "attention": summary.attention(snapshot),
            "figures": summary.figures(snapshot),
            "assets": plant.assets(snapshot),
            "cluster": diagram.cluster(snapshot, stored.hosted_prices if stored else {}),
            "negotiation": log.negotiation(snapshot),
            "devices": plant.devices(snapshot),
            "log": log.events(snapshot),
            "footer": note(f"Skerry {view.version}. Times are those of {view.timezone}.", credit),
        }
        return {
            "island": view.island,
            "title": f"{view.summary} · {view.island}",
            "time": f"{view.time:%H:%M:%S}",
            "version": stored.version if stored else have,
            "parts": {key: str(html) for key, html in parts.items()}
            | (stored.parts if stored and stored.version != have else {}),
        }

    async def _stored(self, snapshot: Snapshot, shown: date) -> _Stored | None:
        """One thread reads at a time, however slow the disk is."""
        view = snapshot.overview
        wanted = shown, view.plan, view.time.timestamp() // _NOW_MOVES_EVERY_S
        if self._reading and not self._reading.done():
            await asyncio.wait([self._reading], timeout=_DISK_S)
        outdated = wanted != self._read_for or time.monotonic() - self._read_s > _REDRAW_S
        if self._reading is None or (self._reading.done() and outdated):
            self._reading = asyncio.ensure_future(off_loop(lambda: _read(snapshot, shown)))
            self._read_for, self._read_s = wanted, time.monotonic()
            await asyncio.wait([self._reading], timeout=_DISK_S)
        return self._reading.result() if self._reading.done() and self._reading.result().day == shown else None


def _read(snapshot: Snapshot, shown: date) -> _Stored:
    view, control, cluster = snapshot.overview, snapshot.status.control, snapshot.site.cluster
    kinds, prices = {name: asset.kind for name, asset in view.assets.items()}, {}
    now = view.time - timedelta(seconds=view.time.timestamp() % _NOW_MOVES_EVERY_S)
    try:
        quarters = snapshot.accounts.day(shown, control.plan)
        for node in snapshot.site.hosts:
            for record in snapshot.accounts.records.plans(last=3, node=node):
                if record.run == view.plan and (step := record.steps.index_at(control.time)) is not None:
                    prices[node] = record.plan.price[step]
        parts = {"day": str(day.charts(quarters, kinds, cluster, now)), "money": str(day.money(quarters, cluster))}
    except Exception as error:  # whatever the store holds, the alarms must still show
        reason = str(error) if isinstance(error, SkerryError) else f"This is a fault in Skerry: {error!r}"
        parts = {"day": str(section("The day cannot be shown", note(reason))), "money": ""}
    return _Stored(shown, parts, hashlib.sha256("".join(parts.values()).encode()).hexdigest()[:12], prices)
