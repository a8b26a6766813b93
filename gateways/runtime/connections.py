"""Make each device's driver, on a connection that it shares with every other device at the same place."""

import asyncio
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING

from gateways.address import Endpoint
from gateways.driver import Driver
from gateways.modbus.bus import ModbusBus
from gateways.modbus.driver import ModbusDriver
from gateways.profiles.plausible import PlausibleRange
from gateways.profiles.profile import Profile
from gateways.settings import DeviceSettings
from skerry.schema import KeyFault

if TYPE_CHECKING:
    from gateways.opcua.session import OpcUaSession


class Connections:
    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder or Path()
        self._lines: dict[Hashable, ModbusBus] = {}
        self._sessions: dict[Hashable, OpcUaSession] = {}

    def driver(
        self, name: str, settings: DeviceSettings, profile: Profile, limits: PlausibleRange, poll_s: float
    ) -> Driver:
        """Opens nothing yet. Raises KeyFault."""
        if settings.endpoint.transport != "opcua":
            unit = profile.modbus.unit if settings.unit is None else settings.unit
            return ModbusDriver(self.line(settings.endpoint), unit, profile, limits, settings.timeout_s)
        from gateways.opcua.driver import OpcUaDriver
        from gateways.opcua.security import load_credentials
        from gateways.opcua.session import OpcUaSession

        files = (settings.certificate_file, settings.key_file, settings.trust, settings.password_file)
        if (key := (settings.endpoint, settings.user, files)) not in self._sessions:
            self._sessions[key] = OpcUaSession(settings.endpoint, load_credentials(settings, self._folder))
        prefix = name if settings.prefix is None else settings.prefix
        return OpcUaDriver(self._sessions[key], profile, prefix, limits, settings.timeout_s, poll_s)

    def line(self, endpoint: Endpoint) -> ModbusBus:
        # A port may go by two names: /dev/ttyUSB0 and its link under /dev/serial/by-id.
        place = Path(endpoint.path).resolve() if endpoint.transport == "rtu" else (endpoint.host, endpoint.port)
        line = self._lines.setdefault(place, ModbusBus(endpoint))
        if _manner(line.endpoint) != _manner(endpoint):
            mend = "Devices on one port must have the same transport, baud, parity and stop bits."
            raise KeyFault("url", f"shares {endpoint} with another device, but with other settings. {mend}")
        return line

    async def close(self) -> None:
        for line in self._lines.values():
            line.close()
        await asyncio.gather(*(session.close() for session in self._sessions.values()))
        await asyncio.sleep(0)  # sockets are closed in the loop's next pass


def _manner(endpoint: Endpoint) -> Hashable:
    return endpoint.transport, endpoint.baud, endpoint.parity, endpoint.stop_bits
