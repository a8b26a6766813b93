"""Simulated time for demos and benches: a time a line on standard input, and one cycle and one answer for each."""

import asyncio
import os
import sys
from collections.abc import AsyncIterator
from datetime import datetime

import msgspec

from edge_runtime.service.daemon import Daemon
from edge_runtime.service.host.clock import DrivenClock
from edge_runtime.service.host.threads import off_loop
from skerry.errors import InputError

_LONGEST_LINE = 200
_LONGEST_QUIET_S = 86400.0  # JSON has no infinity


async def follow_stdin(daemon: Daemon, clock: DrivenClock) -> None:
    """Returns when the input ends, so that a driver that is killed leaves no daemon behind."""
    daemon.announce_ready()
    in_control, stored = False, None
    async for line in _lines():
        before, clock.site = clock.site, _time_of(line)
        skipped_s = max((clock.site - before).total_seconds(), 0.0) if in_control else 0.0
        if not in_control:
            await daemon.take_control()
            in_control = True
        await daemon.setup.gateway.refresh(skipped_s)
        await daemon.cycle()
        await daemon.setup.gateway.flush()
        daemon.session.collect_results()
        status, planning = daemon.status().control, daemon.session.controller.planning
        run = status.plan.run if status.plan else None
        if run != stored:  # the driver may read the plan from the store as soon as it is named
            await daemon.flush()
            stored = run
        answer = {
            "time": clock.site,
            "rung": status.rung,
            "plan": run,
            "planning": planning,
            "quiet_s": min(daemon.session.controller.quiet_for_s, _LONGEST_QUIET_S),
            "rounds": status.negotiation.rounds if status.negotiation else 0,
            "alarms": [alarm.message for alarm in status.alarms],
        }
        print(msgspec.json.encode(answer).decode(), flush=True)


async def _lines() -> AsyncIterator[str]:
    rest = b""
    # os.read, since a thread that waits inside sys.stdin would make the interpreter abort when it exits.
    while chunk := await off_loop(lambda: os.read(sys.stdin.fileno(), 4096)):
        *lines, rest = (rest + chunk).split(b"\n")
        rest = rest[:_LONGEST_LINE]
        for line in filter(bytes.strip, lines):
            yield line.decode(errors="replace").strip()
            await asyncio.sleep(0)


def _time_of(line: str) -> datetime:
    try:
        moment = datetime.fromisoformat(line)
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None or not 1970 < moment.year < 3000:
        example = "2025-06-17T08:00:00+08:00"
        raise InputError(f"standard input: {line[:40]!r} is not a time with an offset, such as {example}.")
    return moment
