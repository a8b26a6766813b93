"""Gathers what a node's agent is told for one run."""

from collections.abc import Iterable
from datetime import timedelta

from edge_runtime.config.assets import Engine, Storage
from edge_runtime.config.site import Site
from edge_runtime.control.forecasts import Forecasts
from edge_runtime.control.heartbeat import Call
from edge_runtime.control.holding import Holding
from edge_runtime.control.neighbours import Neighbours
from edge_runtime.control.premises import Premises
from edge_runtime.control.records import PlanRecord, Steps, Terms
from edge_runtime.coordination.brief import Brief, Tie
from edge_runtime.coordination.outcome import WarmStart
from edge_runtime.series.horizon import Horizon


def _overlap(one: Horizon, other: Horizon) -> timedelta:
    return min(one.end, other.end) - max(one.start, other.start)


class Briefing:
    """`premises` is None for a node without assets."""

    def __init__(
        self, site: Site, node: str, neighbours: Neighbours, forecasts: Forecasts, premises: Premises | None
    ) -> None:
        self.site, self.node = site, node
        self.grid_open = False  # the breaker of the grid tie, at the root
        self.can_form = bool(premises) and any(isinstance(asset, Engine | Storage) for asset in site.assets.values())
        self._neighbours, self._forecasts, self._premises = neighbours, forecasts, premises

    @property
    def premise(self) -> str:
        return self._premises.digest if self._premises else ""

    def plant_changed(self, plan: PlanRecord) -> bool:
        return self._premises is not None and self._premises.differ_from(plan.premise)

    def above(self, steps: Steps) -> Terms | None:
        """What this node would clear against if it led, unless that is the cluster's own tie."""
        parent = self._neighbours.parent
        if parent is None:
            return Terms(basis="open") if self.grid_open else None
        return self._terms(parent, steps.horizon(self.site.cluster.zone))

    def brief(self, call: Call, partners: list[str], warm: Iterable[WarmStart]) -> tuple[Brief, dict[str, Terms]]:
        cluster, neighbours = self.site.cluster, self._neighbours
        horizon = call.steps.horizon(cluster.zone)
        cables = {
            name: Terms(basis="joint") if name in partners else self._terms(name, horizon) for name in neighbours.cables
        }
        held = [name for name in neighbours.children if cables[name].basis == "held"]
        brief = Brief(
            cluster=cluster,
            node=self.node,
            run=call.run,
            horizon=horizon,
            inputs=self._premises.inputs(horizon) if self._premises else None,
            tie=None if neighbours.parent in partners else self._tie(horizon),
            children=tuple(name for name in neighbours.children if name in partners),
            held={name: self._holding(name, horizon).flow for name in held},
            warm=max(warm, key=lambda start: _overlap(start.horizon, horizon), default=None),
            # A lost partner is noticed by its heartbeats. This only ends a run whose messages alone do not get through.
            patience_s=2 * self.site.settings.peer_timeout_s,
        )
        return brief, cables

    def _terms(self, name: str, horizon: Horizon) -> Terms:
        return Terms(basis="open") if self._neighbours.cables[name].open else self._holding(name, horizon).terms

    def _holding(self, name: str, horizon: Horizon) -> Holding:
        return Holding(self._neighbours.cables[name], horizon, self._neighbours.hold_ends(name))

    def _tie(self, horizon: Horizon) -> Tie:
        cluster, parent = self.site.cluster, self._neighbours.parent
        if parent is None and cluster.grid and not self.grid_open:
            return Tie.to_grid(cluster, *self._forecasts.tariff(horizon))
        if parent is None or self._neighbours.cables[parent].open:
            return Tie.islanded(cluster, horizon)
        island = self.site.island.island if self._premises and self.site.island else None
        buy_price = self._forecasts.usual_buy_price(horizon) if cluster.grid else None
        return self._holding(parent, horizon).tie(cluster, self.node, island, buy_price)
