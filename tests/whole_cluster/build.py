"""Small clusters made in memory, and plans of them."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from edge_runtime.config.cluster import Cluster
from edge_runtime.config.island import Island
from edge_runtime.coordination.agent_inputs import AgentInputs, PeakCharge, Tie
from edge_runtime.dispatch.inputs import IslandInputs
from edge_runtime.series.horizon import Horizon
from edge_runtime.whole_cluster.strategies import plan_with
from skerry.schema import convert

START = datetime(2025, 6, 17, tzinfo=UTC)


def load(power_kw, shed_cost_per_kwh=10, **keys):
    priced = {} if shed_cost_per_kwh is None else {"shed_cost_per_kwh": shed_cost_per_kwh}
    return {"kind": "load", "power_kw": power_kw, **priced, **keys}


def pv(available_kw, **keys):
    return {"kind": "pv", "rated_kw": float(np.max(available_kw)) or 1, "available_kw": available_kw, **keys}


def diesel(rated_kw, cost_per_kwh=1, **keys):
    return {"kind": "diesel", "rated_kw": rated_kw, "cost_per_kwh": cost_per_kwh, **keys}


def battery(rated_kw, capacity_kwh, **keys):
    ideal = {"min_soc": 0, "max_soc": 1, "charge_efficiency": 1, "discharge_efficiency": 1}
    return {"kind": "battery", "rated_kw": rated_kw, "capacity_kwh": capacity_kwh} | ideal | keys


def line(start, end, resistance_ohm=0.0, reactance_ohm=0.0, **keys):
    return {"from": start, "to": end, "resistance_ohm": resistance_ohm, "reactance_ohm": reactance_ohm, **keys}


def transformer(start, end, from_kv, to_kv, rated_kva, **keys):
    nameplate = {"from_kv": from_kv, "to_kv": to_kv, "rated_kva": rated_kva, "impedance_percent": 5}
    return {"from": start, "to": end, **nameplate, "load_loss_kw": rated_kva / 100, **keys}


def cluster_table(branches, network=None, **keys):
    """`branches` are lines and transformers together. The first starts at the root, unless `network` names it."""
    return {
        "name": "test",
        "timezone": "UTC",
        "network": {"root": branches[0]["from"] if branches else None, "voltage_kv": 10} | (network or {}),
        "lines": [branch for branch in branches if "rated_kva" not in branch],
        "transformers": [branch for branch in branches if "rated_kva" in branch],
        **keys,
    }


def inputs_of(assets, horizon, security=None, states=None, **options):
    """Series are given as lists, in place of the key's number."""
    tables, forecast_kw = {}, {}
    for name, asset in assets.items():
        tables[name] = dict(asset)
        for key in {"power_kw", "available_kw", "inflow_kw"} & asset.keys():
            forecast_kw[name], tables[name][key] = np.zeros(horizon.steps) + asset[key], 0
    island = convert({"assets": tables, "security": security or {}}, Island)
    assert forecast_kw.keys() == {n for n, a in island.assets.items() if a.series_keys}
    return IslandInputs(island, horizon, forecast_kw, states or {}, **options)


def agent_inputs_of(islands, lines=(), *, steps=4, step_minutes=60, start=START, buy=None, sell=0.0, **more):
    """`islands` maps a name to its assets. `more` takes tables of the cluster file, and keys of inputs_of."""
    horizon = Horizon(start, step_minutes, steps, ZoneInfo("UTC"))
    network = {"root": lines[0]["from"] if lines else next(iter(islands))} | more.pop("network", {})
    table = cluster_table(lines, network, step_minutes=step_minutes, nodes=more.pop("nodes", {}))
    table["settlement"] = more.pop("settlement", {})
    if buy is not None:
        table["grid"] = {"buy_price": 0} | more.pop("grid", {})
    cluster, zero = convert(table, Cluster), np.zeros(steps)
    price = cluster.grid and cluster.grid.peak_price_per_kw_month
    peak = PeakCharge.of(price, horizon, more.pop("paid_kw", 0.0)) if price else None
    tie = Tie.islanded(cluster, horizon) if buy is None else Tie.to_grid(cluster, zero + buy, zero + sell, peak)
    inputs = {name: inputs_of(assets, horizon, **more) for name, assets in islands.items()}
    return [
        AgentInputs(cluster, name, "test", horizon, inputs.get(name), None if node.parent else tie, node.children)
        for name, node in cluster.nodes.items()
    ]


def plan_briefs(agents_inputs):
    return plan_with("admm", agents_inputs)


def plan_cluster(islands, lines=(), **options):
    return plan_briefs(agent_inputs_of(islands, lines, **options))


def plan_island(assets, **options):
    """The plan of one island, with the cluster's cost."""
    plan = plan_cluster({"isle": assets}, **options)
    return plan.nodes["isle"], plan.total_cost


def gave_way(plan):
    return {(concession.limit, concession.subject) for concession in plan.gave_way}
