"""Who pays what. An island can settle for itself from its own plan; the cluster's account needs all of them."""

import numpy as np
from msgspec import Struct

from edge_runtime.config.cluster import Cluster
from edge_runtime.coordination.outcome import NodePlan
from edge_runtime.dispatch.costing import grid_bill
from edge_runtime.series.horizon import Array

GRID = "(grid)"  # no node can have this name


class Account(Struct, frozen=True, kw_only=True):
    """One island's day. `payment` is negative when it earns."""

    bought_kwh: float
    sold_kwh: float
    from_islands_kwh: float
    to_islands_kwh: float
    payment: float


class Trade(Struct, frozen=True, kw_only=True):
    seller: str
    buyer: str
    energy_kwh: float


class Settlement(Struct, frozen=True, kw_only=True):
    """The payments add up to the grid's bill plus the network's surplus."""

    rule: str
    accounts: dict[str, Account]
    trades: list[Trade]
    grid_bill: float
    network_surplus: float  # at nodal prices, the rent of losses and limits; at a fixed price, less what losses cost


def _shares_between_islands(plan: NodePlan) -> tuple[Array, Array]:
    """The part of each kW bought, and of each kW sold, that is matched by another island."""
    bought_kw, sold_kw = np.array(plan.market.bought_kw), np.array(plan.market.sold_kw)
    matched_kw = np.minimum(bought_kw, sold_kw)
    return matched_kw / np.maximum(bought_kw, 1e-9), matched_kw / np.maximum(sold_kw, 1e-9)


def settle(cluster: Cluster, plan: NodePlan, buy_price: Array, sell_price: Array, step_hours: float) -> Account:
    """Off grid the tariff is not read: under the fixed rule all energy then goes at the fixed price."""
    import_kw, fixed_price = np.array(plan.import_kw), cluster.settlement.price_per_kwh
    traded_kw = import_kw * np.where(import_kw > 0, *_shares_between_islands(plan))
    if fixed_price is None:
        payment = import_kw * plan.price * step_hours
    elif cluster.grid:
        payment = traded_kw * fixed_price * step_hours + grid_bill(
            import_kw - traded_kw, buy_price, sell_price, step_hours
        )
    else:
        payment = import_kw * fixed_price * step_hours
    bought, sold, from_islands, to_islands = (
        float(np.maximum(power_kw, 0).sum() * step_hours) for power_kw in (import_kw, -import_kw, traded_kw, -traded_kw)
    )
    return Account(
        bought_kwh=bought,
        sold_kwh=sold,
        from_islands_kwh=from_islands,
        to_islands_kwh=to_islands,
        payment=float(payment.sum()),
    )


def settle_cluster(
    cluster: Cluster, nodes: dict[str, NodePlan], buy_price: Array, sell_price: Array, step_hours: float
) -> Settlement:
    islands = {name: plan for name, plan in nodes.items() if plan.assets}
    accounts = {name: settle(cluster, plan, buy_price, sell_price, step_hours) for name, plan in islands.items()}
    bill = sum(plan.grid_cost for plan in nodes.values())
    return Settlement(
        rule=cluster.settlement.rule,
        accounts=accounts,
        trades=_trades(islands, step_hours, with_grid=cluster.grid is not None) if islands else [],
        grid_bill=bill,
        network_surplus=sum(account.payment for account in accounts.values()) - bill,
    )


def _trades(islands: dict[str, NodePlan], step_hours: float, *, with_grid: bool) -> list[Trade]:
    """In each step every buyer takes from every seller in proportion; the grid takes or gives the rest."""
    names, import_kw = list(islands), np.array([plan.import_kw for plan in islands.values()])
    if with_grid:
        names, import_kw = [*names, GRID], np.vstack([import_kw, -import_kw.sum(axis=0)])
    bought_kw, sold_kw = np.maximum(import_kw, 0), np.maximum(-import_kw, 0)
    total_kw = np.maximum(np.maximum(bought_kw.sum(axis=0), sold_kw.sum(axis=0)), 1e-9)
    energy_kwh = (sold_kw / total_kw) @ bought_kw.T * step_hours
    return [
        Trade(seller=names[seller], buyer=names[buyer], energy_kwh=round(float(energy_kwh[seller, buyer]), 3))
        for seller, buyer in np.argwhere(energy_kwh >= 1e-3)
    ]
