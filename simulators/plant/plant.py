"""The plant: every island's assets and the cables between them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import assert_never

from edge_runtime.config.assets import Asset, Battery, DumpLoad, Engine, FlexibleLoad, Load, Renewable, Storage
from edge_runtime.config.files import ClusterFolder
from gateways.device import Command
from simulators.plant.conditions import load_day
from simulators.plant.engines import EngineUnit
from simulators.plant.loads import DumpUnit, FlexibleUnit, LoadUnit
from simulators.plant.network import Flows, SynchronousArea
from simulators.plant.protection import Finding, Incident
from simulators.plant.renewables import RenewableUnit
from simulators.plant.stores import StorageUnit
from simulators.plant.unit import Defects, Totals, Unit, Values

_INSTANT_S = 1e-3  # closer than this to a step's edge is on it
_EDGE_S = 300.0


def default_formers(folder: ClusterFolder) -> dict[str, str]:
    """Off grid, the root's largest battery, unless a store there is marked `grid_forming`: engines may all stop."""
    root = folder.cluster.network.root
    assets = {} if folder.cluster.grid else folder.islands[root].island.assets
    if any(isinstance(asset, Storage) and asset.grid_forming for asset in assets.values()):
        return {}
    ratings_kw = {name: asset.max_kw for name, asset in assets.items() if isinstance(asset, Battery)}
    return {root: max(ratings_kw, key=ratings_kw.__getitem__)} if ratings_kw else {}


class Plant:
    """The simulated assets and cables of a cluster.

    Time moves only in `advance`. The files' series are what really happens.

    `formers` names, by node, the first choice to form the grid; after it come the assets marked `grid_forming`.
    A command that is not repeated lapses after `revert_s`, but for a renewable's lasting limit, as in the
    PLC templates.

    A series of means jumps at a step's edge, where the real quantity took minutes. So with `soft_edges` the relays are
    blocked for a while after a jump, and the forming units carry the difference. Any fault ends that at once.
    """

    def __init__(
        self,
        folder: ClusterFolder,
        start: datetime,
        *,
        formers: Mapping[str, str] | None = None,
        revert_s: float | None = 60.0,
        soft_edges: bool = True,
    ) -> None:
        self.folder, self.cluster = folder, folder.cluster
        self.grid = Totals()  # fed is what the cluster bought
        self.peaks_kw: dict[str, float] = {}  # by month: the highest mean import of a step. The grid's cost has them
        self._step_kwh = 0.0
        self.incidents: list[Incident] = []
        self._edge_s = min(_EDGE_S, self.cluster.step_minutes * 20) if soft_edges else 0.0
        self._blocked_s = 0.0  # how much longer the relays are
        self._revert_s = revert_s or math.inf
        self._units = {
            node: {name: _unit(asset, self.cluster.step_minutes / 60) for name, asset in file.island.assets.items()}
            for node, file in folder.islands.items()
        }
        self._all_units = [unit for units in self._units.values() for unit in units.values()]
        self._flexible = [unit for unit in self._all_units if isinstance(unit, FlexibleUnit)]
        self._formers = self._forming_order(default_formers(folder) if formers is None else formers)
        for node, units in self._units.items():
            for name, unit in units.items():
                unit.name, unit.can_form = f"{node}/{name}", unit in self._formers
        self._open_lines: set[str] = set()
        self._parts = self._split()
        self._counters: dict[tuple[str, str | None], Totals] = {
            (name, toward): Totals() for name, node in self.cluster.nodes.items() for toward in (None, *node.children)
        }
        self._day = load_day(folder, start.astimezone(self.cluster.zone).date(), None)
        self._into_day_s = (start.astimezone(UTC) - self._day.horizon.start).total_seconds()
        self._step, self._next_window_s = -1, math.inf
        self._instant: Flows | None = None
        self._follow_world()
        self._live = set(self._at_this_instant().voltage_pu)  # nodes; a plant that begins dark has had no blackout

    @property
    def now(self) -> datetime:
        return self._day.horizon.start + timedelta(seconds=self._into_day_s)

    def command(self, node: str, asset: str, command: Command) -> None:
        """Fields left at None stay as they were, as on a device. `expires_at` is the gateway's affair."""
        unit = self._changed(node, asset)
        if not unit.defects.manual:
            unit.revert_in_s = math.inf if command.lasting and isinstance(unit, RenewableUnit) else self._revert_s
            unit.obey(command)

    def impair(self, node: str, asset: str, defects: Defects) -> None:
        """These replace the asset's defects. An engine that has dropped out stands still until it is told to start."""
        self._blocked_s *= defects == self._units[node][asset].defects
        self._changed(node, asset).suffer(defects)

    def trip(self, node: str, asset: str, tripped: bool = True) -> None:
        self.impair(node, asset, replace(self._units[node][asset].defects, tripped=tripped))

    def disturb(self, node: str, asset: str, factor: float = 1.0, add_kw: float = 0.0) -> None:
        """A load's demand or a renewable's available power departs from its series until the next call."""
        unit = self._changed(node, asset)
        self._blocked_s *= (unit.factor, unit.add_kw) == (factor, add_kw)
        unit.factor, unit.add_kw = factor, add_kw

    def open_line(self, node: str, is_open: bool = True) -> None:
        """The cable above `node`. The root's is the tie to the grid."""
        (self._open_lines.add if is_open else self._open_lines.discard)(self.cluster.nodes[node].name)
        self._parts, self._instant, self._blocked_s = self._split(), None, 0.0

    def advance(self, seconds: float) -> None:
        """Any length will do: it is cut wherever a series, a timer or a relay changes something."""
        step_s = self.cluster.step_minutes * 60
        while seconds > 1e-9:
            to_edge_s = min((self._step + 1) * step_s, self._next_window_s) - self._into_day_s
            seconds -= self._run(min(seconds, to_edge_s))
            self._follow_world()

    def read(self, node: str, asset: str) -> Values:
        """What the asset's own instruments show at this instant. A set's are on its own side of its breaker."""
        flows, unit = self._at_this_instant(), self._units[node][asset]
        voltage_pu, frequency_pu = flows.voltage_pu.get(node, 0.0), flows.frequency_pu.get(node, 0.0)
        if isinstance(unit, EngineUnit) and not unit.connected:
            voltage_pu = frequency_pu = float(unit.sequence.at_speed)
        power_kva = complex(unit.power_kw, unit.reactive_kvar)
        return self._electrical(node, voltage_pu, frequency_pu, power_kva, unit.totals) | unit.read()

    def limits_hold_s(self) -> float:
        """How long until a store's limits narrow. A real controller would read that at once, so no leap may pass it."""
        self._at_this_instant()
        stores = (unit for unit in self._all_units if isinstance(unit, StorageUnit))
        return min((store.limits_hold_s() for store in stores), default=math.inf)

    def areas(self) -> list[SynchronousArea]:
        """The true state at this instant, for a judge. No controller may look at it."""
        self._at_this_instant()
        return self._parts

    def unit(self, node: str, asset: str) -> Unit:
        """The same, of one asset."""
        self._at_this_instant()
        return self._units[node][asset]

    def meter(self, node: str, toward: str | None = None) -> Values:
        """At `node`, on the cable to a neighbour; by default to its parent or the grid. Import is positive."""
        flows = self._at_this_instant()
        child = None if toward == self.cluster.nodes[node].parent else toward
        power_kva = self._imported_kva(flows, node, child)
        voltage_pu, frequency_pu = flows.voltage_pu.get(node, 0.0), flows.frequency_pu.get(node, 0.0)
        values = self._electrical(node, voltage_pu, frequency_pu, power_kva, self._counters[node, child])
        return values | {"breaker_closed": (child or node) not in self._open_lines}

    def totals(self, node: str, asset: str) -> Totals:
        """The running accounts themselves: copy them to keep a moment's figures."""
        return self._units[node][asset].totals

    def _changed(self, node: str, asset: str) -> Unit:
        self._instant = None
        return self._units[node][asset]

    def _forming_order(self, named: Mapping[str, str]) -> list[Unit]:
        ranked = [
            ((self.cluster.nodes[node].depth, named.get(node) != name, isinstance(asset, Engine), -asset.max_kw), unit)
            for node, units in self._units.items()
            for name, unit in units.items()
            if isinstance(asset := self.folder.islands[node].island.assets[name], Engine | Storage)
            and (asset.grid_forming or named.get(node) == name)
        ]
        return [unit for _, unit in sorted(ranked, key=lambda pair: pair[0])]

    def _split(self) -> list[SynchronousArea]:
        tops = [name for name, node in self.cluster.nodes.items() if node.parent is None or name in self._open_lines]
        return [
            SynchronousArea(self.cluster, top, frozenset(self._open_lines), self._units, self._formers) for top in tops
        ]

    def _balance(self, seconds: float) -> Flows:
        whole = Flows()
        for part in self._parts:
            flows = part.balance(seconds, relays_blocked=self._blocked_s > 0)
            whole.frequency_pu.update(flows.frequency_pu)
            whole.voltage_pu.update(flows.voltage_pu)
            whole.leaving.update(flows.leaving)
            whole.arriving.update(flows.arriving)
            if not part.tied:
                whole.arriving.pop(part.top, None)
        return whole

    def _at_this_instant(self) -> Flows:
        if self._instant is None:
            self._instant = self._balance(0.0)
        return self._instant

    def _run(self, most_s: float) -> float:
        """Runs until something changes, and returns how long that was."""
        seconds, flows = self._steady_stretch(most_s)
        self._instant, hours = None, seconds / 3600
        for part in self._parts:
            if part.dark_because and not self._live.isdisjoint(part.nodes):
                self._record(part, [("blackout", part.dark_because)])
        self._live = set(flows.voltage_pu)
        self._into_day_s += seconds
        self._blocked_s = self._blocked_s - seconds if self._blocked_s - seconds > 1e-6 else 0.0
        for part in self._parts:
            self._record(part, part.commit(seconds))
        for (node, child), counter in self._counters.items():
            counter.count(self._imported_kva(flows, node, child).real, hours)
        bought_kw = self._imported_kva(flows, self.cluster.network.root, None).real
        self.grid.count(bought_kw, hours)
        self.grid.cost += (
            (self._day.buy_price if bought_kw > 0 else self._day.sell_price)[self._step] * bought_kw * hours
        )
        self._step_kwh += bought_kw * hours
        return seconds

    def _bill_peak(self) -> None:
        """At the end of a step."""
        mean_kw, self._step_kwh = self._step_kwh / self._day.horizon.step_hours, 0.0
        if self.cluster.grid and mean_kw > 0:
            month = f"{self._day.horizon.start.astimezone(self.cluster.zone):%Y-%m}"
            rise_kw = max(mean_kw - self.peaks_kw.get(month, 0.0), 0.0)
            self.peaks_kw[month] = self.peaks_kw.get(month, 0.0) + rise_kw
            self.grid.cost += rise_kw * self.cluster.grid.peak_price_per_kw_month

    def _steady_stretch(self, seconds: float) -> tuple[float, Flows]:
        """When a store is empty or a relay acts depends on the balance, and a ramp's mean on the length."""
        seconds = max(min([seconds, *(unit.steady_for_s() for unit in self._all_units)]), min(seconds, 1e-6))
        while True:
            flows = self._balance(seconds)
            steady_s = min(part.steady_for_s() for part in self._parts)
            if self._blocked_s and any(part.loading.overload or part.loading.reverse for part in self._parts):
                steady_s = min(steady_s, self._blocked_s)
            if (steady_s := max(steady_s, 1e-6)) > seconds - 1e-7:
                return seconds, flows
            seconds = steady_s

    def _record(self, part: SynchronousArea, findings: list[Finding]) -> None:
        self.incidents += [Incident(self.now, part.nodes, kind, cause) for kind, cause in findings]

    @staticmethod
    def _imported_kva(flows: Flows, node: str, child: str | None) -> complex:
        return flows.arriving.get(node, 0j) if child is None else -flows.leaving.get(child, 0j)

    def _electrical(
        self, node: str, voltage_pu: float, frequency_pu: float, power_kva: complex, totals: Totals
    ) -> Values:
        network = self.cluster.network
        voltage_v = voltage_pu * self.cluster.nodes[node].voltage_kv * 1000
        return {
            "power_kw": power_kva.real + 0.0,  # no negative zero
            "reactive_kvar": power_kva.imag + 0.0,
            "frequency_hz": network.frequency_hz * frequency_pu,
            "voltage_v": voltage_v,
            "phase_voltage_v": voltage_v / math.sqrt(3),
            "current_a": abs(power_kva) * 1000 / (math.sqrt(3) * voltage_v) if voltage_v else 0.0,
            "fed_kwh": totals.fed_kwh,
            "drawn_kwh": totals.drawn_kwh,
        }

    def _follow_world(self) -> None:
        step = int((self._into_day_s + _INSTANT_S) // (self.cluster.step_minutes * 60))
        if step != self._step:
            self._bill_peak()
        if step >= self._day.horizon.steps:
            tomorrow = self._day.horizon.end.astimezone(self.cluster.zone).date()
            self._day, self._into_day_s, self._step, step = load_day(self.folder, tomorrow, self._day), 0.0, -1, 0
        if step != self._step:
            self._enter_step(step)
        self._next_window_s = min(map(self._follow_window, self._flexible), default=math.inf)

    def _enter_step(self, step: int) -> None:
        self._step = step
        for (node, name), recorded_kw in self._day.recorded_kw.items():
            if self._units[node][name].recorded_kw != recorded_kw[step]:
                self._units[node][name].recorded_kw, self._blocked_s = recorded_kw[step], self._edge_s
        for (node, name), out in self._day.out_of_service.items():
            unit = self._units[node][name]
            unit.in_service = not out[step]
            if isinstance(unit, EngineUnit):
                unit.drop_out_if_unfit()
        for (node, name), berthed in self._day.berthed.items():
            vessel = self._units[node][name]
            assert isinstance(vessel, StorageUnit)
            vessel.berthed = berthed[step]

    def _follow_window(self, load: FlexibleUnit) -> float:
        """Opens the load's window if it is due. Returns how far into the day the next one opens."""
        if load.closes_in_s:
            return math.inf
        for span in load.asset.window.spans(self._day.horizon):
            opens_s, closes_s = ((moment - self._day.horizon.start).total_seconds() for moment in span)
            if opens_s > self._into_day_s + _INSTANT_S:
                return opens_s
            if (left_s := closes_s - self._into_day_s) > _INSTANT_S:
                load.open_window(left_s, min(left_s / (closes_s - opens_s), 1.0))
                break
        return math.inf


def _unit(asset: Asset, step_hours: float) -> Unit:
    match asset:
        case Load():
            return LoadUnit(asset)
        case FlexibleLoad():
            return FlexibleUnit(asset)
        case DumpLoad():
            return DumpUnit(asset)
        case Renewable():
            return RenewableUnit(asset)
        case Storage():
            return StorageUnit(asset)
        case Engine():
            return EngineUnit(asset, step_hours)
        case _:
            assert_never(asset)
