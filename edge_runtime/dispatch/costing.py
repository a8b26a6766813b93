"""What given powers cost, by the exact formulas. Plans, baselines and measured days are all costed here."""

from typing import assert_never

import numpy as np

from edge_runtime.config.assets import DumpLoad, Engine, FlexibleLoad, Load, Renewable, Storage
from edge_runtime.dispatch.inputs import IslandInputs
from edge_runtime.dispatch.kinds.dump_load import cost_dump_load
from edge_runtime.dispatch.kinds.engine import cost_engine
from edge_runtime.dispatch.kinds.flexible_load import cost_flexible_load
from edge_runtime.dispatch.kinds.load import cost_load
from edge_runtime.dispatch.kinds.renewable import cost_renewable
from edge_runtime.dispatch.kinds.storage import cost_storage
from edge_runtime.dispatch.schedule import AssetPlan, rounded
from edge_runtime.series.horizon import Array


def cost_asset(
    inputs: IslandInputs,
    name: str,
    power_kw: Array,
    reactive_kvar: Array,
    running: Array | None = None,
    store_kw: dict[str, Array] | None = None,
) -> AssetPlan:
    """Without `running`, an engine runs when it gives anything. Without `store_kw`, the battery does all."""
    asset, hours = inputs.island.assets[name], inputs.horizon.step_hours
    plan = AssetPlan(kind=asset.kind, power_kw=rounded(power_kw), reactive_kvar=rounded(reactive_kvar), cost=[])
    match asset:
        case Engine():
            on = (power_kw > 1e-6) | (abs(reactive_kvar) > 1e-6) if running is None else running > 0.5
            return cost_engine(plan, asset, power_kw, on.astype(float), bool(inputs.state(name).running), hours)
        case Storage():
            return cost_storage(plan, inputs, name, asset, store_kw or {"battery": power_kw})
        case FlexibleLoad():
            return cost_flexible_load(plan, inputs, name, asset, power_kw)
        case DumpLoad():
            return cost_dump_load(plan, asset, power_kw, hours)
        case Load():
            return cost_load(plan, inputs, name, asset, power_kw)
        case Renewable():
            return cost_renewable(plan, inputs, name, asset, power_kw)
        case _:
            assert_never(asset)


def grid_bill(import_kw: Array, buy_price: Array, sell_price: Array, step_hours: float) -> Array:
    return np.where(import_kw > 0, buy_price, sell_price) * import_kw * step_hours
