"""Whether a run keeps its reserve and the network limits. All runs are inspected alike, in the middle of each step."""

import math
from collections.abc import Iterable, Mapping

from edge_runtime.config.assets import Asset, AssetBase, DumpLoad, Engine, Load, Renewable, Storage
from edge_runtime.config.assets.loads import Consumer
from edge_runtime.config.files import ClusterFolder
from edge_runtime.config.island import Island
from edge_runtime.control.realtime.power_management.supply import (
    DEFAULT_LOAD_FRACTION,
    DEFAULT_RENEWABLE_FRACTION,
    sustain_hours,
)
from simulators.plant import Plant
from simulators.plant.conditions import Key
from simulators.plant.unit import Values

_SLACK = 0.01  # of a rating: the controller's deadband alone can use half of this
_SLACK_PU = 0.002


def reserve_shortfall_kw(island: Island, readings: Mapping[str, Values]) -> float:
    """The most by which a rule of `[security]` is missed at this instant, reckoned as the planner does."""
    security = island.security
    spare_kw, forming_kw, lasting_kw = -security.reserve_kw, -security.min_grid_forming_kw, 0.0
    for name, asset in island.assets.items():
        values = readings[name]
        if not values.get("breaker_closed", values["running"]):
            continue
        if isinstance(asset, Load):
            spare_kw -= security.reserve_load_fraction * values["demand_kw"]
            lasting_kw -= asset.critical_fraction * values["demand_kw"]
        elif isinstance(asset, Renewable):
            spare_kw -= security.reserve_renewable_fraction * values["power_kw"]
        elif isinstance(asset, DumpLoad):
            spare_kw -= values["power_kw"]
        elif isinstance(asset, Engine | Storage):
            spare_kw += _firm_kw(asset, values, security.reserve_minutes / 60) - values["power_kw"]
            forming_kw += asset.max_kw * asset.grid_forming
            lasting_kw += _sustained_kw(asset, values, security.ride_through_hours or 1)
    return max(-spare_kw * security.holds_reserve, -forming_kw, -lasting_kw * bool(security.ride_through_hours), 0.0)


class DefaultReserve:
    """The reserve that the control cycle holds off grid for the islands that state none, anywhere in the cluster."""

    def __init__(self, folder: ClusterFolder) -> None:
        islands = {} if folder.cluster.grid else {node: file.island for node, file in folder.islands.items()}
        assets = {(node, name): a for node, island in islands.items() for name, a in island.assets.items()}
        silent = {key: a for key, a in assets.items() if not islands[key[0]].security.states_reserve}
        self.applies = bool(silent)
        stores = [key for key, asset in assets.items() if isinstance(asset, Storage) and silent]
        self.hours = {key: sustain_hours(islands[key[0]]) for key in stores}
        self._assets = assets
        self._loads = [key for key, asset in silent.items() if isinstance(asset, Consumer)]
        self._renewables = [key for key, asset in silent.items() if isinstance(asset, Renewable)]

    def for_load_kw(self, readings: Mapping[Key, Values]) -> float:
        return DEFAULT_LOAD_FRACTION * sum(readings[key]["demand_kw"] for key in self._loads)

    def for_renewables_kw(self, powers_kw: Mapping[Key, float]) -> float:
        return DEFAULT_RENEWABLE_FRACTION * sum(powers_kw[key] for key in self._renewables)

    def stores_kw(self, readings: Mapping[Key, Values]) -> float:
        stores = ((self._assets[key], readings[key], hours) for key, hours in self.hours.items())
        return sum(
            _firm_kw(a, values, hours) for a, values, hours in stores if isinstance(a, Storage) and values["running"]
        )

    def shortfall_kw(self, readings: Mapping[Key, Values]) -> float:
        powers_kw = {key: values["power_kw"] for key, values in readings.items()}
        short_kw = self.for_load_kw(readings) + self.for_renewables_kw(powers_kw) - self.stores_kw(readings)
        for key, asset in self._assets.items():
            if isinstance(asset, Engine | Storage | DumpLoad):
                short_kw += powers_kw[key] - (
                    asset.max_kw * readings[key]["breaker_closed"] if isinstance(asset, Engine) else 0
                )
        return short_kw


def is_slow(asset: AssetBase) -> bool:
    return isinstance(asset, Storage) and not (asset.ANSWERS_AT_ONCE or asset.grid_forming)


def _firm_kw(asset: Engine | Storage, values: Values, hours: float) -> float:
    slow = is_slow(asset)
    return min(_sustained_kw(asset, values, hours), max(values["power_kw"], 0.0) if slow else math.inf)


def _sustained_kw(asset: Engine | Storage, values: Values, hours: float) -> float:
    if isinstance(asset, Engine):
        return asset.max_kw
    total_kw = 0.0
    for name, store in asset.stores.items():
        usable_kwh = max(values.get(f"soc_{name}", values["soc"]) - store.min_soc, 0) * store.capacity_kwh
        total_kw += min(usable_kwh * store.discharge_efficiency / hours, store.rated_kw)
    return min(total_kw, asset.max_kw)


def _slack_kw(assets: Iterable[Asset]) -> float:
    return _SLACK * max((getattr(asset, "rated_kw", 0.0) for asset in assets), default=0.0)


class Inspector:
    """Counts the hours in which a run is short of reserve, or over a network limit."""

    def __init__(self, folder: ClusterFolder) -> None:
        self.short_of_reserve_hours = self.over_limit_hours = 0.0
        self._cluster = folder.cluster
        self._secured = {node: file.island for node, file in folder.islands.items() if file.island.security.applies}
        self._default = DefaultReserve(folder)
        self._assets = {
            (node, name): a for node, file in folder.islands.items() for name, a in file.island.assets.items()
        }

    def inspect(self, plant: Plant) -> None:
        hours = self._cluster.step_minutes / 60
        self.short_of_reserve_hours += hours * self._is_short(plant)
        self.over_limit_hours += hours * any(self._is_over(plant, node) for node in self._cluster.nodes)

    def _is_short(self, plant: Plant) -> bool:
        if not self._secured and not self._default.applies:
            return False
        readings = {key: plant.read(*key) for key in self._assets}
        for node, island in self._secured.items():
            own = {name: readings[node, name] for name in island.assets}
            if reserve_shortfall_kw(island, own) > _slack_kw(island.assets.values()):
                return True
        return self._default.applies and self._default.shortfall_kw(readings) > _slack_kw(self._assets.values())

    def _is_over(self, plant: Plant, node: str) -> bool:
        meter, place, grid = plant.meter(node), self._cluster.nodes[node], self._cluster.grid
        if (line := place.line) is None:
            margin_kw = _SLACK * abs(meter["power_kw"]) + 1
            return bool(
                grid and not -grid.max_export_kw - margin_kw <= meter["power_kw"] <= grid.max_import_kw + margin_kw
            )
        voltage_pu = meter["voltage_v"] / (1000 * place.voltage_kv)
        in_band = place.min_voltage_pu - _SLACK_PU <= voltage_pu <= place.max_voltage_pu + _SLACK_PU
        return meter["current_a"] > line.max_current_a * (1 + _SLACK) or not (in_band or voltage_pu == 0)
