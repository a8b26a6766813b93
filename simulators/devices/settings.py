"""Write the settings with which a controller reaches simulated devices."""

import json
import re
import socket
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from gateways.address import Endpoint

Settings = dict[str, Any]
_SCHEMES = {"tcp": "modbus", "rtu-tcp": "modbus+rtu", "opcua": "opc.tcp"}


def url_of(endpoint: Endpoint) -> str:
    if endpoint.transport == "rtu":
        options = f"baud={endpoint.baud}&parity={endpoint.parity}&stop_bits={endpoint.stop_bits}"
        return f"serial://{quote(endpoint.path)}?{options}"
    if endpoint.host in ("0.0.0.0", "::"):  # every address, which is none to connect to
        endpoint = replace(endpoint, host=socket.gethostname())
    return f"{_SCHEMES[endpoint.transport]}://{endpoint}"


def as_toml(table: Mapping[str, Any], path: str = "") -> str:
    """For tables of text, numbers, booleans, lists of those, and more tables."""
    lines = [f"{_key(key)} = {_value(value)}\n" for key, value in table.items() if not isinstance(value, dict)]
    text = "".join([f"\n[{path}]\n", *lines] if path and lines else lines)
    for key, value in table.items():
        if isinstance(value, dict):
            text += as_toml(value, f"{path}.{_key(key)}" if path else _key(key))
    return text


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
