"""The measured state of an island: its assets, its meters, and which unit forms the grid."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from edge_runtime.config.assets import DumpLoad, Engine, Load, Renewable, Storage
from edge_runtime.config.site import GRID, Site
from edge_runtime.config.windows import Span, Window
from edge_runtime.control.clock import SiteClock
from edge_runtime.control.operator.alarms import Causes, key_of
from edge_runtime.control.operator.overrides import Overrides
from edge_runtime.control.plant.asset_monitor import AssetMonitor
from edge_runtime.control.plant.busbar import Busbar, Witness
from edge_runtime.control.plant.engine_state import CARRYING
from edge_runtime.control.plant.trouble import Trouble
from edge_runtime.dispatch.inputs import Authority
from edge_runtime.series.horizon import Horizon
from gateways.device import Capabilities, Readings, WriteResult, flag, number
from skerry.errors import InputError

Snapshot = Mapping[str, Readings]
_UNSEEN = 0.1  # of an asset's rating: more than a meter's error

_NOTHING = Capabilities()


class Position(NamedTuple):
    """An island's place in the network as it is switched just now."""

    open_ties: frozenset[str] = frozenset()
    heads_grid: bool = False
    islanded: bool = False
    led_from_above: bool | None = None  # a unit on the parent's side holds the frequency; None if it does not say
    dead_nearby: bool = False  # across a closed cable
    formers_nearby: bool = False  # likewise: a unit that can form the grid is on line, or can be started


class IslandState:
    """An island's asset monitors and cable meters, brought up to date once a cycle."""

    def __init__(self, site: Site, clock: SiteClock, overrides: Overrides) -> None:
        self.monitors = {
            name: AssetMonitor(name, a, site.devices.get(name), site.settings) for name, a in site.assets.items()
        }
        self.engines = {name: asset for name, asset in site.assets.items() if isinstance(asset, Engine)}
        self.bus = Busbar(site.cluster.network.frequency_hz)
        self.snapshot: Snapshot = {}
        self.meters = dict(site.meters) | ({GRID: site.grid_meter} if site.grid_meter else {})
        self.flows_kw: dict[str, float] = {}  # by neighbour, toward the island
        self.breakers_open: dict[str, bool] = {}
        self.import_kw: float | None = None
        self.open_ties: set[str] = set()
        self.live_ties: list[str] = []
        self.heads_grid = False  # nothing above this island could hold the frequency
        self.islanded = False  # no grid holds it
        self.dead_here = False  # by this island's own readings
        self.former: str | None = None  # the unit that holds the frequency for the whole area
        self.slack: list[str] = []  # that, and any that share the load with it because they take no setpoint
        self.formers = self._marked = _forming_order(site)
        self._presumed = _largest_store(site)
        self.cycle_s = site.settings.cycle_s  # the site time for which a setpoint is likely to stand
        self.elapsed_s = 0.0  # since the cycle before
        self._site, self._clock, self._overrides = site, clock, overrides
        self._ties = [
            *site.neighbours(site.node),
            *[GRID] * bool(site.cluster.grid and site.node == site.cluster.network.root),
        ]
        self._by_device = {d: [m for m in self.monitors.values() if m.device == d] for d in site.devices.values()}
        self._read_s: float | None = None
        self._metered_s = dict.fromkeys(self.meters, 0.0)
        self._was_live = self._restores = False
        self._spans: dict[int, tuple[Horizon, list[Span]]] = {}

    def read(
        self, snapshot: Snapshot, capabilities: Mapping[str, Capabilities], results: Iterable[WriteResult]
    ) -> None:
        now_s, self.snapshot = self._clock.steady_s, snapshot
        self.elapsed_s, self._read_s = 0.0 if self._read_s is None else now_s - self._read_s, now_s
        if self.elapsed_s and self._clock.now.driven:
            self.cycle_s = self.elapsed_s
        for result in results:
            for monitor in self._by_device.get(result.device, ()):
                monitor.wrote(result)
        for monitor in self.monitors.values():
            device = monitor.device or ""
            monitor.read(now_s, snapshot.get(device, {}), capabilities.get(device, _NOTHING))
        self.flows_kw, self.breakers_open = {}, {}
        for name, device in self.meters.items():
            readings = snapshot.get(device, {})
            if (closed := flag(readings, "breaker_closed")) is not None:
                self.breakers_open[name] = not closed
                if "power_kw" not in readings:  # only a breaker's contact
                    self._metered_s[name] = now_s
            if (power_kw := number(readings, "power_kw")) is not None and math.isfinite(power_kw):
                self.flows_kw[name], self._metered_s[name] = power_kw, now_s
        self.bus.read(self._witnesses(), self.elapsed_s)
        carried = any(abs(self.monitors[name].power_kw or 0.0) > 1.0 for name in self.slack)
        for name, monitor in self.monitors.items():
            may_idle = name in self.slack and not carried and self.bus.state == "live"
            monitor.judge(self.bus, in_droop=self.islanded and name in self.formers, may_idle=may_idle)
            if monitor.sequence and monitor.absent and self.withdrawn(name):
                monitor.try_again_after(0.0)

    def place(self, position: Position) -> None:
        """Take in what the neighbours know of the cables and of the frequency."""
        self.live_ties = live = [name for name in self._ties if name not in position.open_ties]
        metered = all(name in self.flows_kw for name in live)
        self.import_kw = sum((self.flows_kw[name] for name in live), 0.0) if metered else None
        was_islanded, self.islanded = self.islanded, position.islanded
        self.open_ties, self.heads_grid = set(position.open_ties), position.heads_grid
        # A store that is not marked may only follow the grid, so it is presumed to form it where nothing else could.
        self.formers = self._marked or (self._presumed if position.heads_grid and not position.formers_nearby else [])
        self._judge_bus(position, was_islanded)
        forming = [name for name in self.formers if self.is_forming(name)] if self.islanded else []
        # An island that has started from black keeps the frequency for as long as its parent says nothing.
        self._restores = position.led_from_above is None and (self.bus.dead or (self._restores and bool(forming)))
        leads = position.heads_grid or position.led_from_above is False or self._restores
        unsteered = [name for name in forming if self._takes_no_setpoint(name)]
        self.former = min(forming, key=lambda name: self._rank(name, unsteered), default=None) if leads else None
        self.slack = [
            name
            for name in forming
            if name == self.former or (name in unsteered and self.monitors[name].device and not self._unloads(name))
        ]

    @property
    def balancing(self) -> list[str]:
        """The units whose power answers a change of load at once."""
        return [*self.slack, *(name for name in self.engines if self._unloads(name) and name not in self.slack)]

    @property
    def unloading_kw(self) -> float:
        """What the sets that have been told to stop still carry."""
        return sum(max(self.monitors[name].power_kw or 0.0, 0.0) for name in self.engines if self._unloads(name))

    @property
    def all_read(self) -> bool:
        return all(monitor.power_kw is not None for monitor in self.monitors.values())

    @property
    def readable(self) -> bool:
        """Whether any device answered in this cycle, if there is one."""
        monitors = [monitor for monitor in self.monitors.values() if monitor.device]
        return not monitors or any(monitor.fresh for monitor in monitors)

    def relief_unseen(self, direction: int) -> bool:
        """Whether a quick asset has yet to show that it gives more, at 1, or less, at -1, as it was told.

        Until it does, the frequency may be as late as its power.
        """
        kinds = Storage | DumpLoad if direction > 0 else Storage | DumpLoad | Renewable
        for name, monitor in self.monitors.items():
            told_kw = monitor.command.power_kw if monitor.command else None
            if told_kw is None or monitor.power_kw is None or monitor.trouble or name in self.slack:
                continue
            least_kw, most_kw = monitor.asset.power_range_kw
            quick = isinstance(monitor.asset, kinds) and (monitor.answers_at_once or not monitor.stores)
            if quick and direction * (told_kw - monitor.power_kw) > _UNSEEN * max(most_kw, -least_kw):
                return True
        return False

    def is_forming(self, name: str) -> bool:
        """A unit that has gone silent is taken to carry on."""
        monitor = self.monitors[name]
        if name not in self.formers or monitor.absent:
            return False
        return monitor.running is not False if monitor.sequence else not monitor.halted and not self.withdrawn(name)

    def shares_load(self, name: str) -> bool:
        """Whether an engine takes its part of the load by rating, and not by a setpoint."""
        if not self.islanded or name not in self.engines or name not in self.formers:
            return False
        return self.monitors[name].device is not None and self._takes_no_setpoint(name)

    def authority(self, name: str) -> Authority:
        """The unit that forms the grid needs no setpoint to follow a plan: it takes what the others leave."""
        monitor = self.monitors[name]
        if name != self.former:
            return monitor.authority
        steered_by_others = monitor.device and not monitor.trouble and not self.shares_load(name)
        return Authority.SETPOINT if steered_by_others else monitor.authority

    def check_hold(self, name: str, power_kw: float) -> None:
        monitor = self.monitors[name]
        if name == self.former:
            raise InputError(f"{name} forms the grid, so it takes no setpoint. Hold another asset instead.")
        if monitor.authority is Authority.WATCH:
            why = monitor.trouble_words or "it has no device that takes one"
            raise InputError(f"{name} cannot hold a setpoint: {why}.")
        if isinstance(monitor.asset, Engine) and not power_kw and not monitor.can.start_stop and monitor.asset.min_kw:
            raise InputError(f"{name} cannot be stopped from here. Hold it at {monitor.asset.min_kw:g} kW or more.")
        if power_kw and self.shares_load(name):
            raise InputError(f"{name} shares the load by its rating, so it takes no setpoint. It can be held at 0 kW.")
        if isinstance(monitor.asset, Engine) and monitor.authority is Authority.START_STOP:
            base_kw = monitor.asset.base_load_kw or monitor.asset.max_kw
            if power_kw not in (0, base_kw):
                raise InputError(f"{name} can only be started and stopped. Hold it at 0 or {base_kw:g} kW.")

    def withdrawn(self, name: str) -> bool:
        """Out of service, by the operator's order or the island file's."""
        if (active := self._overrides.active) and name in active and active[name].kind == "out_of_service":
            return True
        windows = self.monitors[name].asset.out_of_service
        return bool(windows) and any(map(self.open_span, windows))

    def open_span(self, window: Window) -> Span | None:
        now = self._clock.now.site
        day, spans = self._spans.get(id(window), (None, []))
        if day is None or not day.start <= now < day.end:
            day = Horizon(now, 60, 24, self._site.cluster.zone)
            self._spans[id(window)] = day, (spans := window.spans(day))
        return next((span for span in spans if span[0] <= now < span[1]), None)

    def causes(self) -> Causes:
        causes, timeout_s = {}, self._site.settings.device_timeout_s
        for name, monitor in self.monitors.items():
            if monitor.trouble and not monitor.awaited and not self.withdrawn(name):
                causes[key_of(monitor.trouble, name)] = f"{name} is planned around: {monitor.trouble_words}."
            elif self.islanded and name in self.formers and monitor.halted and not monitor.absent:
                causes[key_of("tripped", name)] = f"{name} is not counted on to hold the frequency: it has stopped."
            elif name in self.slack and monitor.power_kw is None and "power_kw" in self._readings(monitor):
                causes[key_of("silent", name)] = f"{name} holds the frequency, and gives no power reading."
            if monitor.write_fault and not monitor.trouble and not self._overrides.shadow:
                causes[key_of("write", name)] = f"The last write to {name} was not taken ({monitor.write_fault})."
        for name, device in self.meters.items():
            if self._clock.steady_s - self._metered_s[name] > timeout_s:
                causes[key_of("meter", device)] = (
                    f"{device}, on the cable to {name or 'the grid'}, gives no power reading."
                )
        monitors = [monitor for monitor in self.monitors.values() if monitor.device]
        if monitors and all(monitor.unreadable and not monitor.awaited for monitor in monitors):
            causes["unreadable"] = "No device of this island can be read, so nothing is known of its supply."
        return causes

    def _readings(self, monitor: AssetMonitor) -> Readings:
        return self.snapshot.get(monitor.device or "", {})

    def _witnesses(self) -> Iterator[Witness]:
        for name, monitor in self.monitors.items():
            readings, asset = self._readings(monitor), monitor.asset
            # A set that is off line shows its own terminals.
            if monitor.device is None or (monitor.sequence and not self._may_be_on_line(monitor)):
                continue
            if isinstance(asset, Load):
                yield Witness(monitor.device, readings, 1.2, on_bus=True)
            elif name in self.slack:
                yield Witness(monitor.device, readings, 1.0, on_bus=True)
            else:
                follows = self.islanded and not self.live_ties and isinstance(asset, Renewable)
                yield Witness(monitor.device, readings, 0.5, on_bus=False, follows=follows)
        for name, device in self.meters.items():
            if not self.breakers_open.get(name, name in self.open_ties):
                yield Witness(device, self.snapshot.get(device, {}), 1.2, on_bus=True)

    @staticmethod
    def _may_be_on_line(monitor: AssetMonitor) -> bool:
        carrying = (monitor.power_kw or 0.0) > CARRYING * monitor.asset.power_range_kw[1]
        return bool(monitor.values.get("breaker_closed", monitor.running or carrying))

    def _judge_bus(self, position: Position, was_islanded: bool) -> None:
        if self.islanded and not self.live_ties and self.formers and not any(map(self.is_forming, self.formers)):
            self.dead_here = self.bus.state != "live"
        elif not position.dead_nearby or self.bus.frequency_hz is not None:
            self.dead_here = self.bus.frequency_hz == 0
        if self.dead_here or position.dead_nearby:
            self.bus.infer_dead()
        if self.bus.dead and not self.bus.disputed and self._was_live and was_islanded:
            for name in self.formers:
                monitor = self.monitors[name]
                # One that shows a fault of its own says by itself when it is back.
                if monitor.stores and monitor.device and self.is_forming(name):
                    monitor.lost_the_bus()
        self._was_live = self.bus.state == "live" or (self._was_live and self.bus.disputed)

    def _takes_no_setpoint(self, name: str) -> bool:
        monitor = self.monitors[name]
        if name in self.engines and not monitor.can.set_power:
            return not self.engines[name].base_load_kw
        return not monitor.can.set_power or monitor.trouble in (Trouble.MANUAL, Trouble.NOT_FOLLOWING)

    def _unloads(self, name: str) -> bool:
        sequence = self.monitors[name].sequence
        return bool(sequence and sequence.unloading)

    def _rank(self, name: str, unsteered: list[str]) -> tuple[bool, ...]:
        """Sets that take no setpoint hold the frequency whatever we do, so a store beside them is given one."""
        monitor = self.monitors[name]
        named, shares = name in self._site.settings.grid_former, name in unsteered and monitor.device is not None
        return self._unloads(name), monitor.trouble is Trouble.SILENT, not named, not shares


def _forming_order(site: Site) -> list[str]:
    """Those named in the settings; then stores, then engines, marked `grid_forming`."""
    able = {name: asset for name, asset in site.assets.items() if isinstance(asset, Engine | Storage)}
    ranked = sorted(able, key=lambda name: (isinstance(able[name], Engine), -able[name].max_kw))
    order = dict.fromkeys([*site.settings.grid_former, *(name for name in ranked if able[name].grid_forming)])
    return [name for name in order if name in able]


def _largest_store(site: Site) -> list[str]:
    stores = {name: asset for name, asset in site.assets.items() if isinstance(asset, Storage)}
    ratings_kw = {name: a.max_kw for name, a in stores.items() if a.ANSWERS_AT_ONCE and not a.battery.has_min_power}
    return sorted(ratings_kw, key=ratings_kw.__getitem__, reverse=True)[:1]
