"""The thread that solves, so that the cycle never waits for a solver."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue

from edge_runtime.control.effects import Job

log = logging.getLogger(__name__)


class SolverThread:
    """Runs jobs in order, and calls each `done` on the event loop. A stuck job does not keep the process alive."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._queue: SimpleQueue[tuple[Job, Callable[[Job], None]] | None] = SimpleQueue()
        self._busy_since_s: float | None = None
        threading.Thread(target=self._work, name="solver", daemon=True).start()

    @property
    def busy_s(self) -> float:
        """How long the present job has run."""
        since_s = self._busy_since_s
        return 0.0 if since_s is None else time.monotonic() - since_s

    def submit(self, job: Job, done: Callable[[Job], None]) -> None:
        self._queue.put((job, done))

    def close(self) -> None:
        self._queue.put(None)

    def _work(self) -> None:
        for job, done in iter(self._queue.get, None):
            self._busy_since_s = time.monotonic()
            try:
                job.run()
            except Exception:
                log.exception("A planning job failed.")
            self._busy_since_s = None
            with suppress(RuntimeError):  # the loop has closed: the daemon is stopping
                self._loop.call_soon_threadsafe(done, job)
