"""Serve Modbus units over TCP, RTU over TCP, or RTU on a serial port.

pymodbus frames the messages. Its servers are not used: they cannot make one unit of several silent or late.
"""

import asyncio
import os
import struct
import tty
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace

import serial
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from gateways.address import Endpoint
from simulators.devices.device import all_restarting
from simulators.devices.registers import ILLEGAL_FUNCTION, ILLEGAL_VALUE, Registers, RequestRefused

_READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_NO_SUCH_UNIT = 11  # as a TCP gateway says it; on a serial line nobody answers
_QUIET_S = 0.1  # ends a broken RTU frame. The standard's 3.5 characters are too short for USB adapters.
_LONGEST_FRAME = 260


def answer(registers: Registers, request: bytes) -> bytes:
    function = request[0]
    try:
        if code := registers.comms_faults.exception_code:
            raise RequestRefused(code)
        if function in _READS:
            return request[:1] + _read(registers, function, request[1:])
        return request[:1] + _write(registers, function, request[1:])
    except RequestRefused as refusal:
        return bytes([function | 0x80, refusal.code])
    except struct.error:
        return bytes([function | 0x80, ILLEGAL_VALUE])


def _read(registers: Registers, function: int, body: bytes) -> bytes:
    start, count = struct.unpack(">HH", body)
    bits = function <= 2
    if not 1 <= count <= (2000 if bits else 125):
        raise RequestRefused(ILLEGAL_VALUE)
    values = registers.read(_READS[function], start, count)
    if bits:
        data = sum(bool(bit) << place for place, bit in enumerate(values)).to_bytes((count + 7) // 8, "little")
    else:
        data = struct.pack(f">{count}H", *values)
    return bytes([len(data)]) + data


def _write(registers: Registers, function: int, body: bytes) -> bytes:
    if function not in (5, 6, 15, 16):
        raise RequestRefused(ILLEGAL_FUNCTION)
    start, number = struct.unpack(">HH", body[:4])
    data = body[5:]
    if function == 5 and number in (0, 0xFF00):
        registers.write("coil", start, [int(number > 0)])
    elif function == 6:
        registers.write("holding", start, [number])
    elif function == 15 and number and len(data) == (number + 7) // 8:
        registers.write("coil", start, [data[place // 8] >> place % 8 & 1 for place in range(number)])
    elif function == 16 and 1 <= number <= 123:
        registers.write("holding", start, struct.unpack(f">{number}H", data))
    else:
        raise RequestRefused(ILLEGAL_VALUE)
    return body[:4]


class ModbusServer:
    """A Modbus server for the simulated units on one port.

    Port 0 takes a free port, and a serial endpoint with no path a new pseudo-terminal: `endpoint` says which.
    """

    def __init__(self, endpoint: Endpoint, units: Mapping[int, Registers]) -> None:
        self.endpoint, self._units = endpoint, units
        self._framer = (FramerSocket if endpoint.transport == "tcp" else FramerRTU)(DecodePDU(is_server=True))
        self._listener: asyncio.Server | None = None
        self._conversations: set[asyncio.Task[None]] = set()
        self._serial_port = ExitStack()

    async def start(self) -> None:
        if self.endpoint.transport == "rtu":
            self._attach(self._open_serial_port())
            return
        self._listener = await asyncio.start_server(self._accept, self.endpoint.host, self.endpoint.port)
        self.endpoint = replace(self.endpoint, port=self._listener.sockets[0].getsockname()[1])

    async def stop(self) -> None:
        if self._listener:
            self._listener.close()
            self._listener = None
        for conversation in self._conversations:
            conversation.cancel()
        await asyncio.gather(*self._conversations, return_exceptions=True)
        self._serial_port.close()

    async def follow(self) -> None:
        """Values are worked out when they are asked for, so only a restart needs following."""
        if self.endpoint.transport == "rtu":
            return
        down = all_restarting(registers.comms_faults for registers in self._units.values())
        if down == (self._listener is not None):
            await (self.stop() if down else self.start())

    def _open_serial_port(self) -> int:
        at = self.endpoint
        if at.path:
            port = serial.Serial(at.path, at.baud, parity=at.parity, stopbits=at.stop_bits, timeout=0, exclusive=True)
            return int(self._serial_port.enter_context(port).fileno())
        ours, theirs = os.openpty()
        for end in (ours, theirs):  # theirs stays open too, or ours would fail between two clients
            self._serial_port.callback(os.close, end)
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self.endpoint = replace(at, path=os.ttyname(theirs))
        return ours

    def _attach(self, port: int) -> None:
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()

        def receive() -> None:
            try:
                data = os.read(port, 4096)
            except BlockingIOError:
                return
            except OSError:
                data = b""
            if data:
                reader.feed_data(data)
            else:  # unplugged
                loop.remove_reader(port)
                reader.feed_eof()

        def send(data: bytes) -> None:
            with suppress(OSError):  # a wire takes a reply whether or not anyone listens
                os.write(port, data)

        loop.add_reader(port, receive)
        self._serial_port.callback(loop.remove_reader, port)
        self._begin(reader, send)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._begin(reader, writer.write).add_done_callback(lambda _: writer.close())

    def _begin(self, reader: asyncio.StreamReader, send: Callable[[bytes], None]) -> asyncio.Task[None]:
        conversation = asyncio.create_task(self._converse(reader, send))
        self._conversations.add(conversation)
        conversation.add_done_callback(self._conversations.discard)
        return conversation

    async def _converse(self, reader: asyncio.StreamReader, send: Callable[[bytes], None]) -> None:
        pending = b""
        while True:
            try:
                async with asyncio.timeout(_QUIET_S if pending and self.endpoint.transport != "tcp" else None):
                    data = await reader.read(4096)
            except TimeoutError:
                pending = b""
                continue
            except OSError:
                return
            if not data:
                return
            pending += data
            while (frame := self._framer.decode(pending))[0]:
                used, unit, transaction, request = frame
                pending = pending[used:]
                if request and (reply := await self._reply(unit, request)):
                    send(self._framer.encode(reply, unit, transaction))
            if len(pending) > _LONGEST_FRAME:
                pending = b""

    async def _reply(self, unit: int, request: bytes) -> bytes | None:
        if (registers := self._units.get(unit)) is None:
            return bytes([request[0] | 0x80, _NO_SUCH_UNIT]) if self.endpoint.transport == "tcp" else None
        comms_faults = registers.comms_faults
        if comms_faults.silent or comms_faults.restarting:
            return None
        reply = answer(registers, request)  # before the delay: a write whose answer is late has still taken effect
        if comms_faults.delay_s:
            await asyncio.sleep(comms_faults.delay_s)
        return reply
