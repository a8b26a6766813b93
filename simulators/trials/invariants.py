"""What must hold in every trial, judged from the files, the plant and the agents' own results."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta

from edge_runtime.config.assets import Asset, Engine, Renewable, Storage
from edge_runtime.control.effects import Effects, Job
from edge_runtime.control.operator.status import LinkStatus
from edge_runtime.control.records import PlanRecord
from edge_runtime.control.runs.run import SolverJob
from edge_runtime.coordination.outcome import Agreed, Flow
from edge_runtime.dispatch.check import check_schedule
from edge_runtime.dispatch.schedule import AssetPlan, Schedule
from gateways.device import Command
from simulators.trials.faults import break_solver
from simulators.trials.host import ControllerHost
from simulators.trials.world import World

_NOISE = 1e-6
_SKEW = timedelta(seconds=60)


class Violation(Exception):
    def __init__(self, invariant: str, detail: str) -> None:
        super().__init__(f"{invariant}: {detail}")
        self.invariant = invariant


class SetpointLimits:
    """No setpoint leaves a device's limits, or drives a store out of its band."""

    def __init__(self, world: World, seen: Counter[str]) -> None:
        self._world, self._seen = world, seen
        for station in world.stations.values():
            station.on_effects.append(self._judge)

    def _judge(self, station: ControllerHost, effects: Effects) -> None:
        for device, command in effects.commands.items():
            if command.release:
                continue
            self._seen["setpoints"] += 1
            for fault in (*self._beyond(station.site.assets[device], command), *self._unsafe(station, device, command)):
                raise Violation("limits", f"{station.node}'s {device} {fault}: {command}")

    @staticmethod
    def _beyond(asset: Asset, command: Command) -> Iterator[str]:
        power_kw, reactive_kvar = command.power_kw, command.reactive_kvar or 0.0
        if power_kw is None:
            return
        if isinstance(asset, Engine):
            low_kw, high_kw = (0.0, 0.0) if command.running is False else (asset.min_kw, asset.rated_kw)
        elif isinstance(asset, Storage | Renewable):
            low_kw, high_kw = -asset.rated_kw * isinstance(asset, Storage), asset.rated_kw
        else:
            low_kw, high_kw = -math.inf, 0.0
        if not (math.isfinite(power_kw) and low_kw - _NOISE <= power_kw <= high_kw + _NOISE):
            yield f"is told a power outside {low_kw:g} to {high_kw:g} kW"
        if not abs(reactive_kvar) <= getattr(asset, "max_reactive_kvar", 0.0) + _NOISE:
            yield "is told too much reactive power"

    def _unsafe(self, station: ControllerHost, device: str, command: Command) -> Iterator[str]:
        asset, plant, node = station.site.assets[device], self._world.plant, station.node
        if not 0 < command.expires_at - station.now.monotonic_s <= 20 * max(station.site.settings.cycle_s, 3):
            yield "is given a command that has expired or never will"
        if not isinstance(asset, Storage) or command.power_kw is None:
            return
        # A reading that has just gone bad is bridged, so only what the controller could see is held against it.
        if device not in station.dead and device not in station.late_s and (device, "soc") not in station.unread:
            soc = float(plant.read(node, device)["soc"])
            after = soc + float(asset.battery.soc_change(command.power_kw, station.site.settings.cycle_s / 3600))
            if not min(soc, asset.min_soc) - _NOISE <= after <= max(soc, asset.max_soc) + _NOISE:
                yield f"is driven from {soc:.4f} to {after:.4f}, out of its band"


class FreeFormer:
    """Where every set takes a setpoint, the store that forms the grid is given none."""

    def __init__(self, world: World) -> None:
        self._world = world
        for station in world.stations.values():
            station.on_effects.append(self._judge)

    def _judge(self, station: ControllerHost, effects: Effects) -> None:
        for device, command in effects.commands.items():
            asset = station.site.assets[device]
            forms = isinstance(asset, Storage) and asset.grid_forming and self._heads_island(station)
            if forms and command.power_kw is not None and not self._is_overridden(station, device):
                raise Violation("limits", f"{station.node}'s {device} forms the grid, and is given a power: {command}")

    def _heads_island(self, station: ControllerHost) -> bool:
        if (parent := self._world.cluster.nodes[station.node].parent) is None:
            return self._world.cluster.grid is None
        seen = station.site.meters[parent] not in station.dead
        return seen and not self._world.plant.meter(station.node)["breaker_closed"]

    @staticmethod
    def _is_overridden(station: ControllerHost, device: str) -> bool:
        assert station.controller
        return any(override.asset == device for override in station.controller.status(station.now).overrides)


class SoundPlanner:
    """No run fails on an exception, but for the one that a trial injects. A daemon would log it, and carry on."""

    def __init__(self, world: World) -> None:
        for station in world.stations.values():
            station.on_effects.append(self._judge)

    def _judge(self, station: ControllerHost, effects: Effects) -> None:
        for event in effects.events:
            if re.search(r"(the planner failed|its inputs could not be made): (?!MemoryError)", event.text):
                raise Violation("planner", f"{station.node}: {event.text}")


class CheckedPlans:
    """Only a plan that its run's leader agreed, and that passes the check, is applied, and only in its own time."""

    def __init__(self, world: World, seen: Counter[str]) -> None:
        self._world, self._seen = world, seen
        self._unflagged_errors_s: set[float] = set()  # of clocks that nothing showed to be wrong
        self._cut_off: dict[str, bool] = {}  # by node: whether the open breaker is on a cable other than its own
        self._passed: dict[tuple[str, str], dict[str, AssetPlan]] = {}
        for station in world.stations.values():
            station.on_solved.append(self._note)
            station.on_effects.append(self._judge)

    def _note(self, job: Job) -> None:
        assert isinstance(job, SolverJob)
        agent_inputs = job.agent_inputs
        if isinstance(job.outcome, Agreed) and (agent_inputs.node, agent_inputs.run) not in self._passed:
            plan = job.outcome.plan
            if agent_inputs.inputs and (
                faults := check_schedule(agent_inputs.inputs, Schedule(plan.assets, plan.gave_way))
            ):
                raise Violation("plans", f"{agent_inputs.node} agreed run {agent_inputs.run}, in which {faults[0]}")
            self._passed[agent_inputs.node, agent_inputs.run] = plan.assets
            self._seen["runs agreed"] += agent_inputs.tie is not None

    def _judge(self, station: ControllerHost, effects: Effects) -> None:
        assert station.controller
        if station.synchronised is None:
            self._unflagged_errors_s.add(station.clock_error_s)
        islanded = bool(effects.commands) and self._may_be_islanded(station.node)
        if not any(command.power_kw or command.running is not None for command in effects.commands.values()):
            return
        record = station.controller.plan
        if record is None and islanded:
            return
        if record is None:
            raise Violation("plans", f"{station.node} steers with no plan: {effects.commands}")
        for fault in self._faults(station, record):
            raise Violation("plans", f"{station.node} applies run {record.run}, {fault}")

    def _may_be_islanded(self, node: str) -> bool:
        """No word of a far breaker's closing comes in the cycle that first reads it, nor while the broker is down."""
        plant = self._world.plant
        area = next(area for area in plant.areas() if node in area.nodes)
        if not area.tied:
            self._cut_off[node] = plant.cluster.nodes[node].parent in area.nodes
        elif not self._world.network.outages:
            return self._cut_off.pop(node, False)
        return node in self._cut_off

    def _faults(self, station: ControllerHost, record: PlanRecord) -> Iterator[str]:
        if self._passed.get((station.node, record.run)) != record.plan.assets:
            yield "which is not a plan that passed its check"
        if (record.leader, record.run) not in self._passed:
            yield "which its leader never agreed"
        if not record.steps.start <= station.now.site < record.steps.end:
            yield "which is not for this time"
        errors_s = (0.0, *self._unflagged_errors_s)
        vouched_for = any(abs(station.clock_error_s - error_s) <= _SKEW.total_seconds() for error_s in errors_s)
        if station.synchronised is False and not vouched_for:
            yield "although its clock is wrong, the system says so, and no neighbour's agrees with it"


class SwitchingRule:
    """The two ends of a live cable count on the same flow, but for the times that docs/operation.md allows."""

    def __init__(self, world: World, seen: Counter[str]) -> None:
        self._world, self._seen = world, seen
        settings = next(iter(world.stations.values())).site.settings
        self.switch_s = 2 * settings.peer_timeout_s + settings.run_timeout_s
        self._hold_s = 3600 * settings.hold_hours + 60 * world.cluster.step_minutes
        self._flows: dict[tuple[str, str], dict[str, Flow]] = {}  # by node and run, for each plan adopted
        self._since_s: dict[tuple[str, str], float] = {}
        self.longest_s: Counter[str] = Counter()
        world.on_cycle.append(self._judge)
        for station in world.stations.values():
            station.on_effects.append(self._compare_flows)

    def _judge(self) -> None:
        ends: dict[tuple[str, str], LinkStatus] = {}
        for station in self._world.stations.values():
            # A clock that is wrong, with nothing to say so, voids any promise about time.
            if station.controller and abs(station.now.site - self._world.now) <= _SKEW:
                status = station.controller.status(station.now)
                self._seen[f"cycles {status.rung}"] += 1
                ends |= {(link.node, link.peer): link for link in status.links if link.planned_kw is not None}
        for child, place in self._world.cluster.nodes.items():
            if place.parent:
                self._judge_cable(child, ends.get((place.parent, child)), ends.get((child, place.parent)))

    def _judge_cable(self, child: str, upper: LinkStatus | None, lower: LinkStatus | None) -> None:
        in_touch = upper and lower and upper.health == lower.health == "up"
        differ = upper and lower and upper.agreement != lower.agreement
        self._limit(child, "in touch, the ends differ", bool(in_touch and differ), self.switch_s)
        unshared = upper and upper.agreement and (child, upper.agreement) not in self._flows
        self._limit(child, "the parent counts on a verdict that was lost", bool(unshared), self.switch_s)
        for side, end in (("parent", upper), ("child", lower)):
            holding = end and end.health != "up" and end.agreement
            self._limit(child, f"out of touch, the {side} holds a flow", bool(holding), self._hold_s + self.switch_s)

    def _compare_flows(self, station: ControllerHost, effects: Effects) -> None:
        """Within one run, what leaves one end of a cable reaches the other, less its loss."""
        for record in effects.plans:
            self._flows[record.node, record.run] = record.plan.downstream
            parent = self._world.cluster.nodes[record.node].parent
            if parent is None or record.cables[parent].basis != "joint":
                continue
            if (parent, record.run) not in self._flows:
                raise Violation("mismatch", f"{record.node} has switched to run {record.run} before its parent")
            sent_kw = self._flows[parent, record.run][record.node].power_kw
            slack_kw = 0.02 * max(getattr(asset, "rated_kw", 0) for asset in station.site.assets.values())
            for there_kw, here_kw in zip(sent_kw, record.plan.upstream.power_kw, strict=True):
                if abs(there_kw - here_kw) > 0.05 * abs(there_kw) + slack_kw:
                    raise Violation("mismatch", f"{there_kw:g} kW is sent to {record.node}, which takes {here_kw:g}")

    def _limit(self, child: str, state: str, holds: bool, most_s: float) -> None:
        now_s = self._world.events.now_s
        parent = self._world.cluster.nodes[child].parent or child
        # Going back to an earlier flow takes a run, so the rule counts from when both planners work.
        if not holds or any(break_solver in self._world.host[node].on_job for node in (parent, child)):
            self._since_s.pop((child, state), None)
            return
        lasted_s = now_s - self._since_s.setdefault((child, state), now_s)
        self.longest_s[state] = max(self.longest_s[state], round(lasted_s))
        if lasted_s > most_s:
            raise Violation("mismatch", f"on the cable to {child}, {state} for more than {most_s:g} s")
