"""One node in one run of the published method. The default method's agent sees that its messages arrive."""

from edge_runtime.coordination.agent import Agent
from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.paper_method.method import Method
from edge_runtime.paper_method.opening import PaperOpening
from edge_runtime.series.horizon import Array


class PublishedAgent(Agent):
    def __init__(self, agent_inputs: AgentInputs, method: Method | None = None) -> None:
        self.residuals_by_step: list[Array] = []  # each iteration's primal and dual row, over this node's subtree
        super().__init__(agent_inputs, PaperOpening(agent_inputs, method or Method(), self.residuals_by_step))
