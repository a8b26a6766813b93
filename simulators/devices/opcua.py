"""Serve devices as the nodes of one OPC UA server, without security. Import it only when needed: asyncua is heavy."""

import asyncio
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.common.callback import CallbackType, ServerItemCallback
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from gateways.address import Endpoint
from gateways.device import LIFE_SIGN, Value
from gateways.profiles import codec
from gateways.profiles.points import Point
from simulators.devices.device import Device, all_restarting
from skerry.errors import InputError

_VARIANTS = {"int16": "Int16", "int32": "Int32", "int64": "Int64", "uint16": "UInt16", "uint32": "UInt32"}
_VARIANTS |= {"uint64": "UInt64", "float32": "Float", "float64": "Double", "bool": "Boolean", "text": "String"}
_LIFE_SIGN_S = 0.25


@dataclass
class _Variable:
    device: Device
    name: str
    point: Point
    writable: bool
    shown: tuple[object, int] | None = None  # the value and status last published

    @property
    def variant_type(self) -> ua.VariantType:
        return ua.VariantType[_VARIANTS.get(self.point.type or "", "Double")]

    def variant(self, value: Value | codec.Words) -> ua.Variant:
        raw: Any = codec.to_raw(self.point, value)
        kind = self.point.type or "float64"
        cast: Any = {"bool": bool, "text": str, "float32": float, "float64": float}.get(kind, round)
        return ua.Variant(cast(raw), self.variant_type)

    @property
    def blank(self) -> Value:
        return "Skerry simulator" if self.point.type == "text" else 0.0


class OpcUaServer:
    """An OPC UA server for simulated devices.

    It stands for a PLC with the devices behind it, so a device that is silent shows as a bad status.
    """

    def __init__(self, endpoint: Endpoint, devices: Sequence[Device]) -> None:
        self.endpoint, self._devices = endpoint, devices
        self._server = Server()
        self._variables: dict[ua.NodeId, _Variable] = {}
        self._listening = self._started = False
        self._counting: asyncio.Task[None] | None = None

    async def start(self) -> None:
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it logs a traceback for every dropped client
        server = self._server
        await server.init()
        server.set_server_name("Skerry simulator")
        server.set_endpoint(f"opc.tcp://{self.endpoint}")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        for device in self._devices:
            await self._add(device)
        # asyncua's own hooks cannot refuse or ignore a write, so its write service is wrapped.
        service: Any = server.iserver.attribute_service
        self._write_as_usual, service.write = service.write, self._write
        server.subscribe_server_callback(CallbackType.PreRead, self._before_read)
        await self._publish()
        await server.start()
        assert server.bserver
        self.endpoint = replace(self.endpoint, port=server.bserver.port)
        self._listening = self._started = True
        self._counting = asyncio.create_task(self._count())

    async def stop(self) -> None:
        if self._counting:
            self._counting.cancel()
            await asyncio.gather(self._counting, return_exceptions=True)
        if self._started:
            self._started = False
            await self._server.stop()

    async def follow(self) -> None:
        await self._publish()
        down = all_restarting(device.comms_faults for device in self._devices)
        if self._server.bserver and down == self._listening:
            self._listening = not down
            await (self._server.bserver.stop() if down else self._server.bserver.start())

    async def _add(self, device: Device) -> None:
        index = await self._server.register_namespace("urn:skerry:simulator")
        folder = await self._server.nodes.objects.add_object(
            _named(device.name, index), ua.QualifiedName(device.name, index)
        )
        points: list[tuple[str, Point, bool]] = [(name, point, True) for name, point in device.profile.writes.items()]
        points += [(name, point, False) for name, point in device.profile.readings.items()]
        for name, point, writable in points:
            node_id, variable = await self._node_id(device, point), _Variable(device, name, point, writable)
            if known := self._variables.get(node_id):
                if known.device is not device:
                    mend = "Give each its own port, or put {prefix} in the profile's nodes."
                    raise InputError(f"{known.device.name} and {device.name} both have the node {point.node}. {mend}")
                continue  # a second view of one node
            node = await folder.add_variable(node_id, ua.QualifiedName(name, index), variable.variant(variable.blank))
            await node.set_writable(writable)
            self._variables[node_id] = variable

    async def _node_id(self, device: Device, point: Point) -> ua.NodeId:
        text, namespace = point.node or "", device.profile.namespace or "urn:skerry:plc"
        if text.startswith("nsu="):
            namespace, _, text = text.removeprefix("nsu=").partition(";")
        index = await self._server.register_namespace(namespace)
        if text.startswith("s="):  # not parsed, since a name may hold any character
            return _named(text[2:].replace("{prefix}", device.name), index)
        return ua.NodeId.from_string(f"ns={index};{text}")

    async def _count(self) -> None:
        """Subscribers must see life signs move even while nothing advances the bench."""
        signs = self._life_signs(self._variables)
        while signs:
            await asyncio.sleep(_LIFE_SIGN_S)
            await self._publish(signs)

    def _life_signs(self, node_ids: Iterable[ua.NodeId]) -> list[ua.NodeId]:
        return [key for key in node_ids if key in self._variables and self._variables[key].name == LIFE_SIGN]

    async def _publish(self, node_ids: Iterable[ua.NodeId] | None = None) -> None:
        now: Any = datetime.now(UTC)
        for node_id in self._variables if node_ids is None else node_ids:
            variable = self._variables[node_id]
            value: Value | codec.Words | None
            if variable.writable:
                value = variable.device.held[variable.name]
            elif variable.name == LIFE_SIGN:
                value = variable.device.life_sign()
            else:
                value = variable.device.values.get(variable.name, variable.blank or None)
            status = _refusal(variable.device) or (StatusCodes.BadNoData if value is None else StatusCodes.Good)
            if variable.shown != (value, status):
                variable.shown = (value, status)
                variant = variable.variant(variable.blank if value is None else value)
                data = ua.DataValue(variant, ua.StatusCode(ua.UInt32(status)), SourceTimestamp=now, ServerTimestamp=now)
                await self._server.write_attribute_value(node_id, data)

    async def _before_read(self, event: ServerItemCallback, _: object) -> None:
        if event.is_external:
            node_ids = [wanted.NodeId for wanted in event.request_params.NodesToRead]
            await self._be_late(node_ids)
            await self._publish(self._life_signs(node_ids))

    async def _be_late(self, node_ids: Iterable[ua.NodeId]) -> None:
        variables = (self._variables.get(node_id) for node_id in node_ids)
        if delay_s := max((variable.device.comms_faults.delay_s for variable in variables if variable), default=0):
            await asyncio.sleep(delay_s)

    async def _write(self, request: ua.WriteParameters, **caller: Any) -> list[ua.StatusCode]:
        if not any(write.NodeId in self._variables for write in request.NodesToWrite):
            usual: list[ua.StatusCode] = await self._write_as_usual(request, **caller)
            return usual
        results = [ua.StatusCode(self._take(write)) for write in request.NodesToWrite]
        await self._publish()
        await self._be_late(write.NodeId for write in request.NodesToWrite)
        return results

    def _take(self, write: ua.WriteValue) -> Any:
        variable, variant = self._variables.get(write.NodeId), write.Value.Value
        if variable is None or not variable.writable or write.AttributeId != AttributeIds.Value:
            return StatusCodes.BadNotWritable
        if refusal := _refusal(variable.device):
            return refusal
        if variant is None or variant.VariantType != variable.variant_type or variant.is_array:
            return StatusCodes.BadTypeMismatch
        try:
            variable.device.written({variable.name: codec.to_value(variable.point, variant.Value)})
        except codec.NoValue:
            return StatusCodes.BadOutOfRange
        return StatusCodes.Good


def _named(name: str, index: int) -> ua.NodeId:
    return ua.NodeId(ua.String(name), ua.Int16(index))


def _refusal(device: Device) -> Any:
    if device.comms_faults.silent or device.comms_faults.restarting:
        return StatusCodes.BadNoCommunication
    return StatusCodes.BadDeviceFailure if device.comms_faults.exception_code else None
