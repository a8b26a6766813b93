"""One strategy on one set of inputs: its plan, appraised like every other, and what it took."""

import time
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.node_network import opening_price
from edge_runtime.coordination.outcome import WarmStart
from edge_runtime.dispatch.island_model import build_model
from edge_runtime.dispatch.schedule import NETWORK_LIMITS, Schedule
from edge_runtime.paper_method.agent import PublishedAgent
from edge_runtime.paper_method.method import Method
from edge_runtime.paper_method.price_taker import best_schedule, import_prices
from edge_runtime.series.horizon import Array
from edge_runtime.whole_cluster.baselines.appraisal import appraise, breaches, with_warning
from edge_runtime.whole_cluster.cluster_plan import Plan
from edge_runtime.whole_cluster.in_process import negotiate
from edge_runtime.whole_cluster.strategies import plan_of, plan_with, published_plan_of, require_grid
from skerry.errors import SkerryError

METHODS = ("admm", "published")  # the strategies that iterate
AS_PUBLISHED = Method(may_break_limits=True)


@dataclass
class Trial:
    plan: Plan | None = None
    failure: str = ""  # why there is no plan
    seconds: float = 0.0  # of processor time, for all nodes together
    converged: bool = False
    hops: int = 0
    payload_bytes: int = 0
    residuals: list[tuple[float, float]] = field(default_factory=list)
    residuals_by_step: list[Array] = field(default_factory=list)
    warm: dict[str, WarmStart] = field(default_factory=dict)

    @property
    def cost(self) -> float | None:
        return self.plan.total_cost if self.plan else None

    @property
    def iterations(self) -> int | None:
        """None unless it converged."""
        return self.plan.rounds if self.plan and self.converged else None

    @property
    def breaks_limits(self) -> bool:
        return self.plan is not None and bool(breaches(self.plan))


def try_strategy(strategy: str, agents_inputs: list[AgentInputs], method: Method = AS_PUBLISHED) -> Trial:
    """A strategy that fails is a result, not the end of the study."""
    began_s = time.process_time()
    try:
        trial = (
            _negotiated(strategy, agents_inputs, method)
            if strategy in METHODS
            else Trial(plan_with(strategy, agents_inputs))
        )
    except SkerryError as error:
        trial = Trial(failure=str(error))
    trial.seconds = time.process_time() - began_s
    return trial


def try_exact_sced(agents_inputs: list[AgentInputs], published: Trial, *, two_prices: bool) -> Trial:
    """Each island's true best at the published method's price, which tells the price's fault from the solver's.

    With `two_prices` it buys and sells at the two tariffs, each times its loss factor: another reading of the paper.
    """
    if not published.plan:
        return Trial(failure=published.failure)
    root, prices, schedules = agents_inputs[0], _prices(published.plan), {}
    tie, base_price, grid_price = root.tie, opening_price(root), prices[root.node]
    assert tie
    try:
        for agent_inputs in agents_inputs:
            if agent_inputs.inputs and agent_inputs.has_assets:
                price = prices[agent_inputs.node]
                factor = np.divide(price, grid_price, out=np.ones(len(price)), where=grid_price != 0)
                buy, sell = (tie.buy_price * factor, tie.sell_price * factor) if two_prices else (price, price)
                model = build_model(agent_inputs.inputs, base_price)
                schedules[agent_inputs.node] = best_schedule(model, import_prices(buy, sell, base_price))
        return Trial(with_warning(appraise(agents_inputs, schedules, prices)))
    except SkerryError as error:
        return Trial(failure=str(error))


def _negotiated(strategy: str, agents_inputs: list[AgentInputs], method: Method) -> Trial:
    if strategy == "published":
        require_grid(agents_inputs)
        agents = {agent_inputs.node: PublishedAgent(agent_inputs, method) for agent_inputs in agents_inputs}
        negotiation = negotiate(agents_inputs, None, lambda agent_inputs: agents[agent_inputs.node])
        plan, by_step = (
            published_plan_of(agents_inputs, negotiation, method),
            agents[agents_inputs[0].node].residuals_by_step,
        )
    else:
        negotiation = negotiate(agents_inputs)
        plan, by_step = plan_of(agents_inputs, negotiation), []
    schedules = {
        name: Schedule(node.assets, [given for given in node.gave_way if given.limit not in NETWORK_LIMITS])
        for name, node in plan.nodes.items()
        if node.assets
    }
    appraised = appraise(agents_inputs, schedules, _prices(plan))
    return Trial(
        plan=replace(appraised, strategy=strategy, rounds=plan.rounds, notes=plan.notes),
        converged=not by_step or bool(by_step[-1].max() < method.tolerance),
        hops=negotiation.hops,
        payload_bytes=negotiation.payload_bytes.total(),
        residuals=negotiation.agreed[agents_inputs[0].node].residuals,
        residuals_by_step=by_step,
        warm={name: agreed.warm for name, agreed in negotiation.agreed.items()},
    )


def _prices(plan: Plan) -> dict[str, Array]:
    return {name: np.array(node.price) for name, node in plan.nodes.items()}
