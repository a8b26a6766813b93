"""Write the settings with which a controller reaches simulated devices."""

import socket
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
