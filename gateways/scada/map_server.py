"""Serve the northbound map over Modbus TCP. It has no way to write."""

import asyncio
import struct
from collections.abc import Sequence
from math import inf
from time import monotonic
from typing import cast

from gateways.driver import Garbled
from gateways.modbus import frames
from gateways.scada.northbound import MOST_SLOTS, Picture, register_map
from gateways.sockets import explain_os_error
from skerry.errors import InputError, SkerryError

_DEVICE_FAILURE = 4
_MOST_CLIENTS = 16


class MapServer:
    """A read-only Modbus TCP server."""

    def __init__(self, slots: Sequence[str], *, stale_s: float = 30.0) -> None:
        """`slots` names the device in each block. A picture older than `stale_s` is not served."""
        if len(slots) > MOST_SLOTS:
            raise InputError(f"The Modbus map has room for {MOST_SLOTS} devices, not {len(slots)}. List fewer.")
        self.port = 0
        self._slots, self._stale_s = list(slots), stale_s
        self._picture: Picture | None = None
        self._words: list[int] | None = None
        self._count, self._updated_at = 0, -inf
        self._server: asyncio.Server | None = None
        self._clients: dict[asyncio.Transport, None] = {}  # the one heard longest ago is first

    async def start(self, host: str, port: int) -> None:
        try:
            self._server = await asyncio.get_running_loop().create_server(lambda: _Client(self), host, port)
        except OSError as error:
            raise SkerryError(f"The Modbus map cannot listen on {host}:{port}: {explain_os_error(error)}.") from None
        self.port = self._server.sockets[0].getsockname()[1]

    async def stop(self) -> None:
        if self._server is not None:
            self._server.close()
        for client in list(self._clients):
            client.abort()
        await asyncio.sleep(0)

    def update(self, picture: Picture) -> None:
        """Cheap: registers are worked out only when someone asks."""
        self._picture, self._words, self._updated_at = picture, None, monotonic()
        self._count += 1

    def answer(self, pdu: bytes) -> bytes:
        if pdu[0] not in (3, 4):
            return _refusal(pdu, frames.ILLEGAL_FUNCTION)
        address, count = struct.unpack(">HH", pdu[1:]) if len(pdu) == 5 else (0, 0)
        if not 1 <= count <= 125:
            return _refusal(pdu, frames.ILLEGAL_VALUE)
        if self._picture is None or monotonic() - self._updated_at > self._stale_s:
            return _refusal(pdu, _DEVICE_FAILURE)
        if self._words is None:
            self._words = register_map(self._picture, self._slots, self._count)
        if address + count > len(self._words):
            return _refusal(pdu, frames.ILLEGAL_ADDRESS)
        return struct.pack(f">BB{count}H", pdu[0], 2 * count, *self._words[address : address + count])

    def heard(self, client: asyncio.Transport) -> None:
        """Connections left half open by a restarted SCADA must not lock it out, so the quietest makes room."""
        self.forget(client)
        self._clients[client] = None
        if len(self._clients) > _MOST_CLIENTS:
            quietest = next(iter(self._clients))
            self.forget(quietest)
            quietest.abort()

    def forget(self, client: asyncio.Transport) -> None:
        self._clients.pop(client, None)


class _Client(asyncio.Protocol):
    def __init__(self, server: MapServer) -> None:
        self._server, self._buffer = server, bytearray()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._server.heard(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.forget(self._transport)

    def pause_writing(self) -> None:
        self._transport.abort()  # it asks and does not listen

    def data_received(self, data: bytes) -> None:
        self._server.heard(self._transport)
        self._buffer += data
        try:
            while not self._transport.is_closing() and (frame := frames.take_tcp_frame(self._buffer)):
                transaction, unit, pdu = frame
                self._transport.write(frames.tcp_frame(self._server.answer(pdu), unit, transaction))
        except Garbled:
            self._transport.abort()


def _refusal(pdu: bytes, code: int) -> bytes:
    return bytes((pdu[0] | frames.EXCEPTION_BIT, code))
