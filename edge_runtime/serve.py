"""Run the daemon as a process: until a signal stops it, and reloading on SIGHUP."""

import asyncio
import signal
from datetime import UTC, datetime

from edge_runtime.service.daemon import Daemon
from edge_runtime.service.host.clock import DrivenClock, SystemClock
from edge_runtime.service.host.memory import trim_memory
from edge_runtime.service.host.threads import off_loop
from edge_runtime.service.lockstep import follow_stdin
from edge_runtime.service.site.setup import Setup
from edge_runtime.web.supervisor import keep_serving

_TRIM_EVERY_S = 30.0


async def serve(setup: Setup) -> None:
    clock = DrivenClock(datetime.now(UTC)) if setup.file.simulation.lockstep else SystemClock()
    daemon, loop = Daemon(setup, clock), asyncio.get_running_loop()
    stop, reload = asyncio.Event(), asyncio.Event()
    for number, event in ((signal.SIGTERM, stop), (signal.SIGINT, stop), (signal.SIGHUP, reload)):
        loop.add_signal_handler(number, event.set)
    tasks: list[asyncio.Task[object]] = []
    try:
        await daemon.start()
        if isinstance(clock, DrivenClock):
            cycles = follow_stdin(daemon, clock)
        else:
            await daemon.take_control()
            await daemon.cycle()
            daemon.announce_ready()
            cycles = daemon.keep_cycling()
        inputs = (daemon.keep_series_fresh(), daemon.keep_weather_fresh())
        chores = (*inputs, _reload_when(reload, daemon), keep_serving(daemon), _keep_trim())
        tasks = [asyncio.create_task(duty) for duty in (cycles, stop.wait(), *chores)]
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in ended:
            task.result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await daemon.stop()


async def _keep_trim() -> None:
    while True:
        await asyncio.sleep(_TRIM_EVERY_S)
        await off_loop(trim_memory)


async def _reload_when(asked: asyncio.Event, daemon: Daemon) -> None:
    while True:
        await asked.wait()
        asked.clear()
        await asyncio.shield(daemon.reload())  # a stop waits for the change-over, or it could miss a device
