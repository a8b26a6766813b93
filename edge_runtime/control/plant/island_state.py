"""The measured state of an island: its assets, its meters, and which unit forms the grid."""

import math
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

from msgspec import Struct

from edge_runtime.config.assets import Engine, FlexibleLoad, Storage
from edge_runtime.config.site import GRID, Site
from edge_runtime.config.windows import Span, Window
from edge_runtime.control.clock import SiteClock
from edge_runtime.control.effects import Effects
from edge_runtime.control.operator.alarms import Causes, key_of
from edge_runtime.control.operator.overrides import Overrides
from edge_runtime.control.plant.asset_monitor import TROUBLE_WORDS, AssetMonitor
from edge_runtime.control.saved import Saved, pack
from edge_runtime.dispatch.inputs import Authority
from edge_runtime.series.horizon import Horizon
from gateways.device import Capabilities, Readings, WriteResult, flag, number
from skerry.errors import InputError

Snapshot = Mapping[str, Readings]

_MARK_S = 900.0  # how often the time is written down, to catch a clock that boots behind it
_NOTHING = Capabilities()


class RetainedState(Struct, kw_only=True):
    """What a restart must not forget."""

    time: datetime | None = None
    engines: dict[str, tuple[bool, datetime]] = {}  # whether it runs, and since when
    delivered: dict[str, tuple[datetime, float]] = {}  # a flexible load's window, and the kWh it has had in it

    @classmethod
    def restore(cls, saved: Saved) -> "RetainedState":
        return saved.read("marks", cls, cls())


class IslandState:
    """An island's asset monitors and cable meters, brought up to date once a cycle."""

    def __init__(self, site: Site, clock: SiteClock, overrides: Overrides, retained_state: RetainedState) -> None:
        self.monitors = {
            name: AssetMonitor(name, a, site.devices.get(name), site.settings) for name, a in site.assets.items()
        }
        self.snapshot: Snapshot = {}
        self.meters = dict(site.meters) | ({GRID: site.grid_meter} if site.grid_meter else {})
        self.flows_kw: dict[str, float] = {}  # by neighbour, toward the island
        self.breakers_open: dict[str, bool] = {}
        self.import_kw: float | None = None
        self.open_ties: set[str] = set()
        self.live_ties: list[str] = []
        self.heads_grid = False
        self.former: str | None = None
        self.formers = _forming_order(site)
        self.cycle_s = site.settings.cycle_s  # the site time for which a setpoint is likely to stand
        self.elapsed_s = 0.0  # since the cycle before
        self._site, self._clock, self._overrides, self._retained_state = site, clock, overrides, retained_state
        self._ties = [
            *site.neighbours(site.node),
            *[GRID] * bool(site.cluster.grid and site.node == site.cluster.network.root),
        ]
        self._read_s: float | None = None
        self._metered_s = dict.fromkeys(self.meters, 0.0)
        self._marked_s = -math.inf
        self._spans: dict[int, tuple[Horizon, list[Span]]] = {}

    @property
    def long_cycles(self) -> bool:
        """In a simulation with minutes between cycles, an engine that is told to start runs for most of one."""
        return self.cycle_s > 120

    def read(
        self, snapshot: Snapshot, capabilities: Mapping[str, Capabilities], results: Iterable[WriteResult]
    ) -> None:
        now_s, self.snapshot = self._clock.steady_s, snapshot
        self.elapsed_s, self._read_s = 0.0 if self._read_s is None else now_s - self._read_s, now_s
        if self.elapsed_s and self._clock.now.driven:
            self.cycle_s = self.elapsed_s
        for result in results:
            for monitor in self.monitors.values():
                if monitor.device == result.device:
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

    def place(self, open_ties: set[str], heads_grid: bool) -> None:
        """Take in what the neighbours know of the cables."""
        self.live_ties = live = [name for name in self._ties if name not in open_ties]
        metered = all(name in self.flows_kw for name in live)
        self.import_kw = sum((self.flows_kw[name] for name in live), 0.0) if metered else None
        self.open_ties, self.heads_grid = open_ties, heads_grid
        self.former = next(filter(self.is_forming, self.formers), None) if heads_grid else None

    def authority(self, name: str) -> Authority:
        """The unit that forms the grid needs no setpoint to follow a plan: it takes what the others leave."""
        monitor = self.monitors[name]
        steered_by_others = name == self.former and monitor.device and not monitor.trouble
        return Authority.SETPOINT if steered_by_others else monitor.authority

    def check_hold(self, name: str, power_kw: float) -> None:
        monitor = self.monitors[name]
        if name == self.former:
            raise InputError(f"{name} forms the grid, so it takes no setpoint. Hold another asset instead.")
        if monitor.authority is Authority.WATCH:
            why = TROUBLE_WORDS[monitor.trouble] if monitor.trouble else "it has no device that takes one"
            raise InputError(f"{name} cannot hold a setpoint: {why}.")
        if isinstance(monitor.asset, Engine) and not power_kw and not monitor.can.start_stop and monitor.asset.min_kw:
            raise InputError(f"{name} cannot be stopped from here. Hold it at {monitor.asset.min_kw:g} kW or more.")
        if isinstance(monitor.asset, Engine) and monitor.authority is Authority.START_STOP:
            base_kw = monitor.asset.base_load_kw or monitor.asset.max_kw
            if power_kw not in (0, base_kw):
                raise InputError(f"{name} can only be started and stopped. Hold it at 0 or {base_kw:g} kW.")

    def withdrawn(self, name: str) -> bool:
        """Out of service, by the operator's order or the island file's."""
        override = self._overrides.active.get(name)
        if override and override.kind == "out_of_service":
            return True
        return any(self.open_span(window) for window in self.monitors[name].asset.out_of_service)

    def open_span(self, window: Window) -> Span | None:
        now = self._clock.now.site
        day, spans = self._spans.get(id(window), (None, []))
        if day is None or not day.start <= now < day.end:
            day = Horizon(now, 60, 24, self._site.cluster.zone)
            self._spans[id(window)] = day, (spans := window.spans(day))
        return next((span for span in spans if span[0] <= now < span[1]), None)

    def delivered(self, name: str) -> tuple[datetime, float] | None:
        return self._retained_state.delivered.get(name)

    def keep_retained_state(self, out: Effects) -> None:
        """Once a cycle, while the clock is trusted."""
        retained_state, now, now_s = self._retained_state, self._clock.now.site, self._clock.steady_s
        changed = False
        for name, monitor in self.monitors.items():
            if isinstance(monitor.asset, FlexibleLoad):
                self._count_delivery(monitor, monitor.asset)
            elif isinstance(monitor.asset, Engine) and monitor.running is not None:
                was_running, since = retained_state.engines.get(name, (None, now))
                if monitor.changed_s is None and was_running is not None:
                    # Found in another state after a restart, it may have changed a moment ago.
                    monitor.changed_s = now_s - max((now - since).total_seconds(), 0) * (was_running == monitor.running)
                if monitor.changed_s is not None:
                    changed |= was_running != monitor.running
                    retained_state.engines[name] = monitor.running, now - timedelta(seconds=now_s - monitor.changed_s)
        if changed or now_s - self._marked_s >= _MARK_S or (retained_state.time and retained_state.time > now):
            retained_state.time, self._marked_s = now, now_s
            out.saves["marks"] = pack(retained_state)

    def causes(self) -> Causes:
        causes, timeout_s = {}, self._site.settings.device_timeout_s
        for name, monitor in self.monitors.items():
            if monitor.trouble and not monitor.awaited and not self.withdrawn(name):
                causes[key_of(monitor.trouble, name)] = f"{name} is planned around: {TROUBLE_WORDS[monitor.trouble]}."
            if monitor.write_fault and not monitor.trouble and not self._overrides.shadow:
                causes[key_of("write", name)] = f"The last write to {name} was not taken ({monitor.write_fault})."
        for name, device in self.meters.items():
            if self._clock.steady_s - self._metered_s[name] > timeout_s:
                causes[key_of("meter", device)] = (
                    f"{device}, on the cable to {name or 'the grid'}, gives no power reading."
                )
        if self.heads_grid and self.formers and self.former is None:
            causes["no_former"] = "No cable holds the frequency, and no unit that could is running."
        return causes

    def is_forming(self, name: str) -> bool:
        """A unit that has gone silent is taken to carry on."""
        monitor = self.monitors[name]
        if isinstance(monitor.asset, Engine):
            return monitor.running is not False and not monitor.absent
        return not monitor.absent and not self.withdrawn(name)

    def _count_delivery(self, monitor: AssetMonitor, load: FlexibleLoad) -> None:
        span = self.open_span(load.window)
        if span is None or monitor.power_kw is None:
            return
        opened, kwh = self._retained_state.delivered.get(monitor.name, (None, 0.0))
        within_s = min(self.elapsed_s, (self._clock.now.site - span[0]).total_seconds())
        kwh = (kwh if opened == span[0] else 0.0) + max(-monitor.power_kw, 0) * within_s / 3600
        self._retained_state.delivered[monitor.name] = span[0], kwh


def _forming_order(site: Site) -> list[str]:
    """Those named in the settings; then stores, then engines, marked `grid_forming`; failing all, the largest store."""
    able = {name: asset for name, asset in site.assets.items() if isinstance(asset, Engine | Storage)}
    ranked = sorted(able, key=lambda name: (isinstance(able[name], Engine), -able[name].max_kw))
    order = dict.fromkeys([*site.settings.grid_former, *(name for name in ranked if able[name].grid_forming)])
    return [name for name in order if name in able] or [name for name in ranked if isinstance(able[name], Storage)][:1]
