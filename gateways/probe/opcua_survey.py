"""Look at an OPC UA server, for commissioning. Nothing here can write."""

from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds
from cryptography import x509

from gateways.address import Endpoint
from gateways.opcua.driver import raw_value
from gateways.opcua.security import load_credentials
from gateways.opcua.session import OpcUaSession, connecting, encrypted_offer, new_client
from gateways.profiles.codec import NoValue
from gateways.settings import DeviceSettings

MOST_VARIABLES = 5000
_NODES_A_READ = 50


class Variable(NamedTuple):
    namespace: str
    node: str
    type: str
    value: float | str | None
    problem: str


async def server_certificate(endpoint: Endpoint, timeout_s: float) -> x509.Certificate:
    """What the server claims to be. Only comparing its fingerprint with the device's own shows that it is."""
    with connecting(endpoint):
        _, _, certificate = await encrypted_offer(new_client(endpoint, timeout_s))
    return certificate


async def browse(
    settings: DeviceSettings, folder: Path, counted: Callable[[int], None] | None = None
) -> list[Variable]:
    """The variables under Objects, but for the server's own. Raises KeyFault or DeviceError."""
    session, timeout_s = OpcUaSession(settings.endpoint, load_credentials(settings, folder)), settings.timeout_s
    try:
        await session.confirm(timeout_s)
        await session.read_namespaces(timeout_s)
        waiting = deque([ua.NodeId(ua.Int32(ObjectIds.ObjectsFolder))])
        seen: set[ua.NodeId] = set()
        found: list[Variable] = []
        while waiting and len(found) < MOST_VARIABLES and len(seen) < 10 * MOST_VARIABLES:
            if counted:
                counted(len(found))
            children = []
            for child in await session.children(waiting.popleft(), timeout_s):
                node = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
                if 0 < node.NamespaceIndex < len(session.namespaces) and node not in seen:
                    seen.add(node)
                    waiting.append(node)
                    children += [node] * (child.NodeClass == ua.NodeClass.Variable)
            for start in range(0, len(children), _NODES_A_READ):
                nodes = children[start : start + _NODES_A_READ]
                values = await session.read(nodes, timeout_s)
                found += [_variable(*pair, session.namespaces) for pair in zip(nodes, values, strict=True)]
        return found[:MOST_VARIABLES]
    finally:
        await session.close()


def _variable(node: ua.NodeId, data: ua.DataValue, namespaces: list[str]) -> Variable:
    kind = "" if data.Value is None else data.Value.VariantType.name
    try:
        value, problem = raw_value(data), ""
    except NoValue as fault:
        value, problem = None, fault.reason
    return Variable(namespaces[node.NamespaceIndex], node.to_string().partition(";")[2], kind, value, problem)
