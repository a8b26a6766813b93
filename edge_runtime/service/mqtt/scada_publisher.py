"""What the daemon tells the site's SCADA: its state and alarms and, where asked for, its readings and its plan."""

from collections.abc import Callable
from typing import Any

import msgspec

from edge_runtime.config.site import Site
from edge_runtime.config.site_file import split_listen
from edge_runtime.control.clock import Now
from edge_runtime.control.controller import Controller
from edge_runtime.control.operator.status import Status
from edge_runtime.control.peers.topics import Report, report_topic
from edge_runtime.control.records import PlanRecord, Rung
from edge_runtime.service.mqtt.client import MqttClient
from edge_runtime.service.site.setup import Setup, modbus_slots
from gateways.scada import northbound
from gateways.scada.map_server import MapServer
from skerry.errors import SkerryError

_RUNG_NUMBERS = {Rung.AGREED: 0, Rung.HELD: 1, Rung.ALONE: 2, Rung.SAFE: 3}
_PLANNED = ("power_kw", "reactive_kvar", "soc", "running")


def _json(**fields: Any) -> bytes:
    return msgspec.json.encode({"format": northbound.FORMAT, **fields})


def last_will(site: Site) -> tuple[str, bytes]:
    return report_topic(site.cluster.name, site.node, "status"), _json(state="lost")


class ScadaPublisher:
    """Publishes the daemon's state over MQTT and the northbound Modbus map.

    Status, alarms and the plan are retained, and sent only when they change: an island's link may be metered.
    """

    def __init__(self, setup: Setup, link: MqttClient | None) -> None:
        self.fault: str | None = None
        self._setup, self._link, self._wanted = setup, link, setup.file.northbound
        self._sent: dict[Report, object] = {}
        self._alarm_changes = 0
        self._readings_due_s = 0.0
        self._server: MapServer | None = None

    async def listen(self) -> None:
        """A port that is taken is no reason not to control: `fault` says so, and this can be called again."""
        if self._wanted.modbus_listen is None or self._server:
            return
        try:
            server = MapServer(modbus_slots(self._setup.file, self._setup.site))
            await server.start(*split_listen(self._wanted.modbus_listen))
        except SkerryError as error:
            self.fault = str(error)
        else:
            self._server, self.fault = server, None

    async def stop(self) -> None:
        self.fault = None
        if self._server:
            await self._server.stop()

    def alarms_changed(self) -> None:
        self._alarm_changes += 1

    def repeat_all(self) -> None:
        """The broker may have restarted, and forgotten."""
        self._sent.clear()

    def say_stopped(self) -> None:
        self._retain("status", "stopped", lambda: _json(state="stopped"))

    def update(self, now: Now, controller: Controller) -> None:
        plan, rung = controller.plan, controller.rung
        run = plan.run if plan else None
        self._retain("status", (rung, run), lambda: _json(state="running", rung=rung, plan=run))
        self._retain("alarms", self._alarm_changes, lambda: _json(alarms=controller.status(now).alarms))
        if self._wanted.mqtt:
            self._retain("plan", run, lambda: self._plan_payload(plan))
        readings_due = self._wanted.mqtt and now.monotonic_s >= self._readings_due_s
        if not (readings_due or self._server):
            return
        picture = self._picture(now, controller.status(now))
        if self._server:
            self._server.update(picture)
        if readings_due and self._link:
            self._readings_due_s = now.monotonic_s + self._wanted.mqtt_every_s - self._setup.file.control.cycle_s / 2
            self._link.publish(self._topic("readings"), northbound.mqtt_payload(picture))

    def _topic(self, report: Report) -> str:
        return report_topic(self._setup.site.cluster.name, self._setup.site.node, report)

    def _retain(self, report: Report, version: object, payload: Callable[[], bytes]) -> None:
        is_news = report not in self._sent or self._sent[report] != version
        link = self._link
        if is_news and link and link.connected and link.publish(self._topic(report), payload(), retain=True):
            self._sent[report] = version

    def _plan_payload(self, record: PlanRecord | None) -> bytes:
        site = self._setup.site
        if record is None:  # so that the one before does not seem to hold still
            return northbound.plan_payload(site.node, [], [], [], {})
        assets = {
            name: {key: values for key in _PLANNED if (values := getattr(asset, key)) is not None}
            for name, asset in record.plan.assets.items()
        }
        starts = record.steps.horizon(site.cluster.zone).starts
        return northbound.plan_payload(site.node, starts, record.plan.price, record.plan.import_kw, assets)

    def _picture(self, now: Now, status: Status) -> northbound.Picture:
        site, planned = self._setup.site, {}
        for name, asset in status.assets.items():
            plan = status.plan.plan.assets.get(name) if status.plan else None
            series = {key: getattr(plan, key, None) for key in _PLANNED}
            step = {key: values[status.step] for key, values in series.items() if values and status.step is not None}
            planned[site.devices.get(name, name)] = step | {"setpoint_kw": asset.setpoint_kw}
        return northbound.Picture(
            node=site.node,
            time=now.site.astimezone(site.cluster.zone),
            now_s=now.monotonic_s,
            rung=status.rung,
            rung_number=_RUNG_NUMBERS[status.rung],
            shadow=status.shadow,
            alarms=[alarm.key for alarm in status.alarms],
            price=status.price,
            planned_import_kw=status.planned_import_kw,
            measured_import_kw=status.measured_import_kw,
            readings=self._setup.gateway.snapshot(),
            planned=planned,
        )
