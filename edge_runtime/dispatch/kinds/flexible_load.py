"""A flexible load takes so much energy within each window, at whichever hours are cheapest."""

import numpy as np

from edge_runtime.config.assets import FlexibleLoad
from edge_runtime.dispatch.part import Context, Part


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
