"""What the paper leaves out: a power flow of the schedules that the islands chose alone, held against the limits.

Flows go up and voltages come down until they settle. The leading node hears of any broken limit before it gives the
last word, so either every node gets a plan or none does.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.messages import Down, Draw, Level, pack, unpack
from edge_runtime.coordination.node_network import NodeNetwork
from edge_runtime.coordination.node_plan import Surroundings, broken_limits, node_plan
from edge_runtime.coordination.outcome import Agreed, WarmStart
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.paper_method.method import Method
from edge_runtime.series.horizon import Array
from skerry.errors import SkerryError

_SETTLED = 1e-6  # of the squared voltage
_MOST_SWEEPS = 100


@dataclass(frozen=True)
class Priced:
    """What the paper's two layers leave at a node."""

    schedule: Schedule
    grid_price: Array
    price: Array
    residuals: list[tuple[float, float]]
    warm: WarmStart


class PaperClosing:
    """The last phase of a run by the paper's method."""

    UP: ClassVar[type] = Draw
    DOWN: ClassVar[type] = Level

    def __init__(
        self, agent_inputs: AgentInputs, place: NodeNetwork, method: Method, total_kw: float, priced: Priced
    ) -> None:
        self._agent_inputs, self._place, self._method, self._total_kw, self._priced = (
            agent_inputs,
            place,
            method,
            total_kw,
            priced,
        )
        self._steps = agent_inputs.horizon.steps
        self._voltage = agent_inputs.tie.voltage_pu**2 if agent_inputs.tie else np.ones(self._steps)
        self._moved, self._sweeps = 1.0, 0
        self._leaving: dict[str, Array] = {}
        self._arriving, self._current = np.zeros((2, self._steps)), np.zeros(self._steps)

    def read(self, message: Draw | Level) -> tuple[Draw | Level, Array]:
        if isinstance(message, Draw):
            return message, unpack(message.flows, 4, self._steps)
        return message, unpack(message.values, 3, self._steps)

    def gather(self, sweep: int, children: dict[str, tuple[Draw, Array]]) -> Draw:
        schedule, fixed, branch = self._priced.schedule, self._place.fixed_bid, self._place.branch
        flows = np.zeros((4, self._steps))
        flows[0], flows[1] = schedule.import_kw, schedule.import_kvar
        flows[2:] = np.maximum([flows[0], -flows[0]], 0)
        flows[:2] += fixed[:, :2, 2].T * self._voltage + fixed[:, :2, 3].T
        flows = sum((below for _, below in children.values()), flows)
        self._leaving = {child: below[:2] for child, (_, below) in children.items()}
        self._arriving = flows[:2].copy()
        self._current = (self._arriving**2).sum(axis=0) / self._voltage
        if branch:
            flows[:2] += np.outer([branch.resistance, branch.reactance], self._current)
        own = map(str, broken_limits(self._agent_inputs, self._arriving, np.sqrt(self._voltage), self._total_kw))
        breach = next(filter(None, [*own, *(draw.breach for draw, _ in children.values())]), "")
        unsettled = max([self._moved, *(draw.unsettled for draw, _ in children.values())])
        return Draw(self._agent_inputs.run, sweep, pack(flows), unsettled, breach)

    def decide(self, own: Draw) -> Level:
        self._sweeps += 1
        final = own.unsettled < _SETTLED
        if final and own.breach and not self._method.may_break_limits:
            raise SkerryError(f"the published method's plan breaks a network limit ({own.breach})")
        if not final and self._sweeps >= _MOST_SWEEPS:
            raise SkerryError("the power flow of the published method's schedules does not settle")
        market = unpack(own.flows, 4, self._steps)[2:]
        return Level(own.run, own.sweep, pack(np.vstack([self._voltage, market])), final)

    def scatter(self, received: tuple[Level, Array]) -> tuple[dict[str, Down], "PaperClosing | Agreed"]:
        (level, values), priced, branch = received, self._priced, self._place.branch
        voltage, market = values[0], values[1:]
        if branch:
            r, x = branch.resistance, branch.reactance
            voltage = voltage * branch.squared_ratio
            voltage = voltage - 2 * (r * self._arriving[0] + x * self._arriving[1]) - (r * r + x * x) * self._current
        if not voltage.min() > 0.01:
            raise SkerryError("the lines cannot carry the published method's schedules at any voltage")
        self._moved, self._voltage = float(abs(voltage - self._voltage).max()), voltage
        onward: dict[str, Down] = dict.fromkeys(
            self._agent_inputs.children, Level(level.run, level.sweep, pack(np.vstack([voltage, market])), level.final)
        )
        if not level.final:
            return onward, self
        around = Surroundings(np.sqrt(voltage), self._arriving, self._leaving, market, self._total_kw)
        plan = node_plan(self._agent_inputs, priced.schedule, priced.price, priced.grid_price, around)
        return onward, Agreed(plan, len(priced.residuals), priced.residuals, priced.warm)
