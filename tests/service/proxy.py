"""A bad link on loopback: it delays all that passes between MQTT clients and their broker, and loses messages."""

import asyncio
import random
import threading
from contextlib import suppress

_PUBLISH = 3


class BadLink:
    """A message from one client to another takes `one_way_s`, and the share `loss` of them never arrives."""

    def __init__(self, broker_port, one_way_s=0.0, loss=0.0, seed=0):
        self.one_way_s, self.loss, self.lost, self.passed = one_way_s, loss, 0, 0
        self._broker_port, self._random = broker_port, random.Random(seed)

    def __enter__(self):
        listening = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(listening)))
        self._thread.start()
        assert listening.wait(60)
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._done.set)
        self._thread.join()

    async def _serve(self, listening):
        self._loop, self._done = asyncio.get_running_loop(), asyncio.Event()
        async with await asyncio.start_server(self._relay, "127.0.0.1", 0) as server:
            self.url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            listening.set()
            await self._done.wait()

    async def _relay(self, from_client, to_client):
        with suppress(OSError, asyncio.CancelledError):
            from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._broker_port)
            await asyncio.gather(self._carry(from_client, to_broker, True), self._carry(from_broker, to_client, False))
        to_client.close()

    async def _carry(self, reader, writer, lossy):
        try:
            while True:
                packet = await _read_packet(reader)
                if lossy and packet[0] >> 4 == _PUBLISH:
                    if self._random.random() < self.loss:
                        self.lost += 1
                        continue
                    self.passed += 1
                self._loop.call_later(self.one_way_s / 2, lambda p=packet: writer.is_closing() or writer.write(p))
        except (asyncio.IncompleteReadError, OSError):
            writer.close()


async def _read_packet(reader):
    head = await reader.readexactly(2)
    while head[-1] & 0x80:
        head += await reader.readexactly(1)
    return head + await reader.readexactly(sum((byte & 0x7F) << 7 * place for place, byte in enumerate(head[1:])))
