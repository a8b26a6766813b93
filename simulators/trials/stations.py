"""Random off-grid power stations: their files, and what is wired to their controllers."""

import dataclasses
import math
from dataclasses import dataclass, field
from random import Random

from edge_runtime.config.control import ControlSettings
from edge_runtime.config.files import ClusterFolder
from edge_runtime.config.site import Site
from gateways.device import Capabilities
from simulators.trials.clusters import STEP_MINUTES, Table, folder_of, wandering
from simulators.trials.host import ControllerHost
from simulators.trials.world import sites_of

_LEAST_KW, _MOST_KW = 45.0, 2000.0
_SHAPES: list[list[tuple[str, str]]] = (
    [[]] * 18 + [[("a", "b")]] * 6 + [[("a", "b"), ("b", "c")], [("a", "b"), ("a", "c")]]
)
# Ratings, as multiples of the load. The last two have a set in hand even when one has tripped and another fails.
_FLEETS = ((1.4,), (1.3, 1.3), (0.75,) * 3, (0.5, 0.9, 1.4), (0.7,) * 4, (0.45,) * 5)
_RESERVES: tuple[Table, ...] = ({}, {}, {"reserve_load_fraction": 0.2, "reserve_renewable_fraction": 0.8})


@dataclass
class IslandWiring:
    """What one island's devices leave out, and how late they are read."""

    capabilities: dict[str, Capabilities] = field(default_factory=dict)  # where a device cannot do everything
    unwired: set[tuple[str, str]] = field(default_factory=set)  # device and reading
    late_s: dict[str, float] = field(default_factory=dict)
    town_metered: bool = True

    def connect(self, host: ControllerHost) -> None:
        host.capabilities |= self.capabilities
        host.unwired, host.late_s = self.unwired, dict(self.late_s)


@dataclass(frozen=True)
class PowerStation:
    """One to three islands with no grid."""

    folder: ClusterFolder
    wiring: dict[str, IslandWiring]

    def sites(self, settings: ControlSettings) -> list[Site]:
        return [
            site
            if self.wiring[site.node].town_metered
            else dataclasses.replace(site, devices={name: name for name in site.devices if name != "town"})
            for site in sites_of(self.folder, settings)
        ]

    def __str__(self) -> str:
        lines = []
        for node, file in self.folder.islands.items():
            wiring = self.wiring[node]
            for name, asset in file.island.assets.items():
                facts = [f"{asset.rated_kw:.0f} kW"] if hasattr(asset, "rated_kw") else []
                facts += ["forms the grid"] * getattr(asset, "grid_forming", False)
                facts += [f"can {wiring.capabilities[name]}"] if name in wiring.capabilities else []
                facts += [f"no {reading}" for device, reading in sorted(wiring.unwired) if device == name]
                facts += [f"read {wiring.late_s[name]:g} s late"] if name in wiring.late_s else []
                facts += ["no meter"] * (name == "town" and not wiring.town_metered)
                lines.append(f"{node}/{name}: {', '.join(facts) or 'can be limited'}")
        return "\n".join(lines)


def random_station(random: Random) -> PowerStation:
    shape, load_kw = random.choice(_SHAPES), _LEAST_KW * (_MOST_KW / _LEAST_KW) ** random.random()
    names = sorted({"a", *(name for line in shape for name in line)})
    weights = {name: random.uniform(0.5, 1.5) for name in names}
    powered = {random.choice(names), *(name for name in names if random.random() < 0.6)}
    starts_black, islands = random.random() < 0.05, {}
    for name in names:
        own_kw = load_kw * weights[name] / sum(weights.values())
        assets = _town_and_renewables(random, own_kw) | _battery(random, own_kw)
        if name in powered:
            carried_kw = load_kw * weights[name] / sum(weights[other] for other in sorted(powered))
            assets |= _sets(random, carried_kw, running=not starts_black)
        security = random.choice([*_RESERVES, {"reserve_kw": 0.25 * own_kw}]) if name in powered else {}
        islands[name] = {"assets": assets, "security": security}
    cluster = {
        "name": "trial",
        "timezone": "UTC",
        "step_minutes": STEP_MINUTES,
        "network": {"root": "a", "voltage_kv": 10.0},
    }
    ohm = 300 / load_kw
    lines = [{"from": near, "to": far, "resistance_ohm": ohm, "reactance_ohm": ohm / 2} for near, far in shape]
    wiring = {name: _wiring(random, island["assets"]) for name, island in islands.items()}
    return PowerStation(folder_of(cluster, lines, islands), wiring)


def _town_and_renewables(random: Random, load_kw: float) -> Table:
    assets: Table = {"town": {"kind": "load", "power_kw": wandering(random, load_kw, 0.08), "shed_cost_per_kwh": 5.0}}
    for kind, chance in (("pv", 0.65), ("wind", 0.25)):
        if random.random() < chance:
            rated_kw = random.uniform(0.4, 1.6) * load_kw
            available_kw = wandering(random, random.uniform(0.2, 0.85) * rated_kw, 0.15)
            assets[kind] = {"kind": kind, "rated_kw": rated_kw, "available_kw": available_kw}
    return assets


def _battery(random: Random, load_kw: float) -> Table:
    if random.random() < 0.45:
        return {}
    forms = random.random() < 0.6
    rated_kw = load_kw * (random.uniform(0.9, 1.6) if forms else random.uniform(0.3, 1.0))
    battery = {
        "kind": "battery",
        "rated_kw": rated_kw,
        "capacity_kwh": random.uniform(0.4, 1.5) * rated_kw,
        "initial_soc": random.choice([0.14, 0.3, 0.6, 0.6, 0.88]),
        "discharge_cost_per_kwh": 0.02,
        "max_reactive_kvar": rated_kw,
        "grid_forming": forms,
    }
    return {"battery": battery}


def _sets(random: Random, load_kw: float, *, running: bool) -> Table:
    """As an operator leaves them: enough are running to carry the load, unless the station is black."""
    sets, left_kw = {}, 1.2 * load_kw if running else -math.inf
    start_s, cost_per_kwh = random.choice([20, 45, 60]), random.uniform(0.22, 0.3)
    for number, share in enumerate(random.choice(_FLEETS), 1):
        rated_kw = share * load_kw
        sets[f"set{number}"] = {
            "kind": "diesel",
            "rated_kw": rated_kw,
            "min_kw": 0.3 * rated_kw,
            "cost_per_kwh": cost_per_kwh,
            "running_cost_per_hour": 0.04 * rated_kw,
            "start_cost": 0.002 * rated_kw,  # so little that a plan of minutes changes the line-up
            "start_time_s": start_s,
            "max_reactive_kvar": 0.75 * rated_kw,
            "initial_running": left_kw > 0,
        }
        left_kw -= rated_kw
    return sets


def _wiring(random: Random, assets: Table) -> IslandWiring:
    wiring, sets = IslandWiring(town_metered=random.random() < 0.7), [name for name in assets if name.startswith("set")]
    if random.random() < 0.6:
        wiring.capabilities |= dict.fromkeys(sets, Capabilities(start_stop=True))
    if wiring.town_metered and random.random() < 0.75:  # a plain meter, and no means to shed
        wiring.capabilities["town"] = Capabilities()
        wiring.unwired.add(("town", "demand_kw"))
    for reading, devices in (
        ("breaker_closed", sets),
        ("tripped", [*sets, "battery"]),
        ("available_kw", ["pv", "wind"]),
    ):
        if random.random() < 0.5:
            wiring.unwired |= {(device, reading) for device in devices}
    if random.random() < 0.2:
        late = random.choice([sets, list(assets), [name for name in assets if name not in sets]])
        wiring.late_s = dict.fromkeys(late, random.choice([2, 5, 5, 10]))
    return wiring
