"""A node's plan from its schedule and the power flow around it, with the network limits that it breaks."""

from dataclasses import dataclass

import numpy as np

from edge_runtime.config.assets import Storage
from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.node_network import CABLE_TOLERANCE, TIE_TOLERANCE, VOLTAGE_TOLERANCE_PU
from edge_runtime.coordination.outcome import Flow, Market, NodePlan, PriceParts
from edge_runtime.dispatch.costing import grid_bill
from edge_runtime.dispatch.kinds.storage import with_worth
from edge_runtime.dispatch.schedule import Concession, Schedule, rounded
from edge_runtime.series.horizon import Array

_PRICE_DIGITS = 9
_TIE_LIMITS = {"grid": "grid_limit", "islanded": "balance", "held": "held_exchange"}


@dataclass(frozen=True)
class Surroundings:
    """The power flow at a node. Flows have an active and a reactive row; `market` has power bought and sold."""

    voltage_pu: Array
    arriving: Array
    leaving: dict[str, Array]
    market: Array
    total_kw: float  # the cluster's size


def node_plan(
    agent_inputs: AgentInputs,
    schedule: Schedule,
    price: Array,
    energy_price: Array,
    around: Surroundings,
    limit_prices: Array | None = None,
) -> NodePlan:
    """`limit_prices` has a row for congestion and one for voltage. The rest of the price is put down to losses."""
    tie, zero = agent_inputs.tie, np.zeros(agent_inputs.horizon.steps)
    congestion, voltage = (zero, zero) if limit_prices is None else limit_prices
    bill, assets = 0.0, dict(schedule.assets)
    if tie and tie.kind == "grid":
        bill = float(
            grid_bill(around.arriving[0], tie.buy_price, tie.sell_price, agent_inputs.horizon.step_hours).sum()
        )
        bill += tie.peak.bill(around.arriving[0]) if tie.peak else 0.0
    for name in assets:
        if (inputs := agent_inputs.inputs) and isinstance(asset := inputs.island.assets[name], Storage):
            assets[name] = with_worth(assets[name], inputs, name, asset, price)
    return NodePlan(
        price=rounded(price, _PRICE_DIGITS),
        price_parts=PriceParts(
            energy=rounded(energy_price, _PRICE_DIGITS),
            loss=rounded(price - energy_price - congestion - voltage, _PRICE_DIGITS),
            congestion=rounded(congestion, _PRICE_DIGITS),
            voltage=rounded(voltage, _PRICE_DIGITS),
        ),
        voltage_pu=rounded(around.voltage_pu),
        import_kw=rounded(zero + schedule.import_kw),
        import_kvar=rounded(zero + schedule.import_kvar),
        upstream=_flow(around.arriving),
        downstream={child: _flow(flow) for child, flow in around.leaving.items()} | agent_inputs.held,
        market=Market(bought_kw=rounded(around.market[0], 3), sold_kw=rounded(around.market[1], 3)),
        assets=assets,
        cost=schedule.cost,
        grid_cost=bill,
        gave_way=schedule.gave_way + broken_limits(agent_inputs, around.arriving, around.voltage_pu, around.total_kw),
    )


def broken_limits(agent_inputs: AgentInputs, arriving: Array, voltage_pu: Array, total_kw: float) -> list[Concession]:
    node, tie = agent_inputs.cluster.nodes[agent_inputs.node], agent_inputs.tie
    excesses = [
        ("voltage", abs(voltage_pu - voltage_pu.clip(node.min_voltage_pu, node.max_voltage_pu)), "pu"),
    ]
    noise = {"pu": VOLTAGE_TOLERANCE_PU, "%": 100 * CABLE_TOLERANCE}
    if (line := node.line) and not tie:
        current_a = np.hypot(*arriving) / (voltage_pu * np.sqrt(3) * node.voltage_kv)
        excesses.append((line.kind, 100 * (current_a / line.max_current_a - 1), "%"))
    if tie:
        beyond_kw = abs(arriving[0] - arriving[0].clip(tie.min_import_kw, tie.max_import_kw))
        excesses.append((_TIE_LIMITS[tie.kind], beyond_kw, "kW"))
        if tie.kind == "islanded":
            excesses.append(("reactive_balance", abs(arriving[1]), "kvar"))
    return [
        concession
        for limit, amount, unit in excesses
        for concession in Concession.of(
            limit, agent_inputs.node, amount, unit, noise.get(unit, TIE_TOLERANCE * total_kw)
        )
    ]


def _flow(power: Array) -> Flow:
    return Flow(power_kw=rounded(power[0], 4), reactive_kvar=rounded(power[1], 4))
