"""Where a device is: its URL, taken apart."""

from dataclasses import dataclass
from typing import Literal, cast
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

Transport = Literal["tcp", "rtu-tcp", "rtu", "opcua"]

_SCHEMES: dict[str, Transport] = {"modbus": "tcp", "modbus+rtu": "rtu-tcp", "serial": "rtu", "opc.tcp": "opcua"}
FORMS = "modbus://HOST:502, modbus+rtu://HOST:PORT, serial:///dev/ttyUSB0?baud=9600&parity=N or opc.tcp://HOST:4840"


@dataclass(frozen=True)
class Endpoint:
    transport: Transport
    host: str = ""
    port: int = 0
    path: str = ""  # the serial port, or the path of an OPC UA endpoint
    baud: int = 9600
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: int = 1

    def __str__(self) -> str:
        if self.transport == "rtu":
            return self.path
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_url(url: str) -> Endpoint:
    """Raises ValueError, whose text finishes a sentence that starts with the key. It never repeats a password."""
    if "@" in url:
        raise ValueError("holds a user or password. Remove it; for OPC UA, give user and password_file.")
    try:
        parts = urlsplit(url.strip())
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise ValueError(f'is "{url}", whose host or port is not valid. Write {FORMS}.') from None
    transport = _SCHEMES.get(parts.scheme)
    if transport == "rtu":
        return _serial(url, parts)
    if transport is None or not parts.hostname or port == 0:
        raise ValueError(f'is "{url}", but must look like {FORMS}.')
    if transport == "opcua":
        return Endpoint(transport, parts.hostname, port or 4840, parts.path)
    if parts.path.strip("/") or parts.query:
        raise ValueError(f'is "{url}", but must end after the port. The unit id has a setting of its own: unit.')
    return Endpoint(transport, parts.hostname, port or 502)


def _serial(url: str, parts: SplitResult) -> Endpoint:
    if parts.netloc or not parts.path.startswith("/"):
        raise ValueError(f'is "{url}", but a serial port takes three slashes: serial:///dev/ttyUSB0.')
    given = dict(parse_qsl(parts.query, keep_blank_values=True))
    baud, parity, stop_bits = given.pop("baud", "9600"), given.pop("parity", "N").upper(), given.pop("stop_bits", "1")
    if given:
        raise ValueError(f'has the option "{next(iter(given))}". Choose from: baud, parity, stop_bits.')
    if not (baud.isdecimal() and 50 <= int(baud) <= 4_000_000):
        raise ValueError(f'has baud "{baud}", but that must be a speed such as 9600 or 19200.')
    if parity not in ("N", "E", "O") or stop_bits not in ("1", "2"):
        raise ValueError(f'is "{url}", but parity must be N, E or O, and stop_bits 1 or 2.')
    checked_parity = cast(Literal["N", "E", "O"], parity)
    return Endpoint("rtu", path=unquote(parts.path), baud=int(baud), parity=checked_parity, stop_bits=int(stop_bits))
