"""PV, wind and wave plants make what the weather allows, less what is curtailed."""

import numpy as np
from msgspec.structs import replace

from edge_runtime.config.assets import Renewable
from edge_runtime.dispatch.inputs import Authority, IslandInputs
from edge_runtime.dispatch.kinds.inverter import add_reactive
from edge_runtime.dispatch.part import Context, Part
from edge_runtime.dispatch.schedule import AssetPlan, rounded
from edge_runtime.series.horizon import Array


def add_renewable(context: Context, name: str, plant: Renewable) -> Part:
    inputs = context.inputs
    available_kw = np.clip(inputs.forecast_kw[name], 0, plant.max_kw) * inputs.in_service(name)
    held_kw = np.clip(inputs.held_kw(name), 0, available_kw)
    if inputs.state(name).authority is not Authority.SETPOINT:
        held_kw = available_kw
    power = context.model.variable(np.nan_to_num(held_kw), np.fmin(held_kw, available_kw), plant.unit_cost_per_kwh)
    # Of equal plans, take the one that stores first and curtails last: the later sun may not come.
    context.model.break_ties(power * np.linspace(0, 4 * context.penalties.nudge, len(available_kw)))
    drawn_kw = plant.standby_draw_kw(available_kw) * inputs.in_service(name)
    return Part(power - drawn_kw, add_reactive(context, name, plant, power))


def cost_renewable(plan: AssetPlan, inputs: IslandInputs, name: str, plant: Renewable, power_kw: Array) -> AssetPlan:
    forecast_kw = np.clip(inputs.forecast_kw[name] * inputs.in_service(name), 0, plant.max_kw)
    drawn_kw = plant.standby_draw_kw(forecast_kw) * inputs.in_service(name)
    cost = (power_kw + drawn_kw) * inputs.horizon.step_hours * plant.unit_cost_per_kwh
    return replace(plan, cost=rounded(cost), forecast_kw=rounded(forecast_kw - drawn_kw))
