"""Clusters and controllers for the tests."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from edge_runtime.config.control import ControlSettings
from edge_runtime.control.clock import Now
from edge_runtime.control.controller import Controller
from edge_runtime.control.effects import Effects
from edge_runtime.control.inline import work_off
from gateways.device import Quality, Reading
from simulators.trials.clusters import folder_of
from simulators.trials.host import full_capabilities
from simulators.trials.world import World, sites_of

NOON = datetime(2025, 6, 17, 12, tzinfo=UTC)

TOWN = {"kind": "load", "power_kw": 100.0, "shed_cost_per_kwh": 10.0}
PV = {"kind": "pv", "rated_kw": 200.0, "available_kw": 40.0}
BATTERY = {
    "kind": "battery",
    "rated_kw": 100.0,
    "capacity_kwh": 200.0,
    "discharge_cost_per_kwh": 0.05,
    "max_reactive_kvar": 100.0,
}
DIESEL = {"kind": "diesel", "rated_kw": 150.0, "cost_per_kwh": 1.3}
GRID = {"buy_price": 0.92, "sell_price": 0.1}


def cluster_table(root, grid, timezone="UTC", step_minutes=60):
    table = {"name": "test", "timezone": timezone, "step_minutes": step_minutes}
    return table | {"network": {"root": root, "voltage_kv": 10.0}} | ({"grid": grid} if grid else {})


def settings(**changes):
    return ControlSettings(**{"write": True, "day_ahead_at": (), "horizon_hours": 4.0} | changes)


class Bench:
    """One island's controller. The test sets the readings; devices do as they are told unless `stuck`."""

    def __init__(self, assets, *, grid=GRID, start=NOON, timezone="UTC", meter=False, no_device=(), **changes):
        folder = folder_of(cluster_table("home", grid, timezone), [], {"home": {"assets": assets}})
        (site,) = sites_of(folder, settings(**changes))
        devices = {name: name for name in assets if name not in no_device}
        self.site = replace(site, devices=devices, grid_meter=site.grid_meter if meter else None)
        self.capabilities = {name: full_capabilities(site.assets[name]) for name in devices}
        self.values = {name: self._at_rest(table) for name, table in assets.items()}
        self.stuck, self.dead, self.results = set(), set(), []
        self.on_grid = True  # by the meter's breaker
        self.now, self.boots = Now(start, 0.0), 0
        self.log, self.commands, self.reasons = Effects(), {}, {}
        self.restart()

    @staticmethod
    def _at_rest(table):
        if table["kind"] == "load":
            demand_kw = table["power_kw"] if isinstance(table["power_kw"], float) else 100.0
            return {"power_kw": -demand_kw, "demand_kw": demand_kw}
        if table["kind"] == "dump_load":
            return {"power_kw": 0.0, "demand_kw": table["rated_kw"]}
        if table["kind"] in ("pv", "wind"):
            return {"power_kw": table.get("available_kw", 0.0), "available_kw": table.get("available_kw", 0.0)}
        if table["kind"] in ("battery", "vessel", "hydrogen", "pumped_hydro"):
            return {"power_kw": 0.0, "soc": table.get("initial_soc", 0.5)}
        return {"power_kw": 0.0, "running": False} if table["kind"] == "diesel" else {"power_kw": 0.0}

    def restart(self):
        self.boots += 1
        self.controller = Controller(
            self.site, self.now, boot=f"boot{self.boots}", saved=self.log.saves, intervals=self.log.intervals
        )

    def set_load(self, demand_kw, name="town"):
        self.values[name] |= {"power_kw": -demand_kw, "demand_kw": demand_kw}

    def set_clock(self, **changes):
        self.now = replace(self.now, **changes)

    def cycle(self, seconds=1.0, times=1, solve=True):
        for _ in range(times):
            self.set_clock(site=self.now.site + timedelta(seconds=seconds), monotonic_s=self.now.monotonic_s + seconds)
            results, self.results = self.results, []
            effects = self.controller.cycle(self.now, self._snapshot(), self.capabilities, results)
            self.commands, self.reasons = dict(effects.commands), dict(effects.reasons)
            self.take(effects if not solve else work_off(self.controller, self.now, effects))
            self._obey()
        return self

    def begin(self):
        """Make the first plan, and follow it until the devices have."""
        return self.cycle(0).cycle(times=3)

    def take(self, effects):
        self.log.extend(effects)
        return effects

    def order(self, order):
        return self.take(work_off(self.controller, self.now, self.controller.order(self.now, order)))

    def receive(self, topic, payload, retained=False):
        effects = self.controller.receive(self.now, topic, payload, retained)
        return self.take(work_off(self.controller, self.now, effects))

    def kw(self, name):
        return self.commands[name].power_kw

    def planned_kw(self, name):
        return self.controller.plan.plan.assets[name].power_kw

    @property
    def status(self):
        return self.controller.status(self.now)

    @property
    def alarms(self):
        return {alarm.key: alarm for alarm in self.status.alarms}

    def _snapshot(self):
        values = {name: found for name, found in self.values.items() if name in self.site.devices}
        if self.site.grid_meter:
            import_kw = -sum(found["power_kw"] for found in self.values.values())
            values[self.site.grid_meter] = {"power_kw": import_kw, "breaker_closed": self.on_grid}
        return {
            device: {
                name: Reading(None, 0, Quality.STALE)
                if value is None or device in self.dead
                else Reading(value, self.now.monotonic_s)
                for name, value in found.items()
            }
            for device, found in values.items()
        }

    def _obey(self):
        for name, command in self.commands.items():
            values = self.values[name]
            if name in self.stuck or name in self.dead:
                continue
            if command.running is not None:
                values["running"] = command.running
            if "demand_kw" in values:
                values["power_kw"] = max(-values["demand_kw"], -1e9 if command.power_kw is None else command.power_kw)
            elif "available_kw" in values:
                values["power_kw"] = min(values["available_kw"], 1e9 if command.power_kw is None else command.power_kw)
            elif command.power_kw is not None:
                values["power_kw"] = command.power_kw
        if former := next((name for name, asset in self.status.assets.items() if asset.forms_grid), None):
            self.values[former]["power_kw"] -= sum(values["power_kw"] for values in self.values.values())


def chain_folder(root="mainland"):
    """mainland - a - b - c. Only b has cheap power, so every cable carries some."""
    names = [name for name in ("mainland", "a", "b", "c") if root == "mainland" or name != "mainland"]
    lines = [{"from": near, "to": far, "resistance_ohm": 1.0, "reactance_ohm": 0.5} for near, far in pairwise(names)]
    plant = {"town": TOWN, "battery": BATTERY | {"grid_forming": True}, "diesel": DIESEL}
    cheap = plant | {"diesel": DIESEL | {"rated_kw": 250.0, "cost_per_kwh": 0.5}}
    islands = {"a": {"assets": plant}, "b": {"assets": cheap}, "c": {"assets": plant}}
    return folder_of(cluster_table(root, GRID if root == "mainland" else None), lines, islands)


class Cluster(World):
    """A world that keeps what each station's controller said."""

    def __init__(self, folder=None, start=NOON, seed=0, **changes):
        folder = folder or chain_folder()
        super().__init__(folder, start, sites_of(folder, settings(**{"cycle_s": 10.0} | changes)), seed)
        self.logs = {name: Effects() for name in self.stations}
        for station in self.stations.values():
            station.on_effects.append(lambda station, effects: self.logs[station.node].extend(effects))

    def agree(self, within_s=60):
        assert self.run(within_s, until=self.agreed), {name: self.status(name).negotiation for name in self.stations}
        return self

    def status(self, node):
        station = self.stations[node]
        return station.controller.status(station.now)

    def link(self, node, peer):
        return next(link for link in self.status(node).links if (link.node, link.peer) == (node, peer))

    def alarms(self, node):
        return {alarm.key: alarm.message for alarm in self.status(node).alarms}

    def rungs(self):
        return {name: station.controller.rung for name, station in self.stations.items() if station.controller}

    def plan(self, node):
        return self.stations[node].controller.plan
