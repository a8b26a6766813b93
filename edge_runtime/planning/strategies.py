"""The ways to plan a cluster, by name. Each is imported only when it is chosen."""

from collections.abc import Callable

from edge_runtime.coordination.brief import Brief
from edge_runtime.coordination.messages import Envelope
from edge_runtime.planning.cluster_plan import Plan, assemble, check_network
from edge_runtime.planning.in_process import negotiate
from skerry.errors import InputError, suggest

STRATEGIES = ("admm",)  # the first is the default


def plan_with(strategy: str, briefs: list[Brief], overhear: Callable[[Envelope], None] | None = None) -> Plan:
    """`briefs` come parents first, as `briefs_for` gives them."""
    if strategy not in STRATEGIES:
        raise InputError(f'There is no strategy "{strategy}". {suggest(strategy, STRATEGIES)}')
    negotiation, root = negotiate(briefs, overhear), briefs[0]
    assert root.tie
    nodes = {name: agreed.plan for name, agreed in negotiation.agreed.items()}
    check_network(root.cluster, nodes)
    return assemble(root.cluster, root.horizon, nodes, negotiation.rounds, (root.tie.buy_price, root.tie.sell_price))
