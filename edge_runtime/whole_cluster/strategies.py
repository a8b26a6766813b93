"""The ways to plan a cluster, by name. Each is imported only when it is chosen."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from msgspec.structs import replace

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.messages import Envelope
from edge_runtime.whole_cluster.cluster_plan import Plan, assemble, check_network
from edge_runtime.whole_cluster.in_process import Negotiation, negotiate
from skerry.errors import InputError, suggest

if TYPE_CHECKING:
    from edge_runtime.paper_method.method import Method

STRATEGIES = ("admm", "published", "central", "independent", "multi-agent")  # the first is the default


def plan_with(
    strategy: str, agents_inputs: list[AgentInputs], overhear: Callable[[Envelope], None] | None = None
) -> Plan:
    """`briefs` come parents first, as `briefs_for` gives them. Only the first two strategies send messages."""
    if strategy not in STRATEGIES:
        raise InputError(f'There is no strategy "{strategy}". {suggest(strategy, STRATEGIES)}')
    if strategy == "admm":
        return plan_of(agents_inputs, negotiate(agents_inputs, overhear))
    if (tie := agents_inputs[0].tie) and tie.inverted.any():
        raise InputError(f'The strategy "{strategy}" cannot plan a sell price above the buy price. Use admm.')
    if strategy == "published":
        from edge_runtime.paper_method.agent import PublishedAgent
        from edge_runtime.paper_method.method import Method
        from edge_runtime.paper_method.sced import unknown_to_the_paper

        require_grid(agents_inputs)
        for name, asset in (item for one in agents_inputs if one.inputs for item in one.inputs.island.assets.items()):
            if lacks := unknown_to_the_paper(asset):
                raise InputError(f"The published method has no {lacks}, as {name} needs. Use the default, admm.")
        method = Method(may_break_limits=True)
        return published_plan_of(
            agents_inputs, negotiate(agents_inputs, overhear, lambda b: PublishedAgent(b, method)), method
        )
    from edge_runtime.whole_cluster.baselines import appraisal, uncoordinated

    if strategy == "central":
        from edge_runtime.whole_cluster.baselines.central import plan_centrally

        plan = plan_centrally(agents_inputs)
    else:
        plan = (uncoordinated.plan_independently if strategy == "independent" else uncoordinated.plan_multi_agent)(
            agents_inputs
        )
    return appraisal.with_warning(replace(plan, strategy=strategy))


def plan_of(agents_inputs: list[AgentInputs], negotiation: Negotiation) -> Plan:
    root, nodes = agents_inputs[0], {name: agreed.plan for name, agreed in negotiation.agreed.items()}
    assert root.tie
    check_network(root.cluster, nodes)
    return assemble(root.cluster, root.horizon, nodes, negotiation.rounds, (root.tie.buy_price, root.tie.sell_price))


def published_plan_of(agents_inputs: list[AgentInputs], negotiation: Negotiation, method: "Method") -> Plan:
    from edge_runtime.whole_cluster.baselines.appraisal import with_warning

    plan, notes = plan_of(agents_inputs, negotiation), []
    primal, dual = negotiation.agreed[agents_inputs[0].node].residuals[-1]
    if max(primal, dual) >= method.tolerance:
        notes.append(
            f"The upper layer stopped at its limit of {method.max_iterations} iterations, with residuals of "
            f"{primal:.2g} and {dual:.2g} against {method.tolerance:g}, so its prices may be rough."
        )
    return with_warning(replace(plan, strategy="published", notes=notes))


def require_grid(agents_inputs: list[AgentInputs]) -> None:
    if not (cluster := agents_inputs[0].cluster).grid:
        raise InputError(
            f"The published method derives every price from the grid's tariff, and {cluster.name} has no "
            "[grid]. Use the default strategy, admm."
        )
