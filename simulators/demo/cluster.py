"""Run real daemons against a bench in lockstep: the plant moves only when every daemon has finished its cycle.

So a slow or busy machine changes how long the day takes, and nothing else.
"""

import asyncio
import os
import re
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime, timedelta
from pathlib import Path

from edge_runtime.control.records import PlanRecord, Rung
from edge_runtime.database.queries import Records
from edge_runtime.web.page.words import RUNGS
from simulators.demo import broker
from simulators.demo.processes import CycleAnswer, DaemonProcess
from simulators.demo.sites import STATE_FOLDER, write_site
from simulators.devices.bench import Bench
from simulators.devices.settings import Settings
from skerry.errors import SkerryError

# A controller cannot foresee what a fault will do to its readings, so cycles follow each one closely.
_AFTER_A_FAULT_S = (1, 2, 5, 10, 15, 30, 60, 120, 300)
_QUARTER_HOUR = timedelta(minutes=15)
_FIGURE = re.compile(r"(?<= )[\d.,]+(?= kW)")  # an alarm whose figure has changed is no news
_ASK_AGAIN_S = 0.2
_IDLE_S = 60.0  # with no plan and no run under way, before giving up
_PLANNING_S = 1800.0
_DAEMON_MB = 130


class Lockstep:
    """Steps the bench and the daemons through simulated time together."""

    def __init__(self, bench: Bench, daemons: Mapping[str, DaemonProcess], tell: Callable[[str], None]) -> None:
        self.bench, self.daemons = bench, daemons
        self.answers: dict[str, CycleAnswer] = {}
        self._tell = tell
        self._origin = bench.plant.now
        self._extra_cycles: list[datetime] = []
        self._real_s = time.monotonic()

    async def agree(self, show: Callable[[str], None] | None = None) -> dict[str, PlanRecord]:
        """Hold the clock until every daemon is on an agreed plan. Returns each node's part, as its daemon stored it."""
        began_s = busy_s = time.monotonic()
        while True:
            await self._cycle(quietly=True)
            now_s, answers = time.monotonic(), self.answers.values()
            if show:
                show(f"Agreeing a plan: round {max(answer.rounds for answer in answers)}")
            if any(answer.planning for answer in answers):
                busy_s = now_s
            elif all(answer.rung == Rung.AGREED for answer in answers) and (records := await self._stored()):
                self._tell_changes({})
                return records
            if now_s - busy_s > _IDLE_S or now_s - began_s > _PLANNING_S:
                raise self._stuck("The islands did not agree a plan.")
            await asyncio.sleep(_ASK_AGAIN_S)

    async def run_until(self, end: datetime, speed: float | None = None) -> None:
        """No cycle is run at `end` itself. With a `speed`, there is also a cycle every real second."""
        while (now := self.bench.plant.now) < end:
            began_s = time.monotonic()
            await self._settle()
            seconds = (min(self._next_cycle(now), end) - now).total_seconds()
            if speed:
                seconds = min(seconds, speed)
                await asyncio.sleep(began_s + seconds / speed - time.monotonic())
            await self._advance(seconds)

    def _next_cycle(self, now: datetime) -> datetime:
        step, fault = timedelta(minutes=self.bench.plant.cluster.step_minutes), self.bench.next_fault_change
        step_start = now - (now - self._origin) % step
        quarter_end = now - (now - self._origin) % _QUARTER_HOUR + _QUARTER_HOUR
        quiet_s = min(self.bench.plant.limits_hold_s() + 1, *(answer.quiet_s for answer in self.answers.values()))
        quiet = timedelta(seconds=max(int(quiet_s), 1))
        moments = [now + quiet, step_start + step, quarter_end, fault, *self._extra_cycles]
        due = min(moment for moment in moments if moment > now)
        if due == fault:
            self._extra_cycles = [fault + timedelta(seconds=seconds) for seconds in _AFTER_A_FAULT_S]
        return due

    async def _settle(self) -> None:
        """One cycle, and more at the same instant for as long as any daemon is planning."""
        began_s = time.monotonic()
        await self._cycle()
        while any(answer.planning for answer in self.answers.values()):
            if time.monotonic() - began_s > _PLANNING_S:
                raise self._stuck("A new plan did not come.")
            await asyncio.sleep(_ASK_AGAIN_S)
            await self._cycle()

    async def _advance(self, seconds: float) -> None:
        # A demo that was suspended must not wake to find every revert timer run out.
        real_s, self._real_s = min(time.monotonic() - self._real_s, 5.0), time.monotonic()
        await self.bench.advance(seconds, real_s)

    async def _cycle(self, *, quietly: bool = False) -> None:
        cycles = [asyncio.create_task(daemon.cycle(self.bench.plant.now)) for daemon in self.daemons.values()]
        try:
            answers = await asyncio.gather(*cycles)
        finally:
            for cycle in cycles:
                cycle.cancel()
            await asyncio.gather(*cycles, return_exceptions=True)
        before, self.answers = self.answers, dict(zip(self.daemons, answers, strict=True))
        if not quietly:
            self._tell_changes(before)

    def _tell_changes(self, before: Mapping[str, CycleAnswer]) -> None:
        for node, answer in self.answers.items():
            last = before.get(node, CycleAnswer(answer.rung, False, answer.plan))
            standing = {_FIGURE.sub("", alarm) for alarm in last.alarms}
            for alarm in answer.alarms:
                if _FIGURE.sub("", alarm) not in standing:
                    self._tell(f"{node}: alarm: {alarm}")
            if (answer.rung, answer.plan) != (last.rung, last.plan):
                self._tell(f"{node}: {'new plan, ' * bool(answer.plan)}{RUNGS[Rung(answer.rung)][0].lower()}")

    async def _stored(self) -> dict[str, PlanRecord] | None:
        """The plan in force, once every node's part of it is on disk."""
        records: dict[str, PlanRecord] = {}
        for node, daemon in self.daemons.items():
            plans = await asyncio.to_thread(Records(daemon.site_file.parent / STATE_FOLDER).plans)
            records |= {plan.node: plan for plan in plans if plan.run == self.answers[node].plan}
        nodes = self.bench.plant.cluster.nodes
        whole = records.keys() == nodes.keys() and len({record.run for record in records.values()}) == 1
        return {node: records[node] for node in nodes} if whole else None

    def _stuck(self, what: str) -> SkerryError:
        lines = [f"{node}: rung {a.rung}. {' '.join(a.alarms)}".rstrip() for node, a in self.answers.items()]
        return SkerryError("\n  ".join([what, *lines]))


@asynccontextmanager
async def running_cluster(
    bench: Bench,
    home: Path,
    broker_url: str | None,
    tell: Callable[[str], None],
    control: Settings | None = None,
    *,
    pages: bool = True,
) -> AsyncIterator[tuple[Lockstep, str | None]]:
    """Start everything, and stop it in reverse: the daemons hand their devices back while those still answer.

    Gives the broker's URL too. A lone island needs none.
    """
    islands = bench.plant.folder.islands
    check_memory(len(islands))
    async with AsyncExitStack() as stack:
        if broker_url:
            await broker.check_reachable(broker_url)
        elif len(islands) > 1:
            broker.check_installed()
            broker_url = await stack.enter_async_context(broker.embedded_broker(home / "broker.log"))
        await stack.enter_async_context(bench)
        await bench.advance(0)
        daemons = {
            node: DaemonProcess(node, write_site(home / node, node, bench, broker_url, control, page=pages))
            for node in islands
        }
        stack.push_async_callback(_stop_all, daemons)
        for daemon in daemons.values():
            await daemon.launch()
        yield Lockstep(bench, daemons, tell), broker_url


def check_memory(daemons: int) -> None:
    """Better refused than left to the kernel, which may kill something else."""
    has_mb = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 10**6
    if daemons * _DAEMON_MB > has_mb:
        raise SkerryError(
            f"{daemons} daemons need about {daemons * _DAEMON_MB} MB, and this machine has {has_mb} MB. "
            "`skerry plan` runs the same agents in one process."
        )


async def _stop_all(daemons: Mapping[str, DaemonProcess]) -> None:
    await asyncio.gather(*(daemon.stop() for daemon in daemons.values()))
