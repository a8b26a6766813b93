"""The state in which an off-grid island is left when Skerry stops steering it.

Sets are left running that can carry the present load by themselves. Renewables keep a limit that leaves those sets
their minimum load even if half of the load goes.
"""

from collections.abc import Mapping, Set

from edge_runtime.control.realtime.power_management.fleet import Fleet
from edge_runtime.control.realtime.power_management.need import Need
from edge_runtime.control.realtime.power_management.supply import Supply

_LIGHTEST_LOAD = 0.5
_MOST_LOADING = 0.9


def sets_to_leave_running(fleet: Fleet, wanted: Set[str], supply: Supply, import_kw: float, *, forms: bool) -> set[str]:
    """`forms` says that this island holds the frequency."""
    need = Need(capacity_kw=supply.load_kw - import_kw, formers=int(forms))
    names = {*wanted, *filter(fleet.on_line, fleet.free)}
    spare = sorted(fleet.free - names, key=lambda name: (fleet.sets[name].capacity_kw, name))
    while spare and need.shortfall_kw(fleet.of(names)) > 0:
        enough = (name for name in spare if need.shortfall_kw(fleet.of([*names, name])) <= 0)
        names.add(chosen := next(enough, spare[-1]))
        spare.remove(chosen)
    return names


def limits_to_leave(
    limits_kw: Mapping[str, float], fleet: Fleet, running: Set[str], supply: Supply, import_kw: float, forming_kw: float
) -> dict[str, float]:
    """`forming_kw` is what stores that form the grid can give. Sets that have yet to start are not leant on."""
    load_kw = supply.load_kw - import_kw
    light_kw = _LIGHTEST_LOAD * supply.load_kw - max(import_kw, 0.0) - sum(one.floor_kw for one in fleet.of(running))
    on_line_kw = sum(one.capacity_kw for one in fleet.of(filter(fleet.on_line, running)))
    total_kw = max(light_kw, load_kw - _MOST_LOADING * (on_line_kw + forming_kw), 0.0)
    share = min(total_kw / (sum(limits_kw.values()) or 1.0), 1.0)
    return {name: share * limit_kw for name, limit_kw in limits_kw.items()}
