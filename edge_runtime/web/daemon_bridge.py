"""The bridge between the server's thread and the control loop: a snapshot one way, an order the other."""

import asyncio
import math
import time
from collections.abc import Coroutine
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, TypeVar

from edge_runtime.config.site import Site
from edge_runtime.control.operator.orders import Order
from edge_runtime.service.daemon import Daemon, DaemonStatus
from edge_runtime.web.daily_accounts import DailyAccounts
from edge_runtime.web.overview import Overview, overview_of
from skerry.errors import SkerryError

_FRESH_S = 0.25  # however many clients ask, the control loop is asked no oftener
_SNAPSHOT_S = 5.0
_ORDER_S = 45.0  # it may wait for a reload, and then for the disk

T = TypeVar("T")


@dataclass(frozen=True)
class Snapshot:
    status: DaemonStatus
    overview: Overview
    site: Site
    accounts: DailyAccounts
    uses_weather: bool = False


class DaemonBridge:
    def __init__(self, daemon: Daemon, control_loop: asyncio.AbstractEventLoop) -> None:
        self._daemon, self._control_loop = daemon, control_loop
        self._asked: Future[Snapshot] | None = None
        self._asked_s = -math.inf

    async def snapshot(self) -> Snapshot:
        if self._asked is None or (self._asked.done() and time.monotonic() - self._asked_s > _FRESH_S):
            self._asked, self._asked_s = self._ask(self._take_snapshot()), time.monotonic()
        return await _answer(self._asked, _SNAPSHOT_S, "The daemon's control loop does not answer.")

    async def order(self, order: Order) -> bool:
        """Whether it was stored, too. It goes ahead even if the client hangs up."""
        late = "The daemon has not confirmed the order, which may still take effect. Look at its status."
        stored = await _answer(self._ask(self._daemon.order(order)), _ORDER_S, late)
        self._asked = None
        return stored

    async def flush(self) -> None:
        await _answer(self._ask(self._daemon.flush()), _ORDER_S, "The daemon's control loop does not answer.")

    def _ask(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self._control_loop)

    async def _take_snapshot(self) -> Snapshot:
        daemon = self._daemon
        status, setup = daemon.status(), daemon.session.setup
        accounts = DailyAccounts(daemon.records, setup.site.node, setup.series_files)
        ever_read = {name for name, (answered, _) in setup.gateway.poll_counts().items() if answered}
        overview = overview_of(status, setup.site.cluster, ever_read)
        return Snapshot(status, overview, setup.site, accounts, setup.weather is not None)


async def _answer(asked: Future[T], timeout_s: float, late: str) -> T:
    answer = asyncio.wrap_future(asked)
    answer.add_done_callback(lambda done: done.cancelled() or done.exception())  # its client may have left
    if not (await asyncio.wait([answer], timeout=timeout_s))[0]:
        raise SkerryError(late)
    return answer.result()
