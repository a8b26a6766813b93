"""A plan as tables for the terminal."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from edge_runtime.coordination.outcome import NodePlan
from edge_runtime.whole_cluster.cluster_plan import Plan
from edge_runtime.whole_cluster.settlement import Settlement

_MOST_TRADES = 12


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]

    def line(cells: Sequence[str]) -> str:
        fitted = (
            c.ljust(w) if n < text_columns else c.rjust(w) for n, (c, w) in enumerate(zip(cells, widths, strict=True))
        )
        return "  ".join(fitted).rstrip()

    return "\n".join(map(line, [headings, *rows]))


def _digits(largest: float, significant: int) -> int:
    return max(significant - 1 - math.floor(math.log10(largest)), 0) if largest > 0 else 0


def _fixed(value: float, digits: int) -> str:
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def plan_text(plan: Plan) -> str:
    return "\n\n".join(_sections(plan))


def _sections(plan: Plan) -> Iterator[str]:
    islands = {name: node for name, node in plan.nodes.items() if node.assets}
    for name, node in islands.items():
        yield f"{name}: kW, positive when feeding the island; price per kWh\n{_schedule(plan, node)}"
    digits = min(_digits(max((abs(node.cost) + abs(node.grid_cost) for node in plan.nodes.values()), default=0), 5), 4)
    if plan.settlement:
        yield _accounts(plan.settlement, islands, digits)
        if plan.settlement.trades:
            yield _trades(plan.settlement)
    if fuel := list(_fuel(islands)):
        yield table(["engine", "fuel", "CO2"], fuel)
    if plan.gave_way:
        yield "What gave way:\n" + "\n".join(f"  {concession}" for concession in plan.gave_way)
    yield from plan.notes
    method = f"{plan.strategy}, {plan.rounds} rounds" if plan.rounds else plan.strategy
    total = f"{_fixed(plan.total_cost, digits)} {plan.currency}".strip()
    yield f"{plan.cluster} on {plan.starts[0][:10]}: total cost {total} ({method})"


def _schedule(plan: Plan, node: NodePlan) -> str:
    kw = _digits(max(max(map(abs, asset.power_kw)) for asset in node.assets.values()), 3)
    price = _digits(float(np.median(np.abs(node.price))) or max(map(abs, node.price)), 3)
    # On the day of a clock change an hour is named twice, or not at all.
    changes = len({start[19:] for start in plan.starts}) > 1
    columns = {"time": [start[11:16] + start[19:] * changes for start in plan.starts]}
    columns["price"] = [_fixed(value, price) for value in node.price]
    columns["import"] = [_fixed(value, kw) for value in node.import_kw]
    for name, asset in node.assets.items():
        running = asset.running or [True] * len(plan.starts)
        charges = [f" {soc:4.0%}" for soc in asset.soc] if asset.soc else [""] * len(plan.starts)
        columns[f" {name}"] = [
            (_fixed(value, kw) if on else "off") + charge
            for value, on, charge in zip(asset.power_kw, running, charges, strict=True)
        ]
    return table(list(columns), list(zip(*columns.values(), strict=True)))


def _accounts(settlement: Settlement, islands: dict[str, NodePlan], digits: int) -> str:
    rows = []
    for name, account in settlement.accounts.items():
        money = (islands[name].cost, account.payment, islands[name].cost + account.payment)
        rows.append(
            [name, _fixed(account.bought_kwh, 0), _fixed(account.sold_kwh, 0), *(_fixed(m, digits) for m in money)]
        )
    bill, surplus = _fixed(settlement.grid_bill, digits), _fixed(settlement.network_surplus, digits)
    return (
        table(["island", "bought kWh", "sold kWh", "own cost", "pays", "in all"], rows)
        + f"\nAt {settlement.rule} prices, payments cover the grid's bill, {bill}, and leave the network {surplus}."
    )


def _trades(settlement: Settlement) -> str:
    trades = sorted(settlement.trades, key=lambda trade: -trade.energy_kwh)
    rows = [[trade.seller, trade.buyer, _fixed(trade.energy_kwh, 1)] for trade in trades[:_MOST_TRADES]]
    more = f"\nand {len(trades) - len(rows)} smaller trades: see --json" * (len(trades) > len(rows))
    return table(["seller", "buyer", "kWh"], rows, text_columns=2) + more


def _fuel(islands: dict[str, NodePlan]) -> Iterator[list[str]]:
    for island, node in islands.items():
        for name, asset in node.assets.items():
            if asset.fuel and asset.co2_kg:
                yield [f"{island}/{name}", f"{sum(asset.fuel):,.1f} {asset.fuel_unit}", f"{sum(asset.co2_kg):,.0f} kg"]
