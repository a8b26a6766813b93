"""Whether a run keeps its reserve and the network limits. All runs are inspected alike, in the middle of each step."""

from collections.abc import Mapping

from edge_runtime.config.assets import Engine, Load, Renewable, Storage
from edge_runtime.config.files import ClusterFolder
from edge_runtime.config.island import Island
from simulators.plant import Plant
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
        elif isinstance(asset, Engine | Storage):
            spare_kw += _sustained_kw(asset, values, security.reserve_minutes / 60) - values["power_kw"]
            forming_kw += asset.max_kw * asset.grid_forming
            lasting_kw += _sustained_kw(asset, values, security.ride_through_hours or 1)
    return max(-spare_kw * security.holds_reserve, -forming_kw, -lasting_kw * bool(security.ride_through_hours), 0.0)


def _sustained_kw(asset: Engine | Storage, values: Values, hours: float) -> float:
    if isinstance(asset, Engine):
        return asset.max_kw
    total_kw = 0.0
    for name, store in asset.stores.items():
        usable_kwh = max(values.get(f"soc_{name}", values["soc"]) - store.min_soc, 0) * store.capacity_kwh
        total_kw += min(usable_kwh * store.discharge_efficiency / hours, store.rated_kw)
    return min(total_kw, asset.max_kw)


class Inspector:
    def __init__(self, folder: ClusterFolder) -> None:
        self.short_of_reserve_hours = self.over_limit_hours = 0.0
        self._cluster = folder.cluster
        self._secured = {node: file.island for node, file in folder.islands.items() if file.island.security.applies}
        self.has_work = bool(self._secured or self._cluster.lines or self._cluster.grid)

    def inspect(self, plant: Plant) -> None:
        hours = self._cluster.step_minutes / 60
        self.short_of_reserve_hours += hours * any(self._is_short(plant, node) for node in self._secured)
        self.over_limit_hours += hours * any(self._is_over(plant, node) for node in self._cluster.nodes)

    def _is_short(self, plant: Plant, node: str) -> bool:
        island = self._secured[node]
        size_kw = max((getattr(asset, "rated_kw", 0.0) for asset in island.assets.values()), default=0.0)
        return reserve_shortfall_kw(island, {name: plant.read(node, name) for name in island.assets}) > _SLACK * size_kw

    def _is_over(self, plant: Plant, node: str) -> bool:
        meter, network, grid = plant.meter(node), self._cluster.network, self._cluster.grid
        if (line := self._cluster.nodes[node].line) is None:
            margin_kw = _SLACK * abs(meter["power_kw"]) + 1
            return bool(
                grid and not -grid.max_export_kw - margin_kw <= meter["power_kw"] <= grid.max_import_kw + margin_kw
            )
        voltage_pu = meter["voltage_v"] / (1000 * network.voltage_kv)
        in_band = network.min_voltage_pu - _SLACK_PU <= voltage_pu <= network.max_voltage_pu + _SLACK_PU
        return meter["current_a"] > line.max_current_a * (1 + _SLACK) or not (in_band or voltage_pu == 0)
