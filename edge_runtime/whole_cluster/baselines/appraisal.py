"""Turn any set of schedules into a plan, by one AC power flow and one cost function."""

import numpy as np
from msgspec.structs import replace

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.node_network import island_size_kw
from edge_runtime.coordination.node_plan import Surroundings, node_plan
from edge_runtime.dispatch.schedule import NETWORK_LIMITS, Schedule
from edge_runtime.series.horizon import Array
from edge_runtime.whole_cluster.cluster_plan import Plan, assemble
from edge_runtime.whole_cluster.power_flow import Phasors, PowerFlow, power_flow


def flows_under(agents_inputs: list[AgentInputs], schedules: dict[str, Schedule]) -> PowerFlow:
    demand_kva = {agent_inputs.node: np.zeros(agent_inputs.horizon.steps, complex) for agent_inputs in agents_inputs}
    for name, schedule in schedules.items():
        demand_kva[name] += schedule.import_kw + 1j * schedule.import_kvar
    return power_flow(agents_inputs[0].cluster, demand_kva)


def appraise(agents_inputs: list[AgentInputs], schedules: dict[str, Schedule], prices: dict[str, Array]) -> Plan:
    """`schedules` has the nodes with assets, and `prices` all of them."""
    root, flows = agents_inputs[0], flows_under(agents_inputs, schedules)
    assert root.tie
    imports_kw = np.array([np.zeros(root.horizon.steps), *(schedule.import_kw for schedule in schedules.values())])
    market = np.maximum([imports_kw, -imports_kw], 0).sum(axis=1)
    total_kw = sum(island_size_kw(agent_inputs.inputs) for agent_inputs in agents_inputs if agent_inputs.inputs) or 1.0
    nodes = {}
    for agent_inputs in agents_inputs:
        name = agent_inputs.node
        arriving = _rows(flows.arriving_kva.get(name, flows.slack_kva))
        leaving = {child: _rows(flows.sent_kva[child]) for child in agent_inputs.children}
        around = Surroundings(flows.voltage_pu[name], arriving, leaving, market, total_kw)
        nodes[name] = node_plan(agent_inputs, schedules.get(name, Schedule({}, [])), prices[name], prices[name], around)
    return assemble(root.cluster, root.horizon, nodes, 0, (root.tie.buy_price, root.tie.sell_price))


def breaches(plan: Plan) -> list[str]:
    return [str(concession) for concession in plan.gave_way if concession.limit in NETWORK_LIMITS]


def with_warning(plan: Plan) -> Plan:
    """For a strategy that takes no notice of the network."""
    if not breaches(plan):
        return plan
    warning = (
        "This plan breaks the network's limits. It must not be written to devices, and its cost is not attainable."
    )
    return replace(plan, notes=[*plan.notes, warning])


def _rows(power_kva: Phasors) -> Array:
    return np.array([power_kva.real, power_kva.imag])
