"""The least and the most that can flow on each line, from the assets' ratings and forecasts alone."""

import numpy as np

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.node_network import NodeNetwork
from edge_runtime.dispatch.island_model import IslandModel
from edge_runtime.dispatch.model import Expr
from edge_runtime.dispatch.problem import Problem
from edge_runtime.series.horizon import Array

_FAR_KW = 1e9


def flow_ranges(
    agents_inputs: list[AgentInputs], places: dict[str, NodeNetwork], models: dict[str, IslandModel]
) -> dict[str, Array]:
    """By the node that a line feeds: an array of (least and most, kW and kvar arriving, steps)."""
    drawn, ranges = {}, {}
    sent: dict[str, Array] = {}
    for agent_inputs in reversed(agents_inputs):
        name, place, tie = agent_inputs.node, places[agent_inputs.node], agent_inputs.tie
        voltages = [tie.voltage_pu**2] * 2 if tie else place.band
        drawn[name] = np.sort([place.fixed_bid[:, :2, 2].T * voltage for voltage in voltages], axis=0)
        if model := models.get(name):
            for part in model.parts.values():
                drawn[name] += np.stack([_range(-fed, model.problem) for fed in (part.power, part.reactive)], axis=1)
        ranges[name] = sum((sent[child] for child in agent_inputs.children), drawn[name])
        if branch := place.branch:
            most_kva = min(branch.rating_kva * place.band[1] ** 0.5, _FAR_KW)
            ranges[name] = ranges[name].clip(-most_kva, most_kva)
            squared_current = (ranges[name] ** 2).max(axis=0).sum(axis=0) / place.band[0]
            sent[name] = ranges[name].copy()
            sent[name][1] += np.outer([branch.resistance, branch.reactance], squared_current)
    root = agents_inputs[0]
    assert root.tie
    # What a subtree takes must come from the tie or from the rest of the cluster, and what it gives must go there.
    spare_kw = {root.node: np.array([root.tie.min_import_kw, root.tie.max_import_kw])}
    for agent_inputs in agents_inputs:
        for child in agent_inputs.children:
            others = (sent[other] for other in agent_inputs.children if other != child)
            spare_kw[child] = spare_kw[agent_inputs.node] - sum(others, drawn[agent_inputs.node])[::-1, 0]
            spare_kw[child][0] -= sent[child][1, 0] - ranges[child][1, 0]
            ranges[child][:, 0] = spare_kw[child] = ranges[child][:, 0].clip(*spare_kw[child])
    return {name: ranges[name] for name in sent}


def _range(value: Expr, problem: Problem) -> Array:
    bounds = np.clip([problem.low, problem.high], -_FAR_KW, _FAR_KW)
    ends = (np.sort(bounds[:, columns] * weights, axis=0) for columns, weights in value.terms)
    return sum(ends, np.tile(value.constant, (2, 1)))
