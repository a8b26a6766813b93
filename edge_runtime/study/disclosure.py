"""What each strategy makes an island tell others, and how many bytes that puts on the lines."""

import msgspec
import numpy as np

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.messages import pack
from edge_runtime.whole_cluster.cluster_plan import Plan

# Of the cost function, the operating state and the device limits.
DISCLOSED = {
    "admm": (
        "not sent; a parent can estimate a leaf's marginal cost from its answers",
        "its subtree's demand, to its parent",
        "not sent",
    ),
    "published": ("not sent", "its line's flow and voltage, to its neighbours", "not sent"),
    "central": ("sent in full", "every forecast and schedule", "sent in full"),
    "independent": ("not sent", "not sent", "not sent"),
    "multi-agent": (
        "not sent; an offer shows what costs less than the fixed price",
        "shortfall and surplus",
        "not sent",
    ),
}
# Up a line go shortfall, surplus, the count of sellers and then the offers; their totals come down.
_MULTI_AGENT_SERIES = 8


def baseline_bytes(agents_inputs: list[AgentInputs], plan: Plan) -> int:
    """A baseline runs in one process. This is the size of what it would send, packed as the agents pack theirs.

    As with the agents, bytes count once for each line that they cross.
    """
    series_bytes = len(pack(np.zeros(len(plan.starts))))
    if plan.strategy == "multi-agent":
        return _MULTI_AGENT_SERIES * series_bytes * (len(agents_inputs) - 1)
    if plan.strategy != "central":
        return 0
    total = 0
    for agent_inputs in agents_inputs:
        if inputs := agent_inputs.inputs:
            model = msgspec.to_builtins(inputs.island, enc_hook=str)
            for asset in model["assets"].values():  # these travel as forecasts
                asset.pop("power_kw", None), asset.pop("available_kw", None)
            series = len(inputs.forecast_kw) + 2 * len(inputs.island.assets) + 1  # then P and Q of each, and the price
            size = len(msgspec.msgpack.encode(model)) + series * series_bytes
            total += size * agent_inputs.cluster.nodes[agent_inputs.node].depth
    return total
