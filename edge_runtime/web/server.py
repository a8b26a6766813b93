"""The HTTP server, on a thread and an event loop of its own, so that no client can make the control cycle wait."""

import asyncio
import logging
import socket
import sys
import threading
from contextlib import suppress

from aiohttp import web

from edge_runtime.config.web import is_loopback
from edge_runtime.service.daemon import Daemon
from edge_runtime.web.access import AccessControl, add_headers
from edge_runtime.web.daemon_bridge import DaemonBridge
from edge_runtime.web.routes import Routes

MOST_CONNECTIONS = 64  # idle clients must not use up the descriptors that devices need
_LARGEST_BODY = 4096
# A busy thread keeps the interpreter this long after each system call of the control loop. Python's default is 5 ms.
_SWITCH_S = 0.0005

# aiohttp would log a traceback for each malformed request, quoting its headers. Guard logs what is our fault.
_SILENT = logging.Logger("silent", logging.CRITICAL + 1)


class Server:
    """The aiohttp server and its thread. It serves from the moment that it is made."""

    def __init__(
        self, daemon: Daemon, control_loop: asyncio.AbstractEventLoop, listener: socket.socket, token: str
    ) -> None:
        self.guard = AccessControl(token, on_loopback=is_loopback(listener.getsockname()[0]))
        self._app = web.Application(middlewares=[self.guard.check], client_max_size=_LARGEST_BODY)
        self._app.add_routes(Routes(DaemonBridge(daemon, control_loop)).table())
        self._app.on_response_prepare.append(add_headers)
        self._listener, self._stopping, self._loop = listener, asyncio.Event(), asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, name="web", daemon=True)
        sys.setswitchinterval(_SWITCH_S)
        self._thread.start()

    def stop(self) -> None:
        """Blocks until the port is free."""
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join(10)

    def _run(self) -> None:
        with self._listener, asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        runner = web.AppRunner(
            self._app,
            access_log=None,
            logger=_SILENT,
            keepalive_timeout=30,
            shutdown_timeout=0.2,
            handler_cancellation=True,
            auto_decompress=False,
        )
        await runner.setup()
        handlers = runner.server
        assert handlers is not None

        def accept() -> asyncio.Protocol:
            # The oldest makes room, so that clients that are stuck cannot lock the operator out.
            for handler in handlers.connections[: 1 - MOST_CONNECTIONS]:
                if handler.transport:
                    handler.transport.abort()
            return handlers()

        listening = await self._loop.create_server(accept, sock=self._listener, backlog=32)
        await self._stopping.wait()
        listening.close()
        await runner.cleanup()
