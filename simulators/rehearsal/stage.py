"""Set up a rehearsal, watch its daemons, and take it down in order."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import tomli_w

from edge_runtime.control.records import Rung
from edge_runtime.service.site.check import check_site
from edge_runtime.web.address import link_to
from edge_runtime.web.client import Client
from edge_runtime.web.overview import Overview
from edge_runtime.web.page.words import RUNGS
from simulators.demo.cluster import check_memory
from simulators.demo.processes import python_module
from simulators.devices.bench import Bench
from simulators.devices.order_log import tell_orders
from simulators.devices.scenario import Scenario
from simulators.rehearsal.brokers import local_configuration, local_url, mosquitto_program, read_brokers
from simulators.rehearsal.deployment import Deployment
from simulators.rehearsal.services import Service
from simulators.rehearsal.sites import StandIns, formers_of, left_out, rehearsed_site
from simulators.running import keep_time
from skerry.errors import InputError, SkerryError


@dataclass
class Rehearsal:
    tell: Callable[[str], None]
    orders: dict[str, dict[str, str]]  # that stand, by device
    services: dict[str, Service] = field(default_factory=dict)  # by island, or the broker's name
    site_files: dict[str, Path] = field(default_factory=dict)
    views: dict[str, Overview] = field(default_factory=dict)  # the latest of each daemon that answers

    async def look(self) -> None:
        """Ask each daemon how it is, and tell of what has changed. Raises if a process has ended unasked."""
        for service in self.services.values():
            service.check()
        for island, site_file in self.site_files.items():
            before = self.views.pop(island, None)
            if self.services[island].is_wanted:
                try:
                    client = Client(site_file)
                    view, _ = await asyncio.to_thread(client.status)
                except SkerryError:  # it is starting
                    continue
                if not before:
                    self.tell(f"{island}: its page is {link_to(client.address, client.token())}")
                self._tell_changes(island, before, view)
                self.views[island] = view

    def _tell_changes(self, island: str, before: Overview | None, view: Overview) -> None:
        standing, alarms = ({alarm.key: alarm for alarm in one.alarms} if one else {} for one in (before, view))
        for key in alarms.keys() - standing.keys():
            self.tell(f"{island}: alarm {key}: {alarms[key].message}")
        for key in standing.keys() - alarms.keys():
            self.tell(f"{island}: alarm {key} has cleared")
        if not before or (before.summary, before.rung) != (view.summary, view.rung):
            self.tell(f"{island}: {view.summary} ({RUNGS[view.rung][0].lower()})")

    def shortfalls(self) -> list[str]:
        """What keeps the rehearsal from having passed."""
        return [f"{island} {lack}" for island in self.site_files if (lack := self._lack(island))]

    def _lack(self, island: str) -> str | None:
        if not (view := self.views.get(island)):
            return "does not answer"
        if view.rung is not Rung.AGREED:
            return f"has no agreed plan: {view.rung_reason}"
        if silent := [name for name, device in view.devices.items() if not device.up]:
            return f"cannot read {', '.join(silent)}"
        if critical := [alarm.message for alarm in view.alarms if alarm.severity == "critical"]:
            return f"has a critical alarm: {critical[0]}"
        steers = not view.shadow and any(asset.setpoint_kw is not None for asset in view.assets.values())
        actions = {one for device, held in self.orders.items() if device.startswith(f"{island}/") for one in held}
        return "has written to no device" if steers and actions <= {"release"} else None


@asynccontextmanager
async def rehearsing(
    deployment: Deployment, scenario: Scenario, home: Path, tell: Callable[[str], None], *, write: bool
) -> AsyncIterator[Rehearsal]:
    """Only `home` is written to. The daemons stop first, and hand their devices back while those still answer."""
    check_memory(len(deployment.sites))
    brokers, stand_ins = read_brokers(deployment.brokers), StandIns(deployment)
    urls = {island: local_url(site, brokers) for island, site in deployment.sites.items()}
    now = datetime.now(UTC).replace(microsecond=0)
    bench = Bench(deployment.folder, now, stand_ins.within(scenario), formers=formers_of(deployment))
    bench.on_fault = tell
    rehearsal = Rehearsal(tell, tell_orders(bench, tell))
    for name, broker in brokers.items():
        file = home / f"{name}.conf"
        file.write_text(local_configuration(broker, brokers), encoding="utf-8")
        while name in deployment.sites:
            name += "_"
        rehearsal.services[name] = Service(f"The {name}", home / f"{name}.log", mosquitto_program(), "-c", str(file))
    for note in stand_ins.notes:
        tell(note)
    async with AsyncExitStack() as stack:
        stack.push_async_callback(_stop, *rehearsal.services.values())
        await stack.enter_async_context(bench)
        for island, site in deployment.sites.items():
            settings = rehearsed_site(site, stand_ins.settings(island, bench), urls[island], write)
            path = rehearsal.site_files[island] = home / "controllers" / island / "site.toml"
            path.parent.mkdir(parents=True)
            path.write_text(tomli_w.dumps(settings), encoding="utf-8")
            _check(path, site.path, tell)
            if tables := ", ".join(left_out(site, settings)):
                tell(f"{island} is rehearsed without {tables}.")
            command = python_module("skerry", "run", str(path))
            rehearsal.services[island] = Service(f"The daemon of {island}", path.with_name("daemon.log"), *command)
        stack.push_async_callback(_cancel, asyncio.create_task(keep_time(bench, 1.0)))
        stack.push_async_callback(_stop, *(rehearsal.services[island] for island in deployment.sites))
        for service in rehearsal.services.values():
            await service.launch()
        yield rehearsal


def _check(path: Path, real: Path, tell: Callable[[str], None]) -> None:
    """A fault is the real file's, and is to be mended there."""
    try:
        lines = check_site(path)
    except InputError as error:
        raise InputError(str(error).replace(str(path), str(real))) from None
    for line in lines:
        if line.startswith("Warning"):
            tell(f"{path.parent.name}: {line}")


async def _stop(*services: Service) -> None:
    await asyncio.gather(*(service.stop() for service in services))


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task
