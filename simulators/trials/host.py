"""One controller's computer: its clock, its disk, its one solver thread, and its wires to the plant."""

import math
from collections import deque
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from random import Random

from edge_runtime.config.assets import Asset, Engine, Renewable, Storage
from edge_runtime.config.site import Site
from edge_runtime.control.clock import Now
from edge_runtime.control.controller import Controller
from edge_runtime.control.effects import Effects, Job
from edge_runtime.control.operator.orders import Order, OutOfService, Shadow
from gateways.device import RELEASE, Capabilities, Command, Quality, Reading, Readings
from simulators.plant import Plant, Values
from simulators.trials.broker import SimulatedBroker
from simulators.trials.event_queue import EventQueue


def full_capabilities(asset: Asset) -> Capabilities:
    if isinstance(asset, Engine | Storage):
        return Capabilities(set_power=True, set_reactive=True, start_stop=isinstance(asset, Engine))
    return Capabilities(limit_power=True, set_reactive=isinstance(asset, Renewable))


class ControllerHost:
    """The simulated computer that runs one controller."""

    def __init__(
        self, site: Site, start: datetime, events: EventQueue, network: SimulatedBroker, plant: Plant, random: Random
    ) -> None:
        self.site, self.node = site, site.node
        self.controller: Controller | None = None
        self.disk = Effects()  # all that it was asked to keep, of which `saves` and `intervals` are read at a start
        self.disk_full = False
        self.clock_error_s = 0.0
        self.synchronised: bool | None = True
        self.solve_s = 0.005
        self.capabilities = {device: full_capabilities(site.assets[name]) for name, device in site.devices.items()}
        self.dead: set[str] = set()  # devices that do not answer
        self.deaf: set[str] = set()  # devices that acknowledge writes and ignore them
        self.unread: set[tuple[str, str]] = set()  # device, and a reading that it flags as bad
        self.unwired: set[tuple[str, str]] = set()  # device, and a reading that it does not have
        self.late_s: dict[str, float] = {}  # by device: the age of what it shows
        self.on_effects: list[Callable[[ControllerHost, Effects], None]] = []
        self.on_job: list[Callable[[Job], None]] = []  # before it runs
        self.on_solved: list[Callable[[Job], None]] = []
        self._start, self._events, self._network, self._plant, self._random = start, events, network, plant, random
        self._assets = {device: name for name, device in site.devices.items()}
        self._told: dict[str, Command] = {}
        self._samples: deque[tuple[float, dict[str, Values]]] = deque()
        self._ordered_until_s: dict[str | None, float] = {}  # an asset out of service; None is shadow mode
        self._booted_s = self._free_s = 0.0
        self._wake_s = math.inf

    @property
    def now(self) -> Now:
        now_s = self._events.now_s
        return Now(
            self._start + timedelta(seconds=now_s + self.clock_error_s), now_s - self._booted_s, self.synchronised
        )

    @property
    def steers(self) -> bool:
        """Whether its controller runs, and has not been ordered into shadow mode."""
        return self.controller is not None and self._events.now_s >= self._ordered_until_s.get(None, 0.0)

    def is_withdrawn(self, asset: str) -> bool:
        return self._events.now_s < self._ordered_until_s.get(asset, 0.0)

    def is_told_to_run(self, device: str) -> bool:
        return bool(self._told.get(device, RELEASE).running)

    def boot(self) -> None:
        self._booted_s, self._free_s, self._wake_s = self._events.now_s, 0.0, math.inf
        boot = f"{self._random.getrandbits(32):08x}"
        self.controller = Controller(
            self.site, self.now, boot=boot, saved=self.disk.saves, intervals=self.disk.intervals
        )

    def crash(self) -> None:
        self.controller = None

    def stop(self) -> None:
        self._call(lambda controller: controller.stop(self.now))
        self.controller = None

    def read(self) -> dict[str, Readings]:
        plant, now_s = self._plant, self.now.monotonic_s
        found = {device: plant.read(self.node, name) for device, name in self._assets.items()}
        found |= {device: plant.meter(self.node, toward) for toward, device in self.site.meters.items()}
        found |= {self.site.grid_meter: plant.meter(self.node)} if self.site.grid_meter else {}
        if self.late_s:
            found = self._delayed(found)
        return {
            device: {
                name: Reading(None, 0.0, Quality.STALE)
                if device in self.dead or (device, name) in self.unread
                else Reading(value, now_s)
                for name, value in values.items()
                if (device, name) not in self.unwired
            }
            for device, values in found.items()
        }

    def cycle(self, snapshot: dict[str, Readings]) -> None:
        self._call(lambda controller: controller.cycle(self.now, snapshot, self.capabilities))

    def receive(self, topic: str, payload: bytes, retained: bool = False) -> None:
        self._call(lambda controller: controller.receive(self.now, topic, payload, retained))

    def order(self, order: Order) -> None:
        self._call(lambda controller: controller.order(self.now, order))
        if self.controller and isinstance(order, OutOfService | Shadow):
            self._ordered_until_s[getattr(order, "asset", None)] = self._events.now_s + 60 * order.minutes

    def connected(self) -> None:
        self._call(lambda controller: controller.connected(self.now))

    def _delayed(self, found: dict[str, Values]) -> dict[str, Values]:
        """Nothing marks a late reading: a slow gateway stamps it when it passes it on."""
        samples, now_s = self._samples, self._events.now_s
        samples.append((now_s, found))
        while len(samples) > 1 and samples[1][0] <= now_s - max(self.late_s.values()):
            samples.popleft()
        return found | {
            device: next((past for at_s, past in reversed(samples) if at_s <= now_s - late_s), samples[0][1])[device]
            for device, late_s in self.late_s.items()
            if device in found
        }

    def _call(self, event: Callable[[Controller], Effects]) -> None:
        if (controller := self.controller) is None:
            return
        effects = event(controller)
        for listener in self.on_effects:
            listener(self, effects)
        if not self.disk_full:
            self.disk.saves |= effects.saves
            self.disk.intervals += effects.intervals
        for device, command in effects.commands.items():
            self._write(device, command)
        for publication in effects.publications:
            self._network.send(publication)
        for job in effects.jobs:
            self._free_s = max(self._free_s, self._events.now_s) + self.solve_s * (0.5 + self._random.random())
            self._events.at(self._free_s, partial(self._solve, controller, job))
        # A little late, as any timer is: rounding must not wake it just before its time.
        if (wake_s := self._booted_s + controller.wake_s + 1e-6) < self._wake_s:
            self._wake_s = wake_s
            self._events.at(wake_s, partial(self._wake, wake_s))

    def _write(self, device: str, command: Command) -> None:
        self._network.trace.update(repr((self.node, device, command)).encode())
        if device in self.dead or device in self.deaf:
            return
        name, before = self._assets[device], self._told.get(device)
        if before and before.power_kw is not None and command.power_kw is None:
            self._plant.command(self.node, name, RELEASE)  # as the gateway does
        self._told[device] = command
        self._plant.command(self.node, name, command)

    def _solve(self, controller: Controller, job: Job) -> None:
        if controller is self.controller:
            for listener in self.on_job:
                listener(job)
            job.run()
            for listener in self.on_solved:
                listener(job)
            self._call(lambda _: controller.finished(self.now, job))

    def _wake(self, wake_s: float) -> None:
        if wake_s == self._wake_s:
            self._wake_s = math.inf
            self._call(lambda controller: controller.tick(self.now))
