"""What the plant of one synchronous area can do at an instant, from its true state. No controller code is used."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from edge_runtime.config.island import Security
from simulators.plant.engines import EngineUnit
from simulators.plant.loads import FEEDERS, LoadUnit
from simulators.plant.network import SynchronousArea
from simulators.plant.renewables import RenewableUnit
from simulators.plant.sequence import Stage
from simulators.plant.stores import StorageUnit
from simulators.plant.unit import Unit
from simulators.trials.world import World

# What the manual allows a controller.
DECISION_S = 20.0  # to see a need, leave a neighbour its turn, and give the order
GIVING_UP = 1.5  # start times, for each set that does not come
RETRY_S = 150.0  # until a set that has failed, and shows no flag, is tried again
_UNSTATED_RESERVE = Security(stated_load_fraction=0.1, stated_renewable_fraction=0.7, reserve_minutes=5)
_OBEYING_S = 3.0  # an inverter's lag, and the cycle in which a neighbour's word is taken up


@dataclass(slots=True)
class AreaCapability:
    """Powers are totals of the area."""

    demand_kw: float = 0.0
    connected_kw: float = 0.0  # the demand of the feeders that are closed
    served_kw: float = 0.0
    running_kw: float = 0.0  # what the plant that is on line could give, for as long as a start takes
    lasting_kw: float = 0.0  # the same, for as long as the reserve must last
    standby_kw: float = 0.0  # of the sets that a controller could start, and has no cause to doubt
    doubted_kw: float = 0.0  # of those that are fit again, with nothing to show it
    leaving_kw: float = 0.0  # of the sets that are on line, and ordered out of service
    sink_kw: float = 0.0  # the most that loads and stores could take
    reserve_kw: float = 0.0  # that the islands' files ask for
    formed: bool = False  # a unit that holds the frequency is on line
    start_failed: bool = False  # a set that was told to start has given up
    steered: bool = True  # every controller runs, writes and hears its neighbours
    reaction_s: float = 0.0  # from an event until an inverter can have answered it
    start_s: float = 0.0  # from a need until a set can be on line, past those that fail

    @property
    def deficit_kw(self) -> float:
        return self.connected_kw - self.running_kw if self.formed else math.inf


def capability_of(world: World, area: SynchronousArea, doubted: Mapping[Unit, float]) -> AreaCapability:
    """`doubted` has the sets that have failed with no flag to show when they are fit again, and since when."""
    hosts = [world.host[node] for node in area.nodes]
    found = AreaCapability(formed=bool(area.formers), steered=all(host.steers for host in hosts))
    found.steered &= not any(world.network.cuts[one, other] for one in area.nodes for other in area.nodes)
    late_s = max((seconds for host in hosts for seconds in host.late_s.values()), default=0.0)
    found.reaction_s = hosts[0].site.settings.cycle_s + late_s + _OBEYING_S
    sets = [unit for unit in area.units if isinstance(unit, EngineUnit) and not unit.connected]
    seen_s = world.events.now_s - found.reaction_s  # a set that failed before this is tried anew if it is told to run
    retried = [unit for unit in sets if doubted.get(unit, math.inf) < seen_s and _is_told_to_run(world, unit)]
    duds = [unit for unit in sets if unit.defects.late_start_s or unit in retried]
    found.start_failed = any(unit.sequence.failed for unit in sets)
    slowest_s = max((unit.sequence.start_s for unit in area.units if isinstance(unit, EngineUnit)), default=0.0)
    found.start_s = DECISION_S + found.reaction_s + slowest_s + len(duds) * (GIVING_UP * slowest_s + DECISION_S)
    for node in area.nodes:
        if node in world.folder.islands:
            _add_island(found, world, node, doubted)
    return found


def _is_told_to_run(world: World, unit: Unit) -> bool:
    node, name = unit.name.split("/")
    return world.host[node].is_told_to_run(name)


def _add_island(found: AreaCapability, world: World, node: str, doubted: Collection[Unit]) -> None:
    island, host = world.folder.islands[node].island, world.host[node]
    security = island.security if island.security.states_reserve else _UNSTATED_RESERVE
    found.reserve_kw += security.reserve_kw
    for name in island.assets:
        match unit := world.plant.unit(node, name):
            case LoadUnit():
                connected_kw = unit.demand_kw * (1 - unit.feeders_open / FEEDERS)
                found.demand_kw += unit.demand_kw
                found.connected_kw += connected_kw
                found.sink_kw += connected_kw
                found.served_kw -= unit.power_kw
                found.reserve_kw += security.reserve_load_fraction * connected_kw
            case RenewableUnit():
                found.running_kw += unit.power_kw
                found.lasting_kw += unit.power_kw
                found.reserve_kw += security.reserve_renewable_fraction * unit.power_kw
            case StorageUnit():
                _add_store(found, unit, 60 * security.reserve_minutes)
            case EngineUnit():
                withdrawn = host.is_withdrawn(name)
                _add_set(found, unit, may_start=host.steers and not withdrawn, doubted=unit in doubted)
                found.leaving_kw += unit.limits()[1] * withdrawn


def _add_store(found: AreaCapability, unit: StorageUnit, reserve_s: float) -> None:
    """Its charge below `min_soc` is not counted. One that follows the grid does more only when it is told to."""
    battery, (low_kw, high_kw) = unit.stores["battery"], unit.limits()
    if not (unit.can_form or found.steered):
        high_kw = unit.power_kw
    usable_kws = 3600 * max(unit.soc["battery"] - battery.min_soc, 0) * battery.capacity_kwh
    found.running_kw += min(high_kw, usable_kws * battery.discharge_efficiency / found.start_s)
    found.lasting_kw += min(high_kw, usable_kws * battery.discharge_efficiency / reserve_s)
    found.sink_kw -= low_kw


def _add_set(found: AreaCapability, unit: EngineUnit, *, may_start: bool, doubted: bool) -> None:
    defects = unit.defects
    if unit.connected and unit.sequence.stage is Stage.ON_LINE:
        found.running_kw += unit.limits()[1]
        found.lasting_kw += unit.limits()[1]
    elif may_start and unit.fit and not defects.manual and defects.late_start_s < math.inf:
        found.doubted_kw += unit.max_kw * doubted
        found.standby_kw += unit.max_kw * (not doubted)
