"""A TCP socket or a serial port, as the same thing: bytes out, bytes in, and word when it is lost."""

import asyncio
import errno
import os
import termios
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, cast

from gateways.address import Endpoint
from gateways.driver import Unreachable
from gateways.sockets import discard, explain_os_error

OnData = Callable[[bytes], None]
OnLoss = Callable[[str], None]


class Wire(Protocol):
    def send(self, data: bytes) -> None: ...

    def drop(self) -> None:
        """Close at once and discard what is unsent. No callback follows."""


async def open_wire(endpoint: Endpoint, timeout_s: float, on_data: OnData, on_loss: OnLoss) -> Wire:
    try:
        if endpoint.transport == "rtu":
            return _SerialWire(endpoint, on_data, on_loss)
        async with asyncio.timeout(timeout_s):
            loop = asyncio.get_running_loop()
            _, wire = await loop.create_connection(lambda: _SocketWire(on_data, on_loss), endpoint.host, endpoint.port)
            return wire
    except TimeoutError:
        raise Unreachable(f"cannot connect to {endpoint}: no answer in {timeout_s:g} s") from None
    except (OSError, ValueError, termios.error) as error:
        verb = "open" if endpoint.transport == "rtu" else "connect to"
        raise Unreachable(f"cannot {verb} {endpoint}: {_explain(error, endpoint)}") from None


def _explain(error: Exception, endpoint: Endpoint) -> str:
    code = getattr(error, "errno", None)
    if endpoint.transport == "rtu" and code == errno.EACCES:
        return "permission denied; add the user to the dialout group"
    if endpoint.transport == "rtu" and code in (errno.EAGAIN, errno.EBUSY):
        return "another program, such as the daemon, has the port"
    return explain_os_error(error) if isinstance(error, OSError) else str(error)


class _SocketWire(asyncio.Protocol):
    def __init__(self, on_data: OnData, on_loss: OnLoss) -> None:
        self._on_data, self._on_loss = on_data, on_loss
        self._in_use = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if self._in_use:
            self._on_data(data)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._in_use:
            self._on_loss("the device closed the connection; it may allow only one client")

    def send(self, data: bytes) -> None:
        self._in_use = True
        if self._transport.is_closing():
            self.connection_lost(None)
        else:
            self._transport.write(data)

    def drop(self) -> None:
        self._in_use = False
        discard(self._transport)


class _SerialWire:
    def __init__(self, endpoint: Endpoint, on_data: OnData, on_loss: OnLoss) -> None:
        import serial

        self._port = serial.Serial(
            endpoint.path, endpoint.baud, parity=endpoint.parity, stopbits=endpoint.stop_bits, timeout=0, exclusive=True
        )
        self._on_data, self._on_loss = on_data, on_loss
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._port.fileno(), self._readable)

    def _readable(self) -> None:
        try:
            data = os.read(self._port.fileno(), 1024)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._on_data(data)
        else:
            self._on_loss("the serial port has gone")

    def send(self, data: bytes) -> None:
        try:
            os.write(self._port.fileno(), data)
        except OSError as error:
            self._on_loss(f"the serial port cannot be written: {error.strerror}")

    def drop(self) -> None:
        self._loop.remove_reader(self._port.fileno())
        with suppress(OSError, termios.error):
            self._port.reset_output_buffer()
        self._port.close()
