"""The first sweep: sizes go up and a common scale comes down, so that no agent needs another island's file."""

from typing import ClassVar

import numpy as np
from msgspec.structs import replace

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.messages import BadMessage, Down, Hello, Terms, pack, unpack
from edge_runtime.coordination.node_network import Scale, island_size_kw, opening_price
from edge_runtime.coordination.rounds import Rounds
from edge_runtime.coordination.turns import count_turns, deal_turns
from edge_runtime.dispatch.island_model import has_choices, shifts_energy

_EMPTY_CLUSTER_KW = 100.0  # the scale when no island forecasts anything


class Opening:
    """The first phase of a run, which agrees the scales of power and price."""

    UP: ClassVar[type] = Hello
    DOWN: ClassVar[type] = Terms

    def __init__(self, agent_inputs: AgentInputs) -> None:
        self._agent_inputs = agent_inputs
        self._size_kw = island_size_kw(agent_inputs.inputs) if agent_inputs.inputs else 0.0
        self._chooses = agent_inputs.inputs is not None and has_choices(agent_inputs.inputs)
        self._children: dict[str, Hello] = {}

    def read(self, message: Hello | Terms) -> Hello | Terms:
        if message.surplus:
            unpack(message.surplus, 1, self._agent_inputs.horizon.steps)
        if isinstance(message, Terms):
            unpack(message.opening, 1, self._agent_inputs.horizon.steps)
            if len(message.turns) != self._chooses + sum(len(hello.choosers) for hello in self._children.values()):
                raise BadMessage("its turns do not match this subtree")
        return message

    def gather(self, sweep: int, children: dict[str, Hello]) -> Hello:
        self._children = children
        islands = self._agent_inputs.has_assets + sum(child.islands for child in children.values())
        choosers = sum((child.choosers for child in children.values()), (self._size_kw,) * self._chooses)
        inputs, warm = self._agent_inputs.inputs, self._agent_inputs.warm
        return Hello(
            self._agent_inputs.run,
            sweep,
            self._subtree_kw,
            islands,
            choosers,
            self._reactive,
            compares=all(child.compares for child in children.values()),
            resumes=bool(not self._chooses or (warm and warm.line_up)) and all(c.resumes for c in children.values()),
            storing=bool(inputs and shifts_energy(inputs)) + sum(child.storing for child in children.values()),
            surplus=self._surplus(),
        )

    def decide(self, own: Hello) -> Terms:
        tie, base_price = self._agent_inputs.tie, opening_price(self._agent_inputs)
        assert tie
        opening = tie.buy_price if tie.kind == "grid" else np.full(self._agent_inputs.horizon.steps, base_price)
        size_kw = own.size_kw or _EMPTY_CLUSTER_KW
        return Terms(
            own.run,
            own.sweep,
            base_price,
            size_kw,
            own.islands,
            len(own.choosers),
            deal_turns(own.choosers),
            pack(opening),
            tie.dearest_price if tie.kind == "held" or tie.peak else 0.0,
            compares=own.compares and own.islands > 1 and 0 < len(own.choosers) == count_turns(len(own.choosers)),
            resumes=own.resumes,
            storing=own.storing,
            reactive=own.reactive,
            surplus=own.surplus,
        )

    def scatter(self, received: Terms) -> tuple[dict[str, Down], Rounds]:
        onward: dict[str, Down] = {}
        dealt = int(self._chooses)
        for child, hello in self._children.items():
            onward[child] = replace(received, turns=received.turns[dealt : dealt + len(hello.choosers)])
            dealt += len(hello.choosers)
        mean_kw = received.size_kw / max(received.islands, 1)
        own_kw = self._size_kw or mean_kw  # an island of engines and stores alone has no forecast to go by
        others_kw = max(received.size_kw - self._size_kw, mean_kw / 4) if received.islands > 1 else 0.0
        children_kw = {child: hello.size_kw or mean_kw for child, hello in self._children.items()}
        scale = Scale(
            received.base_price, own_kw, self._subtree_kw or mean_kw, children_kw, mean_kw, received.size_kw, others_kw
        )
        return onward, Rounds(
            self._agent_inputs, scale, received, received.turns[0] if self._chooses else None, self._reactive
        )

    def _surplus(self) -> bytes:
        inputs, steps = self._agent_inputs.inputs, self._agent_inputs.horizon.steps
        told = [child.surplus for child in self._children.values()]
        if self._agent_inputs.tie_kind != "islanded" or (inputs and inputs.firm_final_soc) or not all(told):
            return b""
        own_kw = inputs.surplus_kw() if inputs else np.zeros(steps)
        return pack(sum((unpack(packed, 1, steps)[0] for packed in told), own_kw))

    @property
    def _reactive(self) -> bool:
        own = self._agent_inputs.inputs is not None and self._agent_inputs.inputs.island.supplies_reactive
        return own or any(child.reactive for child in self._children.values())

    @property
    def _subtree_kw(self) -> float:
        return self._size_kw + sum(child.size_kw for child in self._children.values())
