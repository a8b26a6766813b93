"""Run every node's agent in one process, with a queue in place of the broker."""

import heapq
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

from edge_runtime.config.files import ClusterFolder
from edge_runtime.coordination.agent import Agent
from edge_runtime.coordination.agent_inputs import AgentInputs, PeakCharge, Tie
from edge_runtime.coordination.messages import Envelope, decode, encode
from edge_runtime.coordination.outcome import Agreed, Failed, Outcome
from edge_runtime.dispatch.inputs import IslandInputs
from edge_runtime.series.horizon import Horizon
from skerry.errors import SkerryError


@dataclass
class Negotiation:
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    hops: int = 0  # the longest chain of messages, each of which had to wait for the one before
    payload_bytes: Counter[str] = field(default_factory=Counter)  # both ways, by the node that the line feeds

    @property
    def agreed(self) -> dict[str, Agreed]:
        for outcome in self.outcomes.values():
            if isinstance(outcome, Failed):
                raise SkerryError(f"No plan was agreed. {outcome.reason}.")
        return {name: outcome for name, outcome in self.outcomes.items() if isinstance(outcome, Agreed)}

    @property
    def rounds(self) -> int:
        return max(outcome.rounds for outcome in self.agreed.values())


def briefs_for(folder: ClusterFolder, horizon: Horizon, month_peak_kw: float = 0.0) -> list[AgentInputs]:
    """One for each node, parents first. Each holds the public cluster and that node's own island, and no other."""
    cluster = folder.cluster
    tie = Tie.islanded(cluster, horizon)
    if cluster.grid:
        price = cluster.grid.peak_price_per_kw_month
        peak = PeakCharge.of(price, horizon, month_peak_kw) if price else None
        tie = Tie.to_grid(cluster, *folder.public.tariff(horizon), peak)
    inputs = {name: IslandInputs(f.island, horizon, f.forecast_kw(horizon)) for name, f in folder.islands.items()}
    return [
        AgentInputs(cluster, name, "plan", horizon, inputs.get(name), None if node.parent else tie, node.children)
        for name, node in cluster.nodes.items()
    ]


def negotiate(
    agents_inputs: list[AgentInputs],
    overhear: Callable[[Envelope], None] | None = None,
    agent_for: Callable[[AgentInputs], Agent] = Agent,
) -> Negotiation:
    """Messages cross as bytes, as between daemons, so both ways of running give the same plan."""
    agents, result = {agent_inputs.node: agent_for(agent_inputs) for agent_inputs in agents_inputs}, Negotiation()
    queue: list[tuple[int, int, str, str, bytes]] = []
    order = count()

    def post(envelopes: list[Envelope], hop: int) -> None:
        for envelope in envelopes:
            sender, recipient, payload = envelope.sender, envelope.recipient, encode(envelope.message)
            result.payload_bytes[sender if agents[sender].agent_inputs.parent == recipient else recipient] += len(
                payload
            )
            heapq.heappush(queue, (hop, next(order), sender, recipient, payload))
            if overhear:
                overhear(envelope)

    for agent in agents.values():
        post(agent.start(0), 1)
    while queue:
        result.hops, _, sender, recipient, payload = heapq.heappop(queue)
        post(agents[recipient].receive(sender, decode(payload), 0), result.hops + 1)
    for name, agent in agents.items():
        result.outcomes[name] = agent.outcome or Failed(f"{name} was left waiting: {agent.refusal}")
    return result
