"""Reactive power, within the kVA rating."""

import numpy as np

from edge_runtime.config.assets.base import Source
from edge_runtime.dispatch.inputs import Authority
from edge_runtime.dispatch.model import Expr
from edge_runtime.dispatch.part import Context

_CHORD_ANGLE = np.pi / 16  # chords this wide give up at most 0.5% of the circle's radius


def add_reactive(context: Context, name: str, source: Source, power: Expr, *, two_way: bool = False) -> Expr:
    model, inputs = context.model, context.inputs
    most_kvar = min(source.max_reactive_kvar, source.rated_kva or np.inf)
    # The unit that forms the grid supplies reactive power by itself, with no setpoint.
    if inputs.state(name).authority is not Authority.SETPOINT and not getattr(source, "grid_forming", False):
        most_kvar = 0
    present = inputs.in_service(name)
    reactive = model.variable(-most_kvar * present, most_kvar * present)
    if source.rated_kva is None:
        return reactive
    widest_kw = max(map(abs, source.power_range_kw))
    # The circle matters only between the corners where the kW and the kvar limits meet it.
    first, last = np.arccos(widest_kw / source.rated_kva), np.arcsin(most_kvar / source.rated_kva)
    model.require(power, min(source.power_range_kw[0], -source.max_kw), source.max_kw)
    if last > first:
        corners = np.linspace(first, last, int(np.ceil((last - first) / _CHORD_ANGLE)) + 1)
        reach_kva = source.rated_kva * np.cos((corners[1] - corners[0]) / 2)
        for angle in (corners[1:] + corners[:-1]) / 2:
            for side in (1, -1):
                chord = power * np.cos(angle) + reactive * (side * np.sin(angle))
                model.require(chord, -reach_kva if two_way else -np.inf, reach_kva)
    return reactive
