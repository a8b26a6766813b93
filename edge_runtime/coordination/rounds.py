"""The ADMM rounds at one node: bid for the subtree, take the answer, and carry out the leading node's orders."""

import dataclasses
import math
from typing import ClassVar

import numpy as np
from msgspec.structs import replace

from edge_runtime.coordination import formers
from edge_runtime.coordination.admm_step import AdmmStep, Residuals
from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.branch_flow import evaluate, pack_bid, unpack_bid
from edge_runtime.coordination.clearing import Clearing
from edge_runtime.coordination.closing import Closing, Settled
from edge_runtime.coordination.import_price_curve import ImportPriceCurve
from edge_runtime.coordination.leader import Leader
from edge_runtime.coordination.learnt_curve import Standing
from edge_runtime.coordination.local_problem import LocalProblem, net_load_kw
from edge_runtime.coordination.messages import Answer, BadMessage, Bid, Down, Instruction, Mark, Terms, pack, unpack
from edge_runtime.coordination.node_network import NodeNetwork, Scale
from edge_runtime.coordination.penalty import LINE
from edge_runtime.coordination.regret import Regret
from edge_runtime.coordination.turns import Search, count_turns, plain_course
from edge_runtime.dispatch.commitment import Choices
from edge_runtime.dispatch.inputs import Mask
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
        inputs = agent_inputs.island_in_run(tie_price, reactive=terms.reactive) if agent_inputs.has_assets else None
        if inputs and terms.surplus:
            share_kw = unpack(terms.surplus, 1, inputs.horizon.steps)[0] / max(terms.storing, 1)
            inputs = dataclasses.replace(inputs, storable_kw=share_kw)
        self._admm_step = AdmmStep(self._place, scale, opening, net_load_kw(inputs) if inputs else None)
        if agent_inputs.warm:
            self._admm_step.restore(agent_inputs.warm, agent_inputs.horizon)
        self._island = LocalProblem(inputs, scale, self._admm_step, terms) if inputs else None
        self._clearing = Clearing(agent_inputs.tie, scale, reactive) if agent_inputs.tie else None
        if self._clearing and self._island and self._clearing.tie.inverted.any() and not agent_inputs.children:
            self._clearing.take_sides(self._island.exporting_steps(self._clearing.tie))
        warm, turns = agent_inputs.warm, count_turns(terms.choosers)
        self._search = Search(turns, warm.regret if warm and terms.resumes else None)
        self._leader = Leader(
            terms.islands,
            plain_course(turns, 1 if terms.islands == 1 else 2),
            self._search.course() if terms.compares else None,
            cold=agent_inputs.after_failure and bool(agent_inputs.children),
        )
        self._caps = [holder.caps for holder in (self._admm_step.limits, self._clearing) if holder]
        self._turn = turn
        self._regret: Regret | None = None  # from the first order on
        self._collared = False
        self._unformed = agent_inputs.horizon.steps  # the steps in which nothing could form the grid
        self._marks: dict[Mark, tuple[AdmmStep, Choices | None]] = {}
        self._history: list[tuple[float, float]] = []
        self._curve = self._place.fixed_bid
        self._unsettled_voltage = 0.0
        self._own = self._step_locally(unsettled_kw=scale.own_kw)

    def read(self, message: Bid | Answer) -> tuple[Bid | Answer, Array, ImportPriceCurve | None]:
        steps = self._agent_inputs.horizon.steps
        if len(message.formers) not in (0, steps):
            raise BadMessage(f"it counts formers for {len(message.formers)} steps of {steps}")
        if isinstance(message, Bid):
            return message, unpack_bid(message.curve, steps), None
        self._imbalance(message)
        if message.back_to and message.back_to not in self._marks:
            raise BadMessage("it goes back to a mark that was never set")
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
        regret, unbalanced = 0.0, False
        if self._regret and self._collared:
            regret, unbalanced = self._regret.of(self._admm_step), bool(self._regret.imbalance(self._admm_step).any())
        return Bid(
            self._agent_inputs.run,
            sweep,
            pack_bid(self._curve),
            primal,
            dual,
            unsettled_kw,
            strain,
            at_cap=any(bid.at_cap for bid in below) or any(caps.reached for caps in self._caps),
            wants_retry=any(bid.wants_retry for bid in below) or bool(island and island.on_trial),
            wants_revision=any(bid.wants_revision for bid in below) or self._wants_revision(),
            regret=min(max(regret + sum(bid.regret for bid in below), -1e14), 1e14),
            unbalanced=unbalanced or any(bid.unbalanced for bid in below),
            formers=formers.count(self._own_formers(), [bid.formers for bid in below]),
        )

    def decide(self, own: Bid) -> Answer:
        assert self._clearing
        counted = own.formers * (self._clearing.tie.kind == "islanded")
        self._unformed = min(self._unformed, counted.count(0))
        order = self._leader.decide(own, formed=counted.count(0) == self._unformed)
        if order.instruction is Instruction.CLOSE:
            return Answer(own.run, own.sweep, b"", 0.0, order.instruction, formers=counted)
        if order.instruction is Instruction.REVISE:
            self._clearing.revise(self._admm_step.state[:, 0])
        cleared, collared = self._clearing.clear(self._curve), self._leader.compares and self._leader.searching
        answer = Answer(own.run, own.sweep, pack(cleared), 0.0, order.instruction, order.turn, regret=own.regret)
        if order.instruction is Instruction.CHOOSE:
            supply = ImportPriceCurve.at_tie(self._clearing, cleared, evaluate(self._curve, cleared))
            answer = replace(answer, supply=supply.pack(), formers=counted)
        return replace(answer, mark=int(order.mark), back_to=int(order.back_to), collared=collared)

    def scatter(
        self, received: tuple[Answer, Array, ImportPriceCurve | None]
    ) -> tuple[dict[str, Down], "Rounds | Closing"]:
        (message, above, supply), admm_step, children = received, self._admm_step, self._agent_inputs.children
        if not self._regret and message.order not in (Instruction.CONTINUE, Instruction.EASE):
            self._regret = Regret(admm_step, self._scale, self._island, self._clearing)
        if self._regret and message.order is Instruction.CLOSE:
            return dict.fromkeys(children, message), self._close(self._regret.relaxed, message.formers)
        now = None
        if self._regret and message.order in (Instruction.CHOOSE, Instruction.RETRY):
            own = self._regret.imbalance(admm_step)
            lacking = np.where(own != 0, own, self._imbalance(message))
            message = replace(message, imbalance=pack(lacking) if lacking.any() else b"")
            now = self._island.standing(lacking, message.regret if message.collared else None) if self._island else None
        if self._regret and message.collared != self._collared:
            self._collared = message.collared
            self._regret.set_collar(message.collared)
        admm_step.settle(above)
        if supply and self._place.branch:
            supply = supply.below_line(self._place.branch.rating_kva, admm_step.state)
        onward: dict[str, Down] = {}
        if children:
            prices, packed = pack(admm_step.answer), supply.pack() if supply else b""
            answer = replace(message, prices=prices, unsettled_voltage=self._unsettled_voltage, supply=packed)
            onward = dict.fromkeys(children, answer)
        self._unsettled_voltage = message.unsettled_voltage
        self._keep_marks(message)
        if message.order is not Instruction.CONTINUE:
            self._obey(message, supply, now)
        elif self._island and message.collared:
            self._island.show_surplus()
        self._own = self._step_locally(self._own.unsettled_kw)
        return onward, self

    def _close(self, relaxed: AdmmStep, counted: bytes) -> Closing:
        """No further step: the residuals vouch for the last one only.

        The next run starts with the relaxation again, so it is the relaxation's end that is worth keeping.
        """
        island, warm = self._island, relaxed.save(self._agent_inputs.horizon)
        schedule = island.schedule(idling=bool(counted)) if island else Schedule({}, [])
        if self._clearing:
            schedule = Schedule(schedule.assets, schedule.gave_way + formers.unformed(counted))
        line_up = island.dispatcher.line_up if island else {}
        warm = dataclasses.replace(warm, line_up=line_up, regret=self._search.regret)
        ended = Settled(self._place, self._scale, self._admm_step, self._clearing, self._history, warm)
        return Closing(self._agent_inputs, ended, schedule, list(island.notes(schedule)) if island else [])

    def _own_formers(self) -> Mask | None:
        """A neighbour behind a held cable may be forming the grid."""
        if self._agent_inputs.held or (self._island and not self._island.lacks_battery):
            return None
        return self._island.dispatcher.formers() if self._island else np.zeros(self._agent_inputs.horizon.steps, bool)

    def _imbalance(self, answer: Answer) -> Array:
        steps = self._agent_inputs.horizon.steps
        return unpack(answer.imbalance, 2, steps).ravel() if answer.imbalance else np.zeros(2 * steps)

    def _keep_marks(self, answer: Answer) -> None:
        island = self._island
        for mark in Mark:
            if answer.mark & mark:
                self._marks[mark] = self._admm_step.copy(), island.dispatcher.choices if island else None
        if answer.back_to:
            admm_step, choices = self._marks[Mark(answer.back_to)]
            self._admm_step = admm_step.copy()
            if island:
                island.admm_step = self._admm_step
                island.dispatcher.commit(choices)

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

    def _obey(self, answer: Answer, supply: ImportPriceCurve | None, now: Standing | None) -> None:
        self._admm_step.penalty.wake()
        if answer.order is Instruction.EASE:
            # In the first round no limit has been tried, and the order only clears the warm starts.
            for caps in self._caps if len(self._history) > 1 else ():
                caps.ease()
            self._admm_step.start_cold()  # prices on their way to a cap are a worse start than none
        if not (island := self._island) or not self._regret:
            return
        if answer.order is Instruction.REVISE:
            island.revise()
        elif now and answer.order is Instruction.RETRY:
            island.retry(now)
        else:
            island.end_turn()
        if now and supply and answer.turn == self._turn:
            must_form = formers.left_to(island.dispatcher.formers(), answer.formers)
            island.choose(supply, self._place.path_resistance, now, self._regret.relaxed, must_form)
        elif answer.order is Instruction.RESUME and self._turn is not None and (warm := self._agent_inputs.warm):
            steps = warm.steps_for(self._agent_inputs.horizon)
            island.resume({name: running[steps] for name, running in warm.line_up.items()})

    def _step_locally(self, unsettled_kw: float) -> Residuals:
        return self._admm_step.answer_targets(self._island.respond(unsettled_kw) if self._island else None)
