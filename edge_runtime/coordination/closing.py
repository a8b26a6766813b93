"""The last sweep: the power flow of the final schedules, each price split by cause, the bands, and this node's plan."""

from typing import ClassVar, NamedTuple

import numpy as np
from msgspec.structs import replace

from edge_runtime.coordination.admm_step import AdmmStep
from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.bands import MARGIN_ROWS, ROOM_ROWS, Bands, band_of
from edge_runtime.coordination.branch_flow import evaluate, pack_bid, unpack_bid
from edge_runtime.coordination.clearing import Clearing
from edge_runtime.coordination.messages import Down, Report, Verdict, pack, unpack
from edge_runtime.coordination.node_network import NodeNetwork, Scale
from edge_runtime.coordination.node_plan import Surroundings, node_plan
from edge_runtime.coordination.outcome import Agreed, NodePlan, WarmStart
from edge_runtime.coordination.penalty import FLOW, VOLTAGE
from edge_runtime.dispatch.schedule import Schedule, rounded
from edge_runtime.series.horizon import Array
from skerry.errors import SkerryError


def _pack_any(values: Array) -> bytes:
    return pack(values) if values.any() else b""


class Settled(NamedTuple):
    """A node as the rounds leave it."""

    place: NodeNetwork
    scale: Scale
    admm_step: AdmmStep
    clearing: Clearing | None
    residuals: list[tuple[float, float]]
    warm: WarmStart


class Closing:
    """The last phase of a run.

    The schedules are fixed, so bids have no slope, and one Newton step from the agreed flows gives the true ones.
    """

    UP: ClassVar[type] = Report
    DOWN: ClassVar[type] = Verdict

    def __init__(self, agent_inputs: AgentInputs, settled: Settled, schedule: Schedule, notes: list[str]) -> None:
        self._notes = notes
        self._agent_inputs, self._schedule = agent_inputs, schedule
        self._place, self._scale, self._admm_step, self._clearing, self._residuals, self._warm = settled
        self._bands = Bands(agent_inputs, self._place, self._scale, self._admm_step.state)
        self._steps = agent_inputs.horizon.steps
        self._imports = np.zeros((2, self._steps))
        self._imports[0], self._imports[1] = schedule.import_kw, schedule.import_kvar
        self._children: dict[str, Array] = {}
        # Bids here have two more constant columns: the pull of cable ratings, and that of the voltage band.
        self._bid = self._back = np.zeros((self._steps, 3, 6))

    def read(self, message: Report | Verdict) -> tuple[Report | Verdict, Array, Array, Array, Array | None]:
        steps, rows = self._steps, 3 if isinstance(message, Report) else 2
        causes = unpack(message.causes, steps, 2 * rows) if message.causes else np.zeros((steps, 2 * rows))
        values = unpack_bid(message.curve, steps) if isinstance(message, Report) else unpack(message.prices, 2, steps)
        room, room_rows = (message.margins, MARGIN_ROWS) if isinstance(message, Report) else (message.room, ROOM_ROWS)
        market = unpack(message.market, 2, steps)
        return message, values, causes.reshape(steps, rows, 2), market, unpack(room, room_rows, steps) if room else None

    def gather(self, sweep: int, children: dict[str, tuple[Report, Array, Array, Array, Array | None]]) -> Report:
        steps, admm_step, branch = self._steps, self._admm_step, self._place.branch
        market = np.maximum([self._imports[0], -self._imports[0]], 0)
        self._bid = bid = np.zeros((steps, 3, 6))
        bid[:, :, :4] = self._place.fixed_bid
        bid[:, :2, 3] += self._imports.T
        for child, (_, curve, causes, traded, _) in children.items():
            self._children[child] = np.concatenate([curve, causes], axis=2)
            bid += self._children[child]
            market += traded
        if branch and admm_step.limits:
            pull, pulls = np.zeros((steps, 2, 6)), admm_step.force * (admm_step.pull != 0)
            pull[:, :, 4], bid[:, 2, 4] = pulls[FLOW].T, bid[:, 2, 4] - admm_step.limits.voltage_pull
            bid[:, 2, 5] += pulls[VOLTAGE]
            bid, self._back = branch.carry(bid, admm_step.state, pull)
        margins = pack(self._bands.margins([told for *_, told in children.values()]))
        return Report(self._agent_inputs.run, sweep, pack_bid(bid), _pack_any(bid[:, :, 4:]), pack(market), margins)

    def decide(self, own: Report) -> Verdict:
        assert self._clearing
        price, voltage = -self._admm_step.answer[:, 0], self._clearing.tie.voltage_pu**2
        flow_kw = evaluate(self._bid, np.column_stack([0 * price, 0 * price, voltage]))[:, 0]
        room = self._clearing.room(flow_kw, price, unpack(own.margins, MARGIN_ROWS, self._steps)[2])
        packed = b"" if room is None else pack(room)
        return Verdict(own.run, own.sweep, pack(np.array([price, voltage])), b"", own.market, packed)

    def scatter(self, received: tuple[Verdict, Array, Array, Array, Array | None]) -> tuple[dict[str, Down], Agreed]:
        verdict, (energy, voltage), causes, market, room = received
        answer = np.column_stack([np.zeros((self._steps, 2)), voltage])
        if self._place.branch:
            answer = evaluate(self._back, answer)
            causes = self._back[:, :2, :2] @ causes + self._back[:, :2, 4:]
        arriving = evaluate(self._bid, answer)[:, :2].T
        voltage_pu = np.sqrt(np.maximum(answer[:, 2], 1e-6))
        self._check_line(arriving, voltage_pu, np.sqrt(abs(voltage)))
        base_price, tie = self._scale.base_price, self._agent_inputs.tie
        price = -self._admm_step.answer[:, 0] * base_price
        energy = price if tie else energy * base_price
        leaving = {child: evaluate(bid, answer)[:, :2].T for child, bid in self._children.items()}
        around = Surroundings(voltage_pu, arriving, leaving, market, self._scale.total_kw)
        plan = node_plan(self._agent_inputs, self._schedule, price, energy, around, -causes[:, 0].T * base_price)
        prices = pack(np.array([energy / base_price, answer[:, 2]]))
        onward = Verdict(verdict.run, verdict.sweep, prices, _pack_any(causes), verdict.market)
        shares = {} if room is None else self._bands.shares(room)
        agreed = Agreed(
            self._with_band(replace(plan, notes=self._notes), shares), len(self._residuals), self._residuals, self._warm
        )
        return {name: replace(onward, room=pack(shares[name])) if shares else onward for name in self._children}, agreed

    def _with_band(self, plan: NodePlan, shares: dict[str, Array]) -> NodePlan:
        if self._clearing and self._clearing.tie.peak:
            plan = replace(plan, peak_kw=rounded(self._clearing.most_kw, 3))
        if not shares or not plan.assets:
            return plan
        loss_price = np.array(plan.price_parts.loss)
        band = band_of(shares[self._agent_inputs.node], self._imports[0], self._scale.base_price, loss_price)
        return replace(plan, band=band)

    def _check_line(self, arriving: Array, voltage_pu: Array, parent_voltage_pu: Array) -> None:
        """Ohm's law on phasors, which shares nothing with the equations that the rounds used."""
        if branch := self._place.branch:
            current = (arriving[0] - 1j * arriving[1]) / voltage_pu
            sending = abs(voltage_pu + complex(branch.resistance, branch.reactance) * current)
            if not abs(sending - parent_voltage_pu * branch.squared_ratio**0.5).max() < 5e-4:
                raise SkerryError("the agreed flow on its line is no true power flow")
