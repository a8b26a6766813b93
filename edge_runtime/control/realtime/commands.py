"""From each asset's dispatched power to the command for its device, with the reason."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from edge_runtime.config.assets import Load, Renewable
from edge_runtime.config.assets.base import Source
from edge_runtime.config.site import Site
from edge_runtime.control.clock import SiteClock
from edge_runtime.control.operator.overrides import Overrides
from edge_runtime.control.plant.asset_monitor import AssetMonitor
from edge_runtime.control.plant.engine_state import CARRYING
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.plant.trouble import Trouble
from edge_runtime.control.realtime import reasons
from edge_runtime.control.realtime.decision import Setpoint
from edge_runtime.control.realtime.kinds.base import AssetControl
from edge_runtime.control.realtime.merit_order import AssetTarget, Offer, clamp
from edge_runtime.control.realtime.power_management.hand_back import Left
from edge_runtime.control.realtime.power_management.line_up import RunRequest
from edge_runtime.control.realtime.reasons import kilowatts
from edge_runtime.dispatch.inputs import Authority
from gateways.device import RELEASE, Command

_COMMAND_CYCLES = 10  # a command outlives this many missed cycles, and at least _COMMAND_S
_COMMAND_S = 30.0
_PROOF = 2.5 * CARRYING  # of the rating: a set with no minimum load is given this, to show that it is on line


class CommandMaker:
    """Makes each asset's Setpoint."""

    def __init__(
        self,
        site: Site,
        clock: SiteClock,
        plant: IslandState,
        overrides: Overrides,
        controls: Mapping[str, AssetControl[Any]],
    ) -> None:
        self._life_s, self._clock = max(_COMMAND_CYCLES * site.settings.cycle_s, _COMMAND_S), clock
        self._plant, self._overrides, self._controls = plant, overrides, controls

    def steered(self, monitor: AssetMonitor, target: AssetTarget, offer: Offer, *, planned: bool) -> Setpoint:
        name, plant = monitor.name, self._plant
        if name in plant.slack and offer.running is not False:
            role = "forms the grid" if name == plant.former and len(plant.slack) == 1 else "shares the load"
            why = monitor.trouble_words or offer.note or "it takes no setpoint, and gives what the others leave"
            reason = f"{name} {role}: {why}"
        else:
            if isinstance(monitor.asset, Source) and not planned:
                offer.note = offer.note or "there is no plan, so the island follows its load"
            words, held = self._controls[name].explain(target, offer), target.held_kw is not None
            reason = reasons.explain(name, offer, words, override=self._override(name), held=held)
        return Setpoint(self._command(monitor, target, offer), reason)

    def capped(self, monitor: AssetMonitor, target: AssetTarget, limit_kw: float) -> Setpoint:
        """Off grid, a renewable keeps its limit through every trouble of its own, and through the controller's."""
        name, output_kw = monitor.name, monitor.power_kw
        if self._plant.bus.dead or monitor.trouble:
            why = monitor.trouble_words or "the bus is dead"
        elif output_kw is not None and output_kw < 0.97 * limit_kw:
            why = "the weather gives less than that"
        else:
            why = "nothing has use for more" if limit_kw < monitor.asset.power_range_kw[1] else "that is its rating"
        why = "it is out of service" if self._plant.withdrawn(name) else why
        kvar = self._reactive_kvar(monitor, target, min(limit_kw, output_kw or limit_kw), idle=self._plant.bus.dead)
        command = Command(expires_at=self._expiry_s(), power_kw=limit_kw, reactive_kvar=kvar, lasting=True)
        return Setpoint(command, f"{name} limited to {kilowatts(limit_kw)}: {self._override(name) or why}")

    def unsteered(self, monitor: AssetMonitor, target: AssetTarget | None) -> Setpoint:
        name, why = monitor.name, reasons.why_not_steered(monitor, target)
        if monitor.trouble is Trouble.NO_SOC and monitor.can.set_power and name not in self._plant.slack:
            return Setpoint(self.idle(monitor), f"{name} idle: {why}")
        return Setpoint(RELEASE, f"{name} not steered: {why}")

    def from_black(self, monitor: AssetMonitor, request: RunRequest | None, *, confirmed: bool) -> Setpoint:
        """On a dead bus. `confirmed` says that it has been so for too long to be a false reading."""
        name, asset, plant = monitor.name, monitor.asset, self._plant
        if request and request.run is not None:
            doing = "starting" if request.run else "off"
            why = self._override(name) or request.note or "the bus is dead"
            return Setpoint(Command(expires_at=self._expiry_s(), running=request.run), f"{name} {doing}: {why}")
        steered = monitor.authority is Authority.SETPOINT and not monitor.absent
        if steered and monitor.stores and (name not in plant.formers or plant.withdrawn(name)):
            return Setpoint(self.idle(monitor), f"{name} idle: the bus is dead")
        if steered and confirmed and plant.islanded and asset.TAKES_LIMIT and not isinstance(asset, Renewable):
            kept_kw = asset.critical_fraction * monitor.unshed_kw if isinstance(asset, Load) else 0.0
            command = Command(expires_at=self._expiry_s(), power_kw=-kept_kw)
            return Setpoint(command, f"{name} has no supply: it is taken on as far as the first set can carry it")
        if monitor.trouble:
            return self.unsteered(monitor, None)
        return Setpoint(
            RELEASE,
            f"{name} {'under its own control' if isinstance(asset, Source) else 'has no supply'}: the bus is dead",
        )

    def renewed(self, setpoint: Setpoint) -> Setpoint:
        command = setpoint.command
        return setpoint if command.release else Setpoint(replace(command, expires_at=self._expiry_s()), setpoint.reason)

    def idle(self, monitor: AssetMonitor) -> Command:
        return Command(
            expires_at=self._expiry_s(),
            power_kw=0.0,
            reactive_kvar=0.0 if monitor.can.set_reactive else None,
            store_kw=dict.fromkeys(monitor.stores, 0.0) if len(monitor.stores) > 1 else {},
        )

    def parting(self, left: Left, why: str) -> dict[str, Setpoint]:
        """The commands that are to outlast the controller."""
        lasting = Command(expires_at=self._expiry_s(), lasting=True)
        setpoints = {n: Setpoint(replace(lasting, running=True), f"{n} left running: {why}") for n in left.starting}
        drawing_kw = {name: -kw for name, kw in left.absorbing_kw.items()}
        for doing, powers_kw in (
            ("limited to", left.limits_kw),
            ("discharging at", left.bridging_kw),
            ("drawing", drawing_kw),
        ):
            for name, kw in powers_kw.items():
                setpoints[name] = Setpoint(replace(lasting, power_kw=kw), f"{name} left {doing} {kilowatts(kw)}: {why}")
        return setpoints

    def _override(self, name: str) -> str | None:
        override = self._overrides.active.get(name)
        return self._overrides.cite(override) if override else None

    def _command(self, monitor: AssetMonitor, target: AssetTarget, offer: Offer) -> Command:
        name, plant = monitor.name, self._plant
        running = offer.running if monitor.can.start_stop and not monitor.trouble else None
        if name in plant.slack or plant.authority(name) is Authority.START_STOP:
            return RELEASE if running is None else Command(expires_at=self._expiry_s(), running=running)
        if monitor.stores and monitor.stalled and plant.islanded and monitor.command:
            return replace(monitor.command, expires_at=self._expiry_s())
        power_kw = self._controls[name].command_kw(target, offer)
        if power_kw is None:
            return RELEASE
        if offer.running and monitor.running is False:
            # Off grid it closes at its least, so that it does not push the others into reverse power.
            wanted_kw = power_kw if plant.islanded else max(power_kw, target.power_kw)
            power_kw = clamp(wanted_kw, *(share * monitor.asset.power_range_kw[1] for share in (_PROOF, 1.0)))
        store_kw = {}
        if len(monitor.stores) > 1:
            store_kw = dict.fromkeys(monitor.stores, 0.0) | offer.store_kw
            store_kw["battery"] = power_kw - sum(offer.store_kw.values())
        fed_kw = offer.power_kw if monitor.asset.TAKES_LIMIT else power_kw
        return Command(
            expires_at=self._expiry_s(),
            power_kw=power_kw,
            reactive_kvar=self._reactive_kvar(monitor, target, fed_kw, idle=offer.running is False),
            running=running,
            store_kw=store_kw,
        )

    def _reactive_kvar(self, monitor: AssetMonitor, target: AssetTarget, fed_kw: float, *, idle: bool) -> float | None:
        asset = monitor.asset
        if not (isinstance(asset, Source) and asset.max_reactive_kvar and monitor.can.set_reactive):
            return None
        room_kvar = min(asset.max_reactive_kvar, math.sqrt(max((asset.rated_kva or math.inf) ** 2 - fed_kw**2, 0)))
        idle = idle or self._plant.withdrawn(monitor.name)
        return 0.0 if idle else clamp(target.plan.reactive_kvar[target.step], -room_kvar, room_kvar)

    def _expiry_s(self) -> float:
        return self._clock.now.monotonic_s + self._life_s
