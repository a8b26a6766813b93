"""Seeded variations of a cluster, for benchmarks and studies: more islands, and moved forecasts."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from edge_runtime.config.assets import Asset, Engine
from edge_runtime.config.network import Line
from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.node_network import island_size_kw
from edge_runtime.coordination.outcome import Agreed
from edge_runtime.dispatch.inputs import AssetState, IslandInputs
from edge_runtime.series.horizon import Array

_BRANCHING = 3


def grown(agents_inputs: list[AgentInputs], islands: int, seed: int) -> list[AgentInputs]:
    """Copy the islands, each with other forecasts and fuel costs, onto a tree whose lines suit what they carry."""
    rng, root = np.random.default_rng(seed), agents_inputs[0]
    models = [agent_inputs.inputs for agent_inputs in agents_inputs if agent_inputs.inputs]
    inputs = {f"island-{n + 1}": _varied(models[n % len(models)], rng) for n in range(islands)}
    names, network = list(inputs), root.cluster.network
    parents = {name: names[(n - 1) // _BRANCHING] for n, name in enumerate(names) if n}
    if root.cluster.grid:
        parents = {names[0]: "mainland"} | parents
    carried_kw = {name: island_size_kw(island) or 1.0 for name, island in inputs.items()} | {"mainland": 0.0}
    lines = []
    for name, parent in reversed(parents.items()):
        carried_kw[parent] += carried_kw[name]
        ohm = rng.uniform(0.008, 0.016) * 1000 * network.voltage_kv**2 / carried_kw[name]  # about 1% lost at full load
        rating_a = 3 * carried_kw[name] / (3**0.5 * network.voltage_kv)
        lines.append(
            Line(from_node=parent, to_node=name, resistance_ohm=ohm, reactance_ohm=0.6 * ohm, max_current_a=rating_a)
        )
    top = structs.replace(network, root="mainland" if root.cluster.grid else names[0])
    cluster = structs.replace(
        root.cluster,
        name=f"grown-{islands}",
        network=top,
        lines=tuple(reversed(lines)),
        transformers=(),
        node_voltages={},
    )
    assert root.tie
    more = islands / len(models)
    tie = replace(root.tie, min_import_kw=root.tie.min_import_kw * more, max_import_kw=root.tie.max_import_kw * more)
    return [
        AgentInputs(
            cluster, name, root.run, root.horizon, inputs.get(name), None if node.parent else tie, node.children
        )
        for name, node in cluster.nodes.items()
    ]


def _varied(inputs: IslandInputs, rng: np.random.Generator) -> IslandInputs:
    def repriced(asset: Asset) -> Asset:
        if isinstance(asset, Engine) and asset.cost_per_kwh:
            return structs.replace(asset, cost_per_kwh=asset.cost_per_kwh * rng.uniform(0.9, 1.1))
        return asset

    island = structs.replace(inputs.island, assets={name: repriced(a) for name, a in inputs.island.assets.items()})
    forecast_kw = {name: values * rng.uniform(0.8, 1.2) for name, values in inputs.forecast_kw.items()}
    return replace(inputs, island=island, forecast_kw=forecast_kw)


def an_hour_later(
    agents_inputs: list[AgentInputs], agreed: dict[str, Agreed], spread: float, seed: int
) -> list[AgentInputs]:
    """The rolling re-plan: the first hour went as planned, and each forecast value has moved by up to `spread`.

    The horizon keeps its length; its new last hour is like the one that has passed.
    """
    rng, horizon = np.random.default_rng(seed), agents_inputs[0].horizon
    steps = 60 // horizon.step_minutes
    horizon = replace(horizon, start=horizon.start + steps * horizon.step)

    def rolled(values: Array) -> Array:
        return np.roll(values, -steps)

    later = []
    for agent_inputs in agents_inputs:
        inputs, tie, outcome = agent_inputs.inputs, agent_inputs.tie, agreed[agent_inputs.node]
        if inputs:
            moved = {n: rolled(v) * rng.uniform(1 - spread, 1 + spread, len(v)) for n, v in inputs.forecast_kw.items()}
            inputs = replace(inputs, horizon=horizon, forecast_kw=moved, states=_states_after(outcome, steps))
        if tie:
            tie = replace(tie, buy_price=rolled(tie.buy_price), sell_price=rolled(tie.sell_price))
        later.append(replace(agent_inputs, horizon=horizon, inputs=inputs, tie=tie, warm=outcome.warm))
    return later


def _states_after(agreed: Agreed, steps: int) -> dict[str, AssetState]:
    states = {}
    for name, plan in agreed.plan.assets.items():
        if plan.soc:
            others = {part: store.soc[steps - 1] for part, store in (plan.stores or {}).items()}
            states[name] = AssetState(soc={"battery": plan.soc[steps - 1]} | others)
        elif plan.running:
            states[name] = AssetState(running=plan.running[steps - 1], power_kw=plan.power_kw[steps - 1])
    return states
