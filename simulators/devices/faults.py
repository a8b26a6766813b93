"""Bring a scenario's faults on and off as the plant's time passes. Faults that overlap add up."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from edge_runtime.config.assets import Engine, Load, Pv
from edge_runtime.config.assets.base import Source
from simulators.devices import scenario as kinds
from simulators.devices.device import CommsFaults, Device
from simulators.devices.layout import find_device
from simulators.plant import Defects, Plant
from simulators.plant.conditions import Key
from skerry.errors import InputError, suggest
from skerry.schema import KeyFault

_NEVER = datetime.max.replace(tzinfo=UTC)
_NEEDS: dict[str, tuple[type, str]] = {
    "load_step": (Load, "a load step needs a load"),
    "no_start": (Engine, "only an engine has a start to fail"),
    "late_start": (Engine, "only an engine has a start to delay"),
    "derating": (Source, "only a source has a rating to lose. Use load_step"),
}


@dataclass(frozen=True, eq=False)
class _Timed:
    fault: kinds.AnyFault
    begins: datetime
    ends: datetime
    subject: str
    device: Device | None = None
    assets: tuple[Key, ...] = ()
    line: str | None = None  # the node below it


class Timeline:
    """A scenario's faults, placed in the plant's time. `devices` are those that are served, by their full names."""

    def __init__(self, scenario: kinds.Scenario, plant: Plant, devices: Mapping[str, Device]) -> None:
        self._plant, self._devices = plant, devices
        self._faults: list[_Timed] = []
        self._active: list[_Timed] = []
        for number, fault in enumerate(scenario.faults, 1):
            try:
                self._faults.append(self._timed(fault))
            except KeyFault as error:
                raise InputError(f"{scenario.path}: faults[{number}].{error}") from None

    def next_change(self) -> datetime:
        moments = (moment for timed in self._faults for moment in (timed.begins, timed.ends))
        return min((moment for moment in moments if moment > self._plant.now), default=_NEVER)

    def apply(self) -> list[str]:
        """Returns a line for each fault that began or ended."""
        before, now = self._active, self._plant.now
        self._active = [timed for timed in self._faults if timed.begins <= now < timed.ends]
        news = []
        for timed in self._faults:
            if (timed in self._active) != (timed in before):
                self._update(timed)
                change = "begins" if timed in self._active else "ends"
                news.append(f"{timed.subject}: {timed.fault.kind.replace('_', ' ')} {change}")
        return news

    def _update(self, changed: _Timed) -> None:
        if changed.line:
            self._plant.open_line(changed.line, any(timed.line == changed.line for timed in self._active))
        for key in changed.assets:
            self._disturb(key, [timed.fault for timed in self._active if key in timed.assets])
        if changed.device:
            comms_faults = CommsFaults()
            for timed in self._active:
                comms_faults = _with(comms_faults, timed.fault) if timed.device is changed.device else comms_faults
            changed.device.suffer(comms_faults)

    def _disturb(self, key: Key, faults: list[kinds.AnyFault]) -> None:
        factor, add_kw = 1.0, 0.0
        for fault in faults:
            factor *= fault.factor if isinstance(fault, kinds.Cloud | kinds.LoadStep) else 1.0
            add_kw += fault.add_kw if isinstance(fault, kinds.LoadStep) else 0.0
        self._plant.disturb(*key, factor, add_kw)
        struck = {fault.kind for fault in faults}
        late_s = sum(fault.delay_s for fault in faults if isinstance(fault, kinds.LateStart))
        defects = Defects(
            tripped="trip" in struck,
            shut_down="shutdown" in struck,
            manual="manual" in struck,
            derating=math.prod(fault.factor for fault in faults if isinstance(fault, kinds.Derating)),
            late_start_s=math.inf if "no_start" in struck else late_s,
        )
        self._plant.impair(*key, defects)

    def _timed(self, fault: kinds.AnyFault) -> _Timed:
        start, zone = self._plant.now, self._plant.cluster.zone
        begins = fault.begins(start, zone)
        ends = begins + timedelta(seconds=fault.for_s) if fault.for_s else _NEVER
        if ends <= start:
            shown = f"{start.astimezone(zone):%Y-%m-%d %H:%M}"
            raise KeyFault("at", f"is {fault.at}, so the fault is over before the start, {shown}. Move it.")
        if isinstance(fault, kinds.CableTrip):
            return _Timed(fault, begins, ends, " to ".join(fault.between), line=self._line(*fault.between))
        if isinstance(fault, kinds.Cloud):
            return _Timed(fault, begins, ends, fault.island or "every island", assets=self._pv(fault.island))
        if isinstance(fault, kinds.AssetFault):
            node, name = key = self._asset(fault)
            return _Timed(fault, begins, ends, f"{node}/{name}", assets=(key,))
        name = find_device("device", fault.device, self._devices)
        return _Timed(fault, begins, ends, name, device=self._devices[name])

    def _asset(self, fault: kinds.AssetFault) -> Key:
        islands = self._plant.folder.islands
        keys = {f"{node}/{name}": (node, name) for node, file in islands.items() for name in file.island.assets}
        node, name = keys[find_device("device", fault.device, keys)]
        asset = islands[node].island.assets[name]
        needed, why = _NEEDS.get(fault.kind, (object, ""))
        if not isinstance(asset, needed):
            raise KeyFault("device", f'is "{fault.device}", a {asset.kind}, but {why}.')
        return node, name

    def _pv(self, island: str | None) -> tuple[Key, ...]:
        islands = self._plant.folder.islands
        if island is not None and island not in islands:
            raise KeyFault("island", f'is "{island}", which is not an island here. {suggest(island, islands)}')
        found = tuple(
            (node, name)
            for node, file in islands.items()
            for name, asset in file.island.assets.items()
            if isinstance(asset, Pv) and island in (None, node)
        )
        if not found:
            raise KeyFault("kind", f"is cloud, but {island or 'the cluster'} has no PV. Remove the fault.")
        return found

    def _line(self, one: str, other: str) -> str:
        cluster = self._plant.cluster
        above = {name: node.parent or "grid" for name, node in cluster.nodes.items() if node.parent or cluster.grid}
        for node, parent in above.items():
            if {node, parent} == {one, other}:
                return node
        hint = suggest(f"{one} to {other}", [f"{parent} to {node}" for node, parent in above.items()])
        raise KeyFault("between", f"names {one} and {other}, but no cable joins them. {hint}")


def _with(comms_faults: CommsFaults, fault: kinds.AnyFault) -> CommsFaults:
    match fault:
        case kinds.Silence():
            return replace(comms_faults, silent=True)
        case kinds.Restart():
            return replace(comms_faults, restarting=True)
        case kinds.LateReplies():
            return replace(comms_faults, delay_s=comms_faults.delay_s + fault.delay_s)
        case kinds.LateReadings():
            return replace(comms_faults, age_s=comms_faults.age_s + fault.delay_s)
        case kinds.Exceptions():
            return replace(comms_faults, exception_code=fault.code)
        case kinds.FrozenValues():
            return replace(comms_faults, frozen=True)
        case kinds.IgnoredWrites():
            return replace(comms_faults, ignores_writes=True, shows_ignored=fault.read_back == "new")
    return comms_faults
