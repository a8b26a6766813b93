"""The ADMM rounds at one node: bid for the subtree, take the answer, and carry out the leading node's orders."""

import math
from typing import ClassVar

from msgspec.structs import replace

from edge_runtime.coordination.admm_step import AdmmStep, Residuals
from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.branch_flow import evaluate, pack_bid, unpack_bid
from edge_runtime.coordination.clearing import Clearing
from edge_runtime.coordination.closing import Closing, Settled
from edge_runtime.coordination.import_price_curve import ImportPriceCurve
from edge_runtime.coordination.leader import Leader, count_turns
from edge_runtime.coordination.local_problem import LocalProblem, net_load_kw
from edge_runtime.coordination.messages import Answer, Bid, Down, Instruction, Terms, pack, unpack
from edge_runtime.coordination.node_network import NodeNetwork, Scale
from edge_runtime.coordination.outcome import WarmStart
from edge_runtime.coordination.penalty import LINE
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.series.horizon import Array
from skerry.errors import SkerryError

_MOST_ADRIFT = 0.05  # of its size: the means must not hide a small island that is far from agreeing


class Rounds:
    """The middle phase of a run: one bid up and one answer down in each round."""

    UP: ClassVar[type] = Bid
    DOWN: ClassVar[type] = Answer

    def __init__(self, agent_inputs: AgentInputs, scale: Scale, terms: Terms, turn: int | None, reactive: bool) -> None:
        self._agent_inputs, self._scale, self._place = agent_inputs, scale, NodeNetwork.of(agent_inputs)
        opening = unpack(terms.opening, 1, agent_inputs.horizon.steps)[0]
        tie_price = max(float(opening.max()), terms.held_price)
        inputs = agent_inputs.island_in_run(tie_price) if agent_inputs.has_assets else None
        self._admm_step = AdmmStep(self._place, scale, opening, net_load_kw(inputs) if inputs else None)
        if agent_inputs.warm:
            self._admm_step.restore(agent_inputs.warm, agent_inputs.horizon)
        self._island = LocalProblem(inputs, scale, self._admm_step) if inputs else None
        self._clearing = Clearing(agent_inputs.tie, scale, reactive) if agent_inputs.tie else None
        if self._clearing and self._island and self._clearing.tie.inverted.any() and not agent_inputs.children:
            self._clearing.take_sides(self._island.exporting_steps(self._clearing.tie))
        self._leader = Leader(
            terms.islands, terms.choosers, cold=agent_inputs.after_failure and bool(agent_inputs.children)
        )
        self._caps = [holder.caps for holder in (self._admm_step.limits, self._clearing) if holder]
        self._turn, self._rivals = turn, math.ceil(terms.choosers / max(count_turns(terms.choosers), 1))
        self._warm: WarmStart | None = None
        self._history: list[tuple[float, float]] = []
        self._curve = self._place.fixed_bid
        self._unsettled_voltage = 0.0
        self._own = self._step_locally(unsettled_kw=scale.own_kw)

    def read(self, message: Bid | Answer) -> tuple[Bid | Answer, Array, ImportPriceCurve | None]:
        steps = self._agent_inputs.horizon.steps
        if isinstance(message, Bid):
            return message, unpack_bid(message.curve, steps), None
        supply = ImportPriceCurve.unpack(message.supply, steps) if message.order is Instruction.CHOOSE else None
        return message, unpack(message.prices, steps * (message.order is not Instruction.CLOSE), 3), supply

    def gather(self, sweep: int, children: dict[str, tuple[Bid, Array, None]]) -> Bid:
        bids = {child: bid for child, (bid, _, _) in children.items()}
        scale, island, below = self._scale, self._island, bids.values()
        self._curve = self._admm_step.bid([curve for _, curve, _ in children.values()])
        primal = (
            self._own.primal_kw + sum(b.primal * scale.children_kw[c] for c, b in bids.items())
        ) / scale.subtree_kw
        dual = (self._own.dual_kw + sum(b.dual * scale.children_kw[c] for c, b in bids.items())) / scale.subtree_kw
        unsettled_kw = self._own.unsettled_kw + sum(bid.unsettled_kw for bid in below)
        adrift = self._own.unsettled_kw / (_MOST_ADRIFT * scale.own_kw)
        strain = max([adrift, self._strain(unsettled_kw), *(bid.strain for bid in below)])
        if (
            not primal + dual + unsettled_kw + strain + self._unsettled_voltage < 1e15
            or not abs(self._curve).max() < 1e30
        ):
            raise SkerryError("the iteration diverged")
        self._history.append((primal, dual))
        return Bid(
            self._agent_inputs.run,
            sweep,
            pack_bid(self._curve),
            primal,
            dual,
            unsettled_kw,
            strain,
            at_cap=any(bid.at_cap for bid in below) or any(caps.reached for caps in self._caps),
            wants_retry=any(bid.wants_retry for bid in below) or bool(island and island.wants_retry()),
            wants_revision=any(bid.wants_revision for bid in below) or self._wants_revision(),
        )

    def decide(self, own: Bid) -> Answer:
        assert self._clearing
        order, turn = self._leader.decide(own)
        if order is Instruction.CLOSE:
            return Answer(own.run, own.sweep, b"", 0.0, order)
        if order is Instruction.REVISE:
            self._clearing.revise(self._admm_step.state[:, 0])
        answer, supply = self._clearing.clear(self._curve), b""
        if order is Instruction.CHOOSE:
            state = evaluate(self._curve, answer)
            supply = ImportPriceCurve.at_tie(self._clearing, answer, state).pack()
        return Answer(own.run, own.sweep, pack(answer), 0.0, order, turn, supply)

    def scatter(
        self, received: tuple[Answer, Array, ImportPriceCurve | None]
    ) -> tuple[dict[str, Down], "Rounds | Closing"]:
        (message, above, supply), admm_step, agent_inputs = received, self._admm_step, self._agent_inputs
        if message.order not in (Instruction.CONTINUE, Instruction.EASE):
            # The next run starts with the relaxation again, so it is the relaxation's end that is worth keeping.
            self._warm = self._warm or admm_step.save(agent_inputs.horizon)
        if self._warm and message.order is Instruction.CLOSE:
            # No further step: the residuals vouch for the last one only.
            schedule = self._island.schedule() if self._island else Schedule({}, [])
            ended = Settled(self._place, self._scale, admm_step, self._clearing, self._history, self._warm)
            return dict.fromkeys(agent_inputs.children, message), Closing(agent_inputs, ended, schedule)
        admm_step.settle(above)
        if supply and self._place.branch:
            supply = supply.below_line(self._place.branch.rating_kva, admm_step.state)
        onward: dict[str, Down] = {}
        if agent_inputs.children:
            prices, packed = pack(admm_step.answer), supply.pack() if supply else b""
            answer = replace(message, prices=prices, unsettled_voltage=self._unsettled_voltage, supply=packed)
            onward = dict.fromkeys(agent_inputs.children, answer)
        self._unsettled_voltage = message.unsettled_voltage
        if message.order is not Instruction.CONTINUE:
            self._obey(message, supply)
        self._own = self._step_locally(self._own.unsettled_kw)
        return onward, self

    def _wants_revision(self) -> bool:
        at_tie = self._clearing and self._clearing.wants_revision(self._admm_step.state[:, 0])
        return bool(at_tie or (self._island and self._island.wants_revision()))

    def _strain(self, unsettled_kw: float) -> float:
        admm_step, branch = self._admm_step, self._place.branch
        if self._clearing:
            return max(self._clearing.strain(admm_step.state[:, 0], unsettled_kw), 0)
        assert branch and admm_step.limits
        self._unsettled_voltage += 2 * math.hypot(branch.resistance, branch.reactance) * unsettled_kw
        return admm_step.limits.strain(admm_step.agreed[LINE], unsettled_kw, self._unsettled_voltage)

    def _obey(self, answer: Answer, supply: ImportPriceCurve | None) -> None:
        self._admm_step.penalty.wake()
        if answer.order is Instruction.EASE:
            # In the first round no limit has been tried, and the order only clears the warm starts.
            for caps in self._caps if len(self._history) > 1 else ():
                caps.ease()
            self._admm_step.start_cold()  # prices on their way to a cap are a worse start than none
        if not (island := self._island):
            return
        if answer.order is Instruction.RETRY:
            island.retry()
            return
        island.end_turn()
        if answer.order is Instruction.REVISE:
            island.revise()
        elif supply and answer.turn == self._turn:
            island.choose(supply, self._place.path_resistance, self._rivals)

    def _step_locally(self, unsettled_kw: float) -> Residuals:
        return self._admm_step.answer_targets(self._island.respond(unsettled_kw) if self._island else None)
