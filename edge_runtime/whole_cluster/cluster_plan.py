"""The plan of a whole cluster, as `skerry plan --json` prints it."""

import numpy as np
from msgspec import Struct

from edge_runtime.config.cluster import Cluster
from edge_runtime.coordination.outcome import NodePlan
from edge_runtime.dispatch.schedule import Concession
from edge_runtime.series.horizon import Array, Horizon
from edge_runtime.whole_cluster.power_flow import PowerFlow, power_flow
from edge_runtime.whole_cluster.settlement import Settlement, settle_cluster
from skerry.errors import SkerryError


class Plan(Struct, frozen=True, kw_only=True):
    format: int = 1
    cluster: str
    currency: str
    strategy: str = "admm"
    starts: list[str]
    step_minutes: int
    total_cost: float
    rounds: int
    gave_way: list[Concession]  # of all nodes; an asset is named as island/asset
    settlement: Settlement | None
    nodes: dict[str, NodePlan]
    lower_bound: float | None = None  # no valid plan costs less; only the central strategy knows it
    notes: list[str] = []  # what a reader must know before trusting or following this plan


def assemble(
    cluster: Cluster,
    horizon: Horizon,
    nodes: dict[str, NodePlan],
    rounds: int,
    tariff: tuple[Array, Array] | None = None,
) -> Plan:
    """Without the tariff, a grid-tied cluster that settles at a fixed price gets no settlement."""
    nodes = {name: nodes[name] for name in cluster.nodes}
    can_settle = tariff or not cluster.grid or cluster.settlement.rule == "nodal"
    buy_price, sell_price = tariff or (np.zeros(horizon.steps), np.zeros(horizon.steps))
    return Plan(
        cluster=cluster.name,
        currency=cluster.currency,
        starts=[start.isoformat() for start in horizon.starts],
        step_minutes=horizon.step_minutes,
        total_cost=round(sum(plan.cost + plan.grid_cost for plan in nodes.values()), 6),
        rounds=rounds,
        gave_way=[concession.within(name) for name, plan in nodes.items() for concession in plan.gave_way],
        settlement=settle_cluster(cluster, nodes, buy_price, sell_price, horizon.step_hours) if can_settle else None,
        nodes=nodes,
        notes=[f"{name}: {note}" for name, plan in nodes.items() for note in plan.notes],
    )


def flows_of(cluster: Cluster, nodes: dict[str, NodePlan]) -> PowerFlow:
    return power_flow(cluster, {n: np.array(p.import_kw) + 1j * np.array(p.import_kvar) for n, p in nodes.items()})


def check_network(cluster: Cluster, nodes: dict[str, NodePlan]) -> None:
    """Refuse a plan whose voltages and flows are not those of an independent AC power flow."""
    flows = flows_of(cluster, nodes)
    noise_kw = 1e-2 + 1e-4 * sum(float(np.abs(plan.import_kw).max()) for plan in nodes.values())
    for name, plan in nodes.items():
        arriving_kw = flows.arriving_kva.get(name, flows.slack_kva).real
        if (
            abs(flows.voltage_pu[name] - plan.voltage_pu).max() > 2e-4
            or abs(arriving_kw - plan.upstream.power_kw).max() > noise_kw
        ):
            raise SkerryError(f"The plan failed its check: an AC power flow gives another voltage or flow at {name}.")
