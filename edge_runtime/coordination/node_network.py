"""A node's part of the network, from the public file, and the scales of its powers and prices."""

import math
from dataclasses import dataclass

import numpy as np

from edge_runtime.config.assets import FlexibleLoad, Load
from edge_runtime.config.assets.loads import Consumer
from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.branch_flow import Branch
from edge_runtime.dispatch.inputs import IslandInputs
from edge_runtime.dispatch.penalties import dearest_energy_per_kwh
from edge_runtime.series.horizon import Array

# By how much a plan may pass a network limit. Beyond that it names the limit as having given way.
CABLE_TOLERANCE = 4e-3  # of the rating
VOLTAGE_TOLERANCE_PU = 4e-4
TIE_TOLERANCE = 1.2e-3  # of the cluster's size


@dataclass(frozen=True)
class NodeNetwork:
    branch: Branch | None  # the line to the parent, where the parent takes part
    path_impedance: float  # from the root
    path_resistance: float
    band: tuple[float, float]  # of the squared voltage
    fixed_bid: Array  # cable charging, no-load losses, and what the children out of reach draw

    @classmethod
    def of(cls, agent_inputs: AgentInputs) -> "NodeNetwork":
        nodes = agent_inputs.cluster.nodes
        node = own = nodes[agent_inputs.node]
        path, gain = [], 1.0  # a drop in v further up arrives here times the squared ratios between
        while node.line and node.parent:
            path.append((branch := Branch.of(node.line), gain))
            node, gain = nodes[node.parent], gain * branch.squared_ratio
        fed = not agent_inputs.tie or agent_inputs.tie.kind == "held"
        shunt_kva = own.line.child_shunt_kva if own.line and fed else 0j
        for name in (*agent_inputs.children, *agent_inputs.held):
            if line := nodes[name].line:
                shunt_kva += line.parent_shunt_kva
        fixed_bid = np.zeros((agent_inputs.horizon.steps, 3, 4))
        fixed_bid[:, :2, 2] = shunt_kva.real, shunt_kva.imag
        fixed_bid[:, 2, :2] -= fixed_bid[:, :2, 2]
        for flow in agent_inputs.held.values():
            fixed_bid[:, :2, 3] += np.transpose([flow.power_kw, flow.reactive_kvar])
        return cls(
            path[0][0] if agent_inputs.parent else None,
            sum(math.hypot(branch.resistance, branch.reactance) * gain for branch, gain in path),
            sum(branch.resistance * gain for branch, gain in path),
            (own.min_voltage_pu**2, own.max_voltage_pu**2),
            fixed_bid,
        )


@dataclass(frozen=True)
class Scale:
    """Agreed in the opening sweep, so that one set of settings serves a village and a city, in any currency."""

    base_price: float
    own_kw: float
    subtree_kw: float
    children_kw: dict[str, float]
    mean_kw: float
    total_kw: float
    others_kw: float  # all islands but this one


def _power_of_two(value: float) -> float:
    return float(2.0 ** round(math.log2(value))) if value > 1e-9 else 0.0


def island_size_kw(inputs: IslandInputs) -> float:
    """From forecasts alone, and coarse, since the parent learns it."""
    demand_kw, supply_kw = np.zeros((2, inputs.horizon.steps))
    for name, asset in inputs.island.assets.items():
        if isinstance(asset, FlexibleLoad):
            demand_kw += asset.energy_kwh / 24
        elif isinstance(asset, Load):
            demand_kw += inputs.forecast_kw[name]
        else:
            supply_kw += inputs.forecast_kw.get(name, 0)
    return _power_of_two(max(demand_kw.max(), supply_kw.max() / 4))


def opening_price(agent_inputs: AgentInputs) -> float:
    """The leading node's base price: the public tariff's size or, without one, a coarse first quote of its own."""
    assert agent_inputs.tie
    tariff = np.maximum(abs(agent_inputs.tie.buy_price), abs(agent_inputs.tie.sell_price))
    public = max(float(tariff.mean()), float(tariff.max()) / 8)
    if agent_inputs.tie.kind == "grid" and public > 1e-6:
        return public
    quote = 0.0
    if agent_inputs.inputs:
        island = agent_inputs.inputs.island
        shedding = [asset.shed_cost_per_kwh or 0 for asset in island.assets.values() if isinstance(asset, Consumer)]
        quote = max(dearest_energy_per_kwh(island), max(shedding, default=0) / 100)
    if quote:
        quote = max(quote, public / 100)  # or a held tie's price could pass the cap on prices
    return _power_of_two(quote) or _power_of_two(public / 10) or 1.0
