"""Power stations for the tests: the real controllers against the simulated plant, its relays armed."""

from itertools import pairwise

from gateways.device import Capabilities, Reading
from simulators.plant import Defects, Plant
from simulators.trials.clusters import folder_of
from simulators.trials.host import ControllerHost
from simulators.trials.pace import leap_s
from simulators.trials.stations import IslandWiring, PowerStation
from simulators.trials.world import World
from tests.control.rig import NOON, cluster_table, settings

START_S = 45
SHARING = Capabilities(start_stop=True)


def town(power_kw, **keys):
    return {"kind": "load", "power_kw": power_kw, **keys}


def pv(rated_kw, available_kw):
    return {"kind": "pv", "rated_kw": rated_kw, "available_kw": available_kw}


def battery(rated_kw, soc=0.6, *, forms=True, hours=2.0):
    sizes = {"rated_kw": rated_kw, "capacity_kwh": hours * rated_kw}
    return {"kind": "battery", **sizes, "initial_soc": soc, "grid_forming": forms}


def genset(rated_kw, *, running=False, **keys):
    costs = {"cost_per_kwh": 0.24, "running_cost_per_hour": 0.045 * rated_kw, "start_cost": 0.01 * rated_kw}
    state = {"start_time_s": START_S, "initial_running": running}
    return {"kind": "diesel", "rated_kw": rated_kw, "min_kw": 0.3 * rated_kw} | costs | state | keys


class Station(World):
    """Islands in a chain, with no grid. Each is its assets, with `security` among them if it states any.

    Towns have a plain meter. `unwired` and `late_s` hold for every island.
    """

    def __init__(self, *, start=NOON, sharing=False, unwired=(), late_s=None, metered=True, clock=True, **islands):
        tables = {node: {"assets": dict(assets)} for node, assets in islands.items()}
        for table in tables.values():
            table["security"] = table["assets"].pop("security", {})
        names = list(islands)
        lines = [{"from": a, "to": b, "resistance_ohm": 0.2, "reactance_ohm": 0.1} for a, b in pairwise(names)]
        folder, wiring = folder_of(cluster_table(names[0], None), lines, tables), {}
        for node, table in tables.items():
            sets = [name for name, asset in table["assets"].items() if asset["kind"] == "diesel"]
            wiring[node] = IslandWiring(
                capabilities={"town": Capabilities()} | dict.fromkeys(sets * sharing, SHARING),
                unwired={(name, reading) for name in table["assets"] for reading in ("demand_kw", *unwired)},
                late_s=late_s or {},
                town_metered=metered,
            )
        sites = PowerStation(folder, wiring).sites(settings())
        super().__init__(folder, start, sites, plant=Plant(folder, start, formers={}, soft_edges=False), pace=leap_s)
        for node, host in self.stations.items():
            wiring[node].connect(host)
            host.synchronised = clock
            host.boot()

    def key(self, path):
        node, _, name = path.rpartition("/")
        return node or self.cluster.network.root, name

    def impair(self, path, **defects):
        self.change(lambda: self.plant.impair(*self.key(path), Defects(**defects)))

    def scale(self, path, factor):
        self.change(lambda: self.plant.disturb(*self.key(path), factor))

    def order(self, order, node=None):
        self.change(lambda: self.stations[node or self.cluster.network.root].order(order))

    def kw(self, path):
        return self.plant.read(*self.key(path))["power_kw"]

    def on_line(self, path):
        return self.plant.read(*self.key(path))["breaker_closed"]

    def starts(self, path):
        return self.plant.totals(*self.key(path)).starts

    def span_kw(self, path, seconds):
        """The least and the most that an asset gives while the station runs on."""
        seen = []
        self.run(seconds, until=lambda: seen.append(self.kw(path)))
        return min(seen), max(seen)

    def status(self, node=None):
        host = self.stations[node or self.cluster.network.root]
        return host.controller.status(host.now)

    def alarms(self, node=None):
        return {alarm.key: alarm for alarm in self.status(node).alarms}

    @property
    def lit(self):
        return not any(area.dark_because for area in self.plant.areas())

    @property
    def incidents(self):
        return [incident.kind for incident in self.plant.incidents]

    def misread(self, device, **values):
        """From now on the root's device shows these values. With none, it shows the truth again."""
        host = self.stations[self.cluster.network.root]

        def read():
            found = ControllerHost.read(host)
            wrong = {name: Reading(value, host.now.monotonic_s) for name, value in values.items()}
            return found | {device: found[device] | {name: wrong[name] for name in wrong.keys() & found[device].keys()}}

        self.change(lambda: setattr(host, "read", read))
