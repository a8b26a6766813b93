"""A node's inputs to a run: its partners, its tie, the flows held on its cables, and a warm start."""

from collections.abc import Iterable
from datetime import timedelta

from edge_runtime.config.site import Site
from edge_runtime.control.peers.heartbeat import Call
from edge_runtime.control.peers.neighbours import Neighbours
from edge_runtime.control.records import CableTerms, PlanRecord, Steps
from edge_runtime.control.runs.forecasts import Forecasts
from edge_runtime.control.runs.held_flow import HeldFlow
from edge_runtime.control.runs.island_inputs import IslandInputsBuilder
from edge_runtime.control.runs.lookback import Lookback
from edge_runtime.coordination.agent_inputs import AgentInputs, Tie
from edge_runtime.coordination.outcome import WarmStart
from edge_runtime.series.horizon import Horizon


def _overlap(one: Horizon, other: Horizon) -> timedelta:
    return min(one.end, other.end) - max(one.start, other.start)


class AgentInputsBuilder:
    """Makes a node's AgentInputs for each run. `island_inputs` is None for a node without assets."""

    def __init__(
        self,
        site: Site,
        node: str,
        neighbours: Neighbours,
        forecasts: Forecasts,
        lookback: Lookback,
        island_inputs: IslandInputsBuilder | None,
    ) -> None:
        self.site, self.node = site, node
        self.grid_open = False  # the breaker of the grid tie, at the root
        self.can_form = bool(island_inputs) and any(asset.CAN_FORM_GRID for asset in site.assets.values())
        self._neighbours, self._forecasts, self._island_inputs = neighbours, forecasts, island_inputs
        self._lookback = lookback

    @property
    def premise(self) -> str:
        return self._island_inputs.digest if self._island_inputs else ""

    def saves(self) -> dict[str, bytes]:
        return self._forecasts.saves()

    def plant_changed(self, plan: PlanRecord) -> bool:
        return self._island_inputs is not None and self._island_inputs.differ_from(plan.premise)

    def above(self, steps: Steps) -> CableTerms | None:
        """What this node would clear against if it led, unless that is the cluster's own tie."""
        parent = self._neighbours.parent
        if parent is None:
            return CableTerms(basis="open") if self.grid_open else None
        return self._terms(parent, steps.horizon(self.site.cluster.zone))

    def agent_inputs(
        self, call: Call, partners: list[str], warm: Iterable[WarmStart], *, after_failure: bool
    ) -> tuple[AgentInputs, dict[str, CableTerms]]:
        cluster, neighbours = self.site.cluster, self._neighbours
        horizon = call.steps.horizon(cluster.zone)
        cables = {
            name: CableTerms(basis="joint") if name in partners else self._terms(name, horizon)
            for name in neighbours.cables
        }
        held = [name for name in neighbours.children if cables[name].basis == "held"]
        agent_inputs = AgentInputs(
            cluster=cluster,
            node=self.node,
            run=call.run,
            horizon=horizon,
            inputs=self._island_inputs.inputs(horizon) if self._island_inputs else None,
            tie=None if neighbours.parent in partners else self._tie(horizon),
            children=tuple(name for name in neighbours.children if name in partners),
            held={name: self._held_flow(name, horizon).flow for name in held},
            warm=max(warm, key=lambda start: _overlap(start.horizon, horizon), default=None),
            # A lost partner is noticed by its heartbeats. This only ends a run whose messages alone do not get through.
            patience_s=2 * self.site.settings.peer_timeout_s,
            leader_tie=None if call.above is None else "islanded" if call.above.basis == "open" else "held",
            after_failure=after_failure,
        )
        return agent_inputs, cables

    def _terms(self, name: str, horizon: Horizon) -> CableTerms:
        return CableTerms(basis="open") if self._neighbours.cables[name].open else self._held_flow(name, horizon).terms

    def _held_flow(self, name: str, horizon: Horizon) -> HeldFlow:
        return HeldFlow(self._neighbours.cables[name], horizon, self._neighbours.hold_ends(name))

    def _tie(self, horizon: Horizon) -> Tie:
        cluster, parent = self.site.cluster, self._neighbours.parent
        if parent is None and cluster.grid and not self.grid_open:
            return Tie.to_grid(cluster, *self._forecasts.tariff(horizon), self._lookback.peak_charge(horizon))
        if parent is None or self._neighbours.cables[parent].open:
            return Tie.islanded(cluster, horizon)
        island = self.site.island.island if self._island_inputs and self.site.island else None
        buy_price = self._forecasts.usual_price("buy_price", horizon) if cluster.grid else None
        return self._held_flow(parent, horizon).tie(cluster, self.node, island, buy_price)
