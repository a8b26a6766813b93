"""A load follows its forecast, less what is shed. Its critical part goes last."""

import numpy as np
from msgspec.structs import replace

from edge_runtime.config.assets import Load
from edge_runtime.dispatch.inputs import IslandInputs
from edge_runtime.dispatch.part import Context, Part
from edge_runtime.dispatch.schedule import AssetPlan, rounded
from edge_runtime.series.horizon import Array


def add_load(context: Context, name: str, load: Load) -> Part:
    inputs = context.inputs
    demand_kw = inputs.forecast_kw[name] * inputs.in_service(name)
    allowed_kw = np.fmin(demand_kw, np.maximum(-inputs.held_kw(name), 0))
    shed = context.model.slack("load", name, demand_kw, context.penalties.shed[name], noise=5e-4 * demand_kw)
    context.model.require(shed, low=demand_kw - allowed_kw)
    if load.critical_fraction:
        critical_kw, penalties = load.critical_fraction * demand_kw, context.penalties
        too_deep = context.model.variable(0, critical_kw, cost=penalties.shed_critical[name] - penalties.shed[name])
        context.model.require(shed - too_deep, high=demand_kw - critical_kw)
    power = shed - demand_kw
    return Part(power, power * load.kvar_per_kw, shed=shed)


def cost_load(plan: AssetPlan, inputs: IslandInputs, name: str, load: Load, power_kw: Array) -> AssetPlan:
    forecast_kw = inputs.forecast_kw[name] * inputs.in_service(name)
    cost = np.maximum(forecast_kw + power_kw, 0) * inputs.horizon.step_hours * (load.shed_cost_per_kwh or 0)
    return replace(plan, cost=rounded(cost), forecast_kw=rounded(forecast_kw))
