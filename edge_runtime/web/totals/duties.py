"""The security duties that the replayed rule keeps: spinning reserve, and something that forms the grid.

Where other plant may do a duty, it is taken to do so, which can only favour the rule.
"""

from typing import NamedTuple

from edge_runtime.config.assets import Storage
from edge_runtime.config.island import Island
from edge_runtime.config.site import Site
from edge_runtime.control.realtime.power_management import supply


class Duties(NamedTuple):
    fixed_kw: float
    load_fraction: float
    renewable_fraction: float
    cover_largest: bool  # the loss of a set
    lent_kw: float  # reserve from neighbours, and from stores that the rule does not run
    sustain_hours: float  # for which a battery must keep up its part; 0 where no reserve is held
    sets_form: bool  # nothing else could form the grid
    forming_kw: float  # the least rating of forming sets that run

    def reserve_kw(self, load_kw: float, renewable_kw: float) -> float:
        return self.fixed_kw + self.load_fraction * load_kw + self.renewable_fraction * renewable_kw


def duties_of(site: Site, island: Island, run_by_rule: set[str], *, connected: bool) -> Duties:
    """`connected` is to a grid or to other islands, any of which may form the grid and hold the default reserve."""
    security = island.security
    stores = {name: asset for name, asset in island.assets.items() if isinstance(asset, Storage)}
    forming = {name for name, store in stores.items() if store.grid_forming or name in site.settings.grid_former}
    quick = {name for name, store in stores.items() if store.ANSWERS_AT_ONCE} | forming
    reserve = (
        security.reserve_kw + sum(security.reserve_for_kw.values()),
        security.reserve_load_fraction,
        security.reserve_renewable_fraction,
    )
    if not (connected or security.states_reserve):
        reserve = 0.0, supply.DEFAULT_LOAD_FRACTION, supply.DEFAULT_RENEWABLE_FRACTION
    return Duties(
        *reserve,
        cover_largest=security.cover_largest_unit,
        lent_kw=sum(security.reserve_from_kw.values()) + sum(stores[name].max_kw for name in quick - run_by_rule),
        sustain_hours=supply.sustain_hours(island) * (any(reserve) or security.cover_largest_unit),
        sets_form=not (connected or forming),
        forming_kw=security.min_grid_forming_kw - sum(stores[name].max_kw for name in forming),
    )
