"""Send one sequence of writes with care: all checked before any is sent, stored registers spared, and read back."""

import asyncio
from collections.abc import Sequence
from math import isclose

from gateways.driver import DeviceError, Driver, Refused
from gateways.profiles.codec import Raw
from gateways.profiles.sequences import Write

_SETTLE_S = (0.0, 0.1, 0.4)  # a device may take a scan or two to show what it was given
_SETPOINT_TOLERANCE = 0.01  # devices round a setpoint to their own steps
_COUNTER_WRAP = 30_000  # fits any 16-bit type

Encoded = list[tuple[Write, Raw]]


class Ignored(DeviceError):
    """The device acknowledged a write, and holds something else."""


class Writer:
    """Sends a sequence of writes to one device, and reads it back."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._counter = 0
        self._stored: dict[str, tuple[Raw, Raw | None]] = {}  # what was last written, and what it then read as

    def can_read_back(self, writes: Sequence[Write]) -> bool:
        return all(self._driver.profile.writes[write.point].read_back for write in writes)

    async def in_force(self, writes: Sequence[Write]) -> bool:
        """Whether the device shows all these values now."""
        if not self.can_read_back(writes):
            return False
        encoded = self._to_check(await self._encode(writes))
        held = await self._driver.read_back([write.point for write, _ in encoded])
        return all(w.is_optional or (w.point in held and _agrees(w, raw, held[w.point])) for w, raw in encoded)

    async def send(self, writes: Sequence[Write], deadline: float, *, keep_going: bool = False) -> None:
        """Raises a DeviceError, DoesNotFit or NoValue. A refused step ends the sequence, unless `keep_going`."""
        points = self._driver.profile.writes
        encoded = await self._encode(writes)
        readable = {write.point for write in writes if points[write.point].stored and points[write.point].read_back}
        held = await self._driver.read_back(readable) if readable else {}
        written, refusals = {}, []
        for write, raw in encoded:
            name = write.point
            if points[name].stored and name not in written and self._is_stored(name, raw, held.get(name)):
                continue
            self._stored.pop(name, None)
            if refusal := await self._refusal_of(write, raw, deadline):
                if not keep_going:
                    raise refusal
                refusals.append(refusal)
                continue
            if points[name].stored:
                written[name], self._stored[name] = raw, (raw, None)
            if write.wait_s:
                await asyncio.sleep(write.wait_s)
        if refusals:
            raise refusals[0]
        await self._confirm(self._to_check(encoded), written)

    async def _refusal_of(self, write: Write, raw: Raw, deadline: float) -> Refused | None:
        try:
            await self._driver.write(write.point, raw, deadline)
        except Refused as refusal:
            return None if write.is_optional else refusal
        return None

    def _is_stored(self, name: str, raw: Raw, held: Raw | None) -> bool:
        # The second test keeps a device that rounds or ignores the value from being written for ever.
        return held == raw or self._stored.get(name) == (raw, held)

    async def _confirm(self, expected: Encoded, stored: dict[str, Raw]) -> None:
        for settle_s in _SETTLE_S if expected else ():
            await asyncio.sleep(settle_s)
            held = await self._driver.read_back([write.point for write, _ in expected])
            self._stored |= {name: (raw, held.get(name)) for name, raw in stored.items()}
            wrong = [
                f"{write.point} was given {_shown(raw)} but holds {_shown(held[write.point])}"
                for write, raw in expected
                if write.point in held and not write.is_optional and not _agrees(write, raw, held[write.point])
            ]
            if not wrong:
                return
        if expected:
            raise Ignored("; ".join(wrong))

    async def _encode(self, writes: Sequence[Write]) -> Encoded:
        if any(write.is_counter for write in writes):
            self._counter = self._counter % _COUNTER_WRAP + 1
        values = [(write.point, self._counter if write.is_counter else write.value) for write in writes]
        return list(zip(writes, await self._driver.encode(values), strict=True))

    def _to_check(self, encoded: Encoded) -> Encoded:
        last = {write.point: (write, raw) for write, raw in encoded}
        points = self._driver.profile.writes
        return [(write, raw) for write, raw in last.values() if points[write.point].read_back and not write.is_counter]


def _agrees(write: Write, sent: Raw, held: Raw) -> bool:
    if isinstance(sent, str | tuple) or isinstance(held, str | tuple):
        return sent == held
    return isclose(sent, held, rel_tol=_SETPOINT_TOLERANCE if write.is_setpoint else 1e-7, abs_tol=1e-9)


def _shown(raw: Raw) -> str:
    return str(raw) if isinstance(raw, str | tuple) else f"{raw:.10g}"
