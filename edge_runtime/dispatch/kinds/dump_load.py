"""A dump or heat load takes what would otherwise be stored for less, sold for less, or spilt."""

import numpy as np
from msgspec.structs import replace

from edge_runtime.config.assets import DumpLoad, Engine
from edge_runtime.dispatch.inputs import Authority, IslandInputs
from edge_runtime.dispatch.part import Context, Part
from edge_runtime.dispatch.schedule import AssetPlan, rounded
from edge_runtime.series.horizon import Array

_BELOW_FUEL = 0.5  # of the cheapest engine's cost, and of the base price, which stands for the neighbours' engines


def add_dump_load(context: Context, name: str, load: DumpLoad) -> Part:
    """Its value is paid for the island's own surplus. Off grid it may take more, but at too little to run a set."""
    model, inputs = context.model, context.inputs
    most_kw = load.rated_kw * inputs.in_service(name) * (inputs.state(name).authority is Authority.SETPOINT)
    held_kw = np.clip(-inputs.held_kw(name), 0, most_kw)
    own_kw = np.clip(_surplus_kw(inputs, name), 0, most_kw)
    free = np.isnan(held_kw)
    own = model.variable(np.nan_to_num(held_kw), np.where(free, own_kw, held_kw), cost=-load.value_per_kwh)
    engines = [asset.dearest_cost_per_kwh for asset in inputs.island.assets.values() if isinstance(asset, Engine)]
    value = min(load.value_per_kwh, _BELOW_FUEL * min([context.base_price, *engines]))
    more = model.variable(0, (most_kw - own_kw) * free * (inputs.tie_price is None), cost=-value)
    # Of equal plans, take the one that stores first, and that empties no store into it.
    model.break_ties((own + more) * (5 * context.penalties.nudge))
    return Part(-own - more, model.zero)


def _surplus_kw(inputs: IslandInputs, name: str) -> Array:
    """The renewables' forecast beyond the loads', and beyond any dump load that comes before this one."""
    dumps = {other: asset for other, asset in inputs.island.assets.items() if isinstance(asset, DumpLoad)}
    ranked = sorted(dumps, key=lambda other: -dumps[other].value_per_kwh)
    return inputs.surplus_kw() - sum(dumps[n].rated_kw * inputs.in_service(n) for n in ranked[: ranked.index(name)])


def cost_dump_load(plan: AssetPlan, load: DumpLoad, power_kw: Array, hours: float) -> AssetPlan:
    return replace(plan, cost=rounded(power_kw * hours * load.value_per_kwh))
