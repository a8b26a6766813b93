"""The island as it is measured: its assets, its meters, and which unit forms the grid."""

import math
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

from msgspec import Struct

from edge_runtime.config.assets import Engine, FlexibleLoad, Storage
from edge_runtime.config.site import GRID, Site
from edge_runtime.config.windows import Span, Window
from edge_runtime.control.alarms import Causes, key_of
from edge_runtime.control.clock import Clock
from edge_runtime.control.effects import Effects
from edge_runtime.control.overrides import Overrides
from edge_runtime.control.saved import Saved, pack
from edge_runtime.control.watch import TROUBLE_WORDS, Watch
from edge_runtime.dispatch.inputs import Authority
from edge_runtime.series.horizon import Horizon
from gateways.device import Capabilities, Readings, WriteResult, flag, number
from skerry.errors import InputError

Snapshot = Mapping[str, Readings]

_MARK_S = 900.0  # how often the time is written down, to catch a clock that boots behind it
_NOTHING = Capabilities()


class Marks(Struct, kw_only=True):
    """What a restart must not forget."""

    time: datetime | None = None
    engines: dict[str, tuple[bool, datetime]] = {}  # whether it runs, and since when
    delivered: dict[str, tuple[datetime, float]] = {}  # a flexible load's window, and the kWh it has had in it

    @classmethod
    def restore(cls, saved: Saved) -> "Marks":
        return saved.read("marks", cls, cls())


class Plant:
    def __init__(self, site: Site, clock: Clock, overrides: Overrides, marks: Marks) -> None:
        self.watches = {name: Watch(name, a, site.devices.get(name), site.settings) for name, a in site.assets.items()}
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
        self._site, self._clock, self._overrides, self._marks = site, clock, overrides, marks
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
            for watch in self.watches.values():
                if watch.device == result.device:
                    watch.wrote(result)
        for watch in self.watches.values():
            device = watch.device or ""
            watch.read(now_s, snapshot.get(device, {}), capabilities.get(device, _NOTHING))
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
        watch = self.watches[name]
        steered_by_others = name == self.former and watch.device and not watch.trouble
        return Authority.SETPOINT if steered_by_others else watch.authority

    def check_hold(self, name: str, power_kw: float) -> None:
        watch = self.watches[name]
        if name == self.former:
            raise InputError(f"{name} forms the grid, so it takes no setpoint. Hold another asset instead.")
        if watch.authority is Authority.WATCH:
            why = TROUBLE_WORDS[watch.trouble] if watch.trouble else "it has no device that takes one"
            raise InputError(f"{name} cannot hold a setpoint: {why}.")
        if isinstance(watch.asset, Engine) and not power_kw and not watch.can.start_stop and watch.asset.min_kw:
            raise InputError(f"{name} cannot be stopped from here. Hold it at {watch.asset.min_kw:g} kW or more.")
        if isinstance(watch.asset, Engine) and watch.authority is Authority.START_STOP:
            base_kw = watch.asset.base_load_kw or watch.asset.max_kw
            if power_kw not in (0, base_kw):
                raise InputError(f"{name} can only be started and stopped. Hold it at 0 or {base_kw:g} kW.")

    def withdrawn(self, name: str) -> bool:
        """Out of service, by the operator's order or the island file's."""
        override = self._overrides.active.get(name)
        if override and override.kind == "out_of_service":
            return True
        return any(self.open_span(window) for window in self.watches[name].asset.out_of_service)

    def open_span(self, window: Window) -> Span | None:
        now = self._clock.now.site
        day, spans = self._spans.get(id(window), (None, []))
        if day is None or not day.start <= now < day.end:
            day = Horizon(now, 60, 24, self._site.cluster.zone)
            self._spans[id(window)] = day, (spans := window.spans(day))
        return next((span for span in spans if span[0] <= now < span[1]), None)

    def delivered(self, name: str) -> tuple[datetime, float] | None:
        return self._marks.delivered.get(name)

    def keep_marks(self, out: Effects) -> None:
        """Once a cycle, while the clock is trusted."""
        marks, now, now_s = self._marks, self._clock.now.site, self._clock.steady_s
        changed = False
        for name, watch in self.watches.items():
            if isinstance(watch.asset, FlexibleLoad):
                self._count_delivery(watch, watch.asset)
            elif isinstance(watch.asset, Engine) and watch.running is not None:
                was_running, since = marks.engines.get(name, (None, now))
                if watch.changed_s is None and was_running is not None:
                    # Found in another state after a restart, it may have changed a moment ago.
                    watch.changed_s = now_s - max((now - since).total_seconds(), 0) * (was_running == watch.running)
                if watch.changed_s is not None:
                    changed |= was_running != watch.running
                    marks.engines[name] = watch.running, now - timedelta(seconds=now_s - watch.changed_s)
        if changed or now_s - self._marked_s >= _MARK_S or (marks.time and marks.time > now):
            marks.time, self._marked_s = now, now_s
            out.saves["marks"] = pack(marks)

    def causes(self) -> Causes:
        causes, timeout_s = {}, self._site.settings.device_timeout_s
        for name, watch in self.watches.items():
            if watch.trouble and not watch.awaited and not self.withdrawn(name):
                causes[key_of(watch.trouble, name)] = f"{name} is planned around: {TROUBLE_WORDS[watch.trouble]}."
            if watch.write_fault and not watch.trouble and not self._overrides.shadow:
                causes[key_of("write", name)] = f"The last write to {name} was not taken ({watch.write_fault})."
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
        watch = self.watches[name]
        if isinstance(watch.asset, Engine):
            return watch.running is not False and not watch.absent
        return not watch.absent and not self.withdrawn(name)

    def _count_delivery(self, watch: Watch, load: FlexibleLoad) -> None:
        span = self.open_span(load.window)
        if span is None or watch.power_kw is None:
            return
        opened, kwh = self._marks.delivered.get(watch.name, (None, 0.0))
        within_s = min(self.elapsed_s, (self._clock.now.site - span[0]).total_seconds())
        kwh = (kwh if opened == span[0] else 0.0) + max(-watch.power_kw, 0) * within_s / 3600
        self._marks.delivered[watch.name] = span[0], kwh


def _forming_order(site: Site) -> list[str]:
    """Those named in the settings; then stores, then engines, marked `grid_forming`; failing all, the largest store."""
    able = {name: asset for name, asset in site.assets.items() if isinstance(asset, Engine | Storage)}
    ranked = sorted(able, key=lambda name: (isinstance(able[name], Engine), -able[name].max_kw))
    order = dict.fromkeys([*site.settings.grid_former, *(name for name in ranked if able[name].grid_forming)])
    return [name for name in order if name in able] or [name for name in ranked if isinstance(able[name], Storage)][:1]
