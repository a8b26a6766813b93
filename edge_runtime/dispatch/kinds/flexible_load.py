"""A flexible load takes so much energy within each window, at whichever hours are cheapest."""

import numpy as np
from msgspec.structs import replace

from edge_runtime.config.assets import FlexibleLoad
from edge_runtime.dispatch.inputs import IslandInputs
from edge_runtime.dispatch.part import Context, Part
from edge_runtime.dispatch.schedule import AssetPlan, rounded
from edge_runtime.series.horizon import Array


def add_flexible_load(context: Context, name: str, load: FlexibleLoad) -> Part:
    model, inputs = context.model, context.inputs
    duties = inputs.duties(name)
    held_kw = np.clip(-inputs.held_kw(name), 0, load.rated_kw)
    open_share = sum((duty.share for duty in duties), np.zeros(model.steps))
    free_kw = load.rated_kw * np.minimum(open_share, 1) * inputs.in_service(name)
    least_kw = np.nan_to_num(held_kw)
    drawn = model.variable(least_kw, np.where(np.isnan(held_kw), free_kw, held_kw))
    for duty in duties:
        last = np.arange(model.steps) == np.flatnonzero(duty.share)[-1]
        penalty = context.penalties.shed[name] / model.step_hours
        missed = model.slack("flexible_energy", name, last * duty.energy_kwh, penalty, "kWh")
        # A step on which one window closes and the next opens serves each by its share.
        hours = model.step_hours * duty.share / np.maximum(open_share, 1e-9)
        model.require_total(drawn * hours + missed, duty.energy_kwh, max(duty.energy_kwh, float(least_kw @ hours)))
    return Part(-drawn, -drawn * load.kvar_per_kw)


def cost_flexible_load(
    plan: AssetPlan, inputs: IslandInputs, name: str, load: FlexibleLoad, power_kw: Array
) -> AssetPlan:
    return replace(plan, cost=rounded(_missed_kwh(inputs, name, -power_kw) * (load.shed_cost_per_kwh or 0)))


def _missed_kwh(inputs: IslandInputs, name: str, drawn_kw: Array) -> Array:
    """The energy that each window went without, put on its last step."""
    duties, missed_kwh = inputs.duties(name), np.zeros(len(drawn_kw))
    open_share = np.maximum(sum(duty.share for duty in duties), 1e-9)
    for duty in duties:
        taken_kwh = drawn_kw @ (duty.share / open_share) * inputs.horizon.step_hours
        missed_kwh[np.flatnonzero(duty.share)[-1]] += max(duty.energy_kwh - taken_kwh, 0)
    return missed_kwh
