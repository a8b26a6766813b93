"""A cluster's plan as one HTML file."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from edge_runtime.coordination.outcome import NodePlan
from edge_runtime.report.assets import RENEWABLES, colours, power_stack
from edge_runtime.report.charts import Trace, bar_chart, time_chart
from edge_runtime.report.html import Content, Html, columns, document, note, number, section, table, tag, tile, tiles
from edge_runtime.whole_cluster.cluster_plan import Plan
from edge_runtime.whole_cluster.settlement import Settlement

_MOST_LINES = 8  # beyond this a chart shows the nodes' range, and islands are folded away
_MOST_TRADES = 20
_PRICE_PARTS = {"energy": "grey paler", "loss": "orange", "congestion": "red", "voltage": "purple"}


def render(plan: Plan) -> str:
    report, first = _Report(plan), datetime.fromisoformat(plan.starts[0])
    subtitle = (
        f"{len(plan.starts)} steps of {plan.step_minutes} minutes from {first:%H:%M} local time ({first:%Z}). "
        "Power is positive when it feeds an island."
    )
    return document(
        f"{plan.cluster}: the plan for {first.day} {first:%B %Y}",
        subtitle,
        report.headline(),
        section("Notes", (tag("p", text) for text in plan.notes)) if plan.notes else None,
        section("Limits that gave way", tag("ul", (tag("li", str(c)) for c in plan.gave_way))) if plan.gave_way else "",
        report.cluster(),
        report.settlement(plan.settlement) if plan.settlement else None,
        (report.island(name, node) for name, node in report.islands.items()),
    )


class _Report:
    """The sections of one plan's report."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.hours = plan, plan.step_minutes / 60
        self.islands = {name: node for name, node in plan.nodes.items() if node.assets}
        self.assets = [asset for node in self.islands.values() for asset in node.assets.values()]
        self.starts = [datetime.fromisoformat(start) for start in plan.starts]
        self.grid_kw = next(iter(plan.nodes.values())).upstream.power_kw
        self.price_unit = f"{plan.currency}/kWh"

    def headline(self) -> Html:
        plan, renewables = self.plan, [asset for asset in self.assets if asset.kind in RENEWABLES]
        served_kwh = -sum(sum(a.power_kw) for a in self.assets if a.kind.endswith("load")) * self.hours
        renewable_kwh = sum(sum(asset.power_kw) for asset in renewables) * self.hours
        curtailed_kwh = sum(sum(a.forecast_kw or a.power_kw) for a in renewables) * self.hours - renewable_kwh
        bought_kwh, sold_kwh = self._energies_kwh(self.grid_kw)
        co2 = [sum(asset.co2_kg) for asset in self.assets if asset.co2_kg]
        return tiles(
            tile("Total cost", number(plan.total_cost, plan.currency), f"{plan.strategy}, {plan.rounds} rounds"),
            tile("Load served", number(served_kwh, "kWh")),
            tile("Renewable energy", number(renewable_kwh, "kWh"), f"{number(curtailed_kwh, 'kWh', 0)} curtailed"),
            tile("From the grid", number(bought_kwh, "kWh"), f"{number(sold_kwh, 'kWh', 0)} exported")
            if bought_kwh + sold_kwh > 1
            else None,
            tile("CO₂ from fuel", number(sum(co2), "kg")) if co2 else None,
        )

    def cluster(self) -> Html:
        kinds = {asset.kind.replace("_", " "): asset.kind for asset in self.assets}
        by_kind = {
            name: np.sum([asset.power_kw for asset in self.assets if asset.kind == kind], axis=0).tolist()
            for name, kind in kinds.items()
        }
        grid_kw = self.grid_kw if sum(self._energies_kwh(self.grid_kw)) > 1 else None
        nodes = self.islands | self.plan.nodes  # islands first, so that each keeps its colour
        return section(
            "The cluster",
            columns(
                self._chart("Power", "kW", power_stack(kinds, by_kind, grid_kw, "grid")),
                self._chart("Nodal prices", self.price_unit, _by_node({n: p.price for n, p in nodes.items()})),
                self._chart("Islands' imports", "kW", _by_node({n: p.import_kw for n, p in self.islands.items()})),
                self._chart("Voltage", "pu", _by_node({n: p.voltage_pu for n, p in nodes.items()}), (0.99, 1.01)),
            ),
        )

    def settlement(self, settlement: Settlement) -> Html:
        currency, rows = self.plan.currency, []
        for name, account in settlement.accounts.items():
            cost = self.plan.nodes[name].cost
            figures = (account.bought_kwh, account.sold_kwh, cost, account.payment, cost + account.payment)
            rows.append([name, *(number(figure, digits=0) for figure in figures)])
        money = [f"{heading} {currency}" for heading in ("Own cost", "Pays", "Total")]
        trades = sorted(settlement.trades, key=lambda trade: -trade.energy_kwh)[:_MOST_TRADES]
        title = "Trades" if len(trades) == len(settlement.trades) else f"The {len(trades)} largest trades"
        labels, energy = [f"{t.seller} → {t.buyer}" for t in trades], Trace("", [t.energy_kwh for t in trades])
        terms = note(
            f"Settled at {'nodal prices' if settlement.rule == 'nodal' else 'the fixed price'}. ",
            f"The grid's bill is {number(settlement.grid_bill, currency)}, ",
            f"and the network's surplus {number(settlement.network_surplus, currency)}.",
        )
        accounts = tag("div", table(["Island", "Buys kWh", "Sells kWh", *money], rows), terms)
        return section("Settlement", columns(accounts, bar_chart(title, "kWh", labels, [energy]) if trades else None))

    def island(self, name: str, node: NodePlan) -> Html:
        kinds = {asset_name: asset.kind for asset_name, asset in node.assets.items()}
        power = power_stack(kinds, {key: asset.power_kw for key, asset in node.assets.items()}, node.import_kw)
        charge = [
            Trace(key, [100 * share for share in soc], "line", colour)
            for key, colour in colours(kinds).items()
            if (soc := node.assets[key].soc)
        ]
        parts = [Trace(p, getattr(node.price_parts, p), "area", colour) for p, colour in _PRICE_PARTS.items()]
        body = columns(
            self._chart("Power", "kW", power),
            self._chart("Price and its parts", self.price_unit, [*parts, Trace("price", node.price, "step", "ink")]),
            self._chart("Charge", "%", charge, (0, 100)) if charge else None,
            self._asset_table(node),
        )
        if len(self.islands) > _MOST_LINES:
            return tag("details.card", tag("summary", name), body)
        return section(name, body)

    def _asset_table(self, node: NodePlan) -> Html:
        rows: list[Sequence[Content]] = []
        for name, asset in node.assets.items():
            figures = (*self._energies_kwh(asset.power_kw), sum(asset.cost))
            fuel = number(sum(asset.fuel), asset.fuel_unit or "", 0) if asset.fuel else ""
            rows.append([name, *(number(figure, digits=0) for figure in figures), fuel])
        headings = ["Asset", "Feeds kWh", "Draws kWh", f"Cost {self.plan.currency}", "Fuel"]
        shown = None if any(row[-1] for row in rows) else -1
        return table(headings[:shown], (row[:shown] for row in rows))

    def _energies_kwh(self, power_kw: Sequence[float]) -> tuple[float, float]:
        return sum(max(kw, 0) for kw in power_kw) * self.hours, sum(max(-kw, 0) for kw in power_kw) * self.hours

    def _chart(self, title: str, unit: str, series: Sequence[Trace], include: Sequence[float] = (0,)) -> Html:
        return time_chart(title, unit, self.starts, self.plan.step_minutes, series, include=include)


def _by_node(values: dict[str, list[float]]) -> list[Trace]:
    if len(values) > _MOST_LINES:
        shares = {"highest": 1.0, "median": 0.5, "lowest": 0.0}
        values = {word: np.quantile(list(values.values()), share, axis=0).tolist() for word, share in shares.items()}
    return [Trace(name, row, "step") for name, row in values.items()]
