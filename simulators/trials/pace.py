"""When a power station's controllers next cycle: every second while anything happens, and seldom while nothing does."""

from simulators.plant.network import SynchronousArea
from simulators.trials.world import World

_ALERT_S = 15.0  # after a change, and after the latest reading has shown it
_SETTLING_S, _SETTLING_LEAP_S = 5.0, 2.0
_LONGEST_LEAP_S = 10.0


def leap_s(world: World) -> float:
    """A leap only ever leaves out cycles, so it cannot help a controller."""
    hosts, now = world.stations.values(), world.now
    late_s = max((seconds for host in hosts for seconds in host.late_s.values()), default=0.0)
    quiet_s = min((host.controller.quiet_for_s for host in hosts if host.controller), default=_LONGEST_LEAP_S)
    if world.events.now_s - world.changed_s < _ALERT_S + late_s or any(map(_is_strained, world.plant.areas())):
        return 1.0
    step_s = 60 * world.cluster.step_minutes
    to_edge_s = step_s - round(now.timestamp()) % step_s
    quiet_s = min(quiet_s, *(area.steady_for_s() for area in world.plant.areas()))  # a relay or a breaker is due
    settling = quiet_s <= _SETTLING_S or to_edge_s > step_s - late_s - 1
    return min(to_edge_s, _SETTLING_LEAP_S if settling else int(min(quiet_s, _LONGEST_LEAP_S)))


def _is_strained(area: SynchronousArea) -> bool:
    return bool(area.loading.overload or area.loading.reverse)
