"""The daemon's own controllers as an operator: perfect devices, perfect links, and solvers that take no time."""

import dataclasses
import math
from collections import deque
from datetime import timedelta

from msgspec.structs import replace

from edge_runtime.config.control import ControlSettings
from edge_runtime.config.files import ClusterFile, ClusterFolder
from edge_runtime.control.clock import Now
from edge_runtime.control.controller import Controller
from edge_runtime.control.effects import Effects
from edge_runtime.control.inline import work_off
from edge_runtime.control.peers import topics
from edge_runtime.control.records import PlanRecord
from edge_runtime.control.runs.timetable import Timetable
from edge_runtime.study.backtest.period import PRICES_PUBLISHED_AT, Period
from gateways.device import RELEASE, Command, Reading, Readings
from simulators.plant import Plant
from simulators.plant.conditions import Key
from simulators.plant.plant import default_formers
from simulators.trials.host import full_capabilities
from simulators.trials.world import sites_of

# Timers and drift want a cycle even when all is quiet: soon after a step begins, and less often as it ages.
_FIRST_LEAP_S, _LONGEST_LEAP_S = 300, 900
_HEARTBEAT_S = 3600.0  # no link fails here, and a change of stance is sent at once


class Controllers:
    """Skerry's controllers for a whole cluster, driven in one process.

    Without `foresight` they get no series: only the history from before the first day, and the plant's readings.
    """

    def __init__(self, period: Period, settings: ControlSettings, *, foresight: bool = False) -> None:
        self.plans = self.failed_plans = 0
        self.failure = ""  # the first
        self._period, self._foresight, self._cluster = period, foresight, period.truth.cluster
        self._step_s, self._lead_s = 60 * self._cluster.step_minutes, Timetable(self._cluster, settings).lead.seconds
        self._cycle_due_s = 0
        self._now = Now(period.horizon.start, 0.0, driven=True)
        self._published = self._edition()
        settings = replace(settings, write=True, heartbeat_s=_HEARTBEAT_S, peer_timeout_s=4 * _HEARTBEAT_S)
        blind = ClusterFolder(
            period.published(self._now.site), {n: period.blind_island(n) for n in period.truth.islands}
        )
        formers = default_formers(period.truth)
        self._controllers = {}
        for number, site in enumerate(sites_of(period.truth if foresight else blind, settings)):
            named = (formers[site.node],) if site.node in formers else ()
            site = dataclasses.replace(site, settings=replace(settings, grid_former=named))
            history = period.history(site.node)
            self._controllers[site.node] = Controller(site, self._now, boot=f"boot{number}", intervals=history)
        self._hosts = {node: one for one in self._controllers.values() for node in one.site.nodes}
        self._capabilities = {
            node: {name: full_capabilities(asset) for name, asset in one.site.assets.items()}
            for node, one in self._controllers.items()
        }
        self._told: dict[Key, Command] = {}

    def act(self, plant: Plant, now_s: int) -> int:
        """A scheduled plan is made ahead of its step, as in the daemon, so it has not seen that step's values."""
        self._now = Now(self._period.horizon.start + timedelta(seconds=now_s), now_s, driven=True)
        if not self._foresight and self._published != self._edition():
            self._published = self._edition()
            self._publish(self._period.published(self._now.site))
        before = self.plans
        if now_s < self._cycle_due_s:
            self._carry_out(plant, [(one, one.tick(self._now)) for one in self._controllers.values()])
        else:
            self._cycle(plant, now_s)
        if self.plans > before:
            self._cycle(plant, now_s)  # a daemon would follow the new plan within a second
        planning_s = ((now_s + self._lead_s) // self._step_s + 1) * self._step_s - self._lead_s
        return min(self._cycle_due_s, planning_s)

    def plan(self, node: str) -> PlanRecord | None:
        """The plan in force on an island."""
        return self._controllers[node].plan

    def _edition(self) -> tuple[int, bool]:
        local = self._now.site.astimezone(self._cluster.zone)
        return local.toordinal(), local.time() >= PRICES_PUBLISHED_AT

    def _publish(self, public: ClusterFile) -> None:
        for controller in self._controllers.values():
            controller.refresh(public, controller.site.island)

    def _cycle(self, plant: Plant, now_s: int) -> None:
        """The next is due when a controller wants it, or at the step's edge, where the load and the weather change."""
        snapshots = {node: self._read(plant, node) for node in self._controllers}
        effects = [
            (one, one.cycle(self._now, snapshots[node], self._capabilities[node]))
            for node, one in self._controllers.items()
        ]
        self._carry_out(plant, effects)
        longest_s = min(max(now_s % self._step_s, _FIRST_LEAP_S), _LONGEST_LEAP_S)
        leap_s = min(longest_s, plant.limits_hold_s() + 1, *(one.quiet_for_s for one in self._controllers.values()))
        self._cycle_due_s = min(now_s + max(math.floor(leap_s), 1), (now_s // self._step_s + 1) * self._step_s)

    def _read(self, plant: Plant, node: str) -> dict[str, Readings]:
        site, now_s = self._controllers[node].site, self._now.monotonic_s
        found = {name: plant.read(node, name) for name in site.assets}
        found |= {device: plant.meter(node, toward) for toward, device in site.meters.items()}
        if site.grid_meter:
            found[site.grid_meter] = plant.meter(node)
        return {device: {key: Reading(v, now_s) for key, v in values.items()} for device, values in found.items()}

    def _carry_out(self, plant: Plant, first: list[tuple[Controller, Effects]]) -> None:
        """Solves, writes and delivers until every controller is quiet."""
        queue = deque(first)
        commands: dict[Key, Command] = {}
        while queue:
            controller, effects = queue.popleft()
            work_off(controller, self._now, effects)
            self._count(effects)
            commands |= {(controller.site.node, name): command for name, command in effects.commands.items()}
            for topic, payload in effects.publications:
                between = topics.parse(self._cluster.name, topic)
                if isinstance(between, topics.Between):
                    recipient = self._hosts[between.recipient]
                    queue.append((recipient, recipient.receive(self._now, topic, payload)))
        for key, command in commands.items():
            # As in the gateway, a setpoint that is no longer given is released.
            if command.power_kw is None and self._told.get(key, RELEASE).power_kw is not None:
                plant.command(*key, RELEASE)
            self._told[key] = command
            plant.command(*key, command)

    def _count(self, effects: Effects) -> None:
        self.plans += sum(record.node == record.leader for record in effects.plans)
        for event in effects.events:
            if event.kind == "run" and " failed: " in event.text:
                self.failed_plans += 1
                self.failure = (
                    self.failure or f"{event.time.astimezone(self._cluster.zone):%Y-%m-%d %H:%M} {event.text}"
                )
