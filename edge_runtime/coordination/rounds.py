"""The ADMM rounds at one node: bid for the subtree, take the answer, and carry out the leading node's orders."""

import math
from typing import ClassVar

from msgspec.structs import replace

from edge_runtime.coordination.brief import Brief
from edge_runtime.coordination.clearing import Clearing
from edge_runtime.coordination.closing import Closing
from edge_runtime.coordination.conductor import Conductor, count_turns
from edge_runtime.coordination.consensus import Consensus, Residuals
from edge_runtime.coordination.islander import Islander, net_load_kw
from edge_runtime.coordination.line import evaluate, pack_bid, unpack_bid
from edge_runtime.coordination.messages import Answer, Bid, Down, Order, Terms, pack, unpack
from edge_runtime.coordination.outcome import WarmStart
from edge_runtime.coordination.place import Place, Scale
from edge_runtime.coordination.stiffness import LINE
from edge_runtime.coordination.supply import Supply
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.series.horizon import Array
from skerry.errors import SkerryError

_MOST_ADRIFT = 0.05  # of its size: the means must not hide a small island that is far from agreeing


class Rounds:
    UP: ClassVar[type] = Bid
    DOWN: ClassVar[type] = Answer

    def __init__(self, brief: Brief, scale: Scale, terms: Terms, turn: int | None, reactive: bool) -> None:
        self._brief, self._scale, self._place = brief, scale, Place.of(brief)
        inputs = brief.inputs if brief.has_assets else None
        opening = unpack(terms.opening, 1, brief.horizon.steps)[0]
        self._consensus = Consensus(self._place, scale, opening, net_load_kw(inputs) if inputs else None)
        if brief.warm:
            self._consensus.restore(brief.warm, brief.horizon)
        self._island = Islander(inputs, scale, self._consensus) if inputs else None
        self._clearing = Clearing(brief.tie, scale, reactive) if brief.tie else None
        self._conductor = Conductor(terms.islands, terms.choosers)
        self._caps = [holder.caps for holder in (self._consensus.limits, self._clearing) if holder]
        self._turn, self._rivals = turn, math.ceil(terms.choosers / max(count_turns(terms.choosers), 1))
        self._warm: WarmStart | None = None
        self._history: list[tuple[float, float]] = []
        self._curve = self._place.fixed_bid
        self._unsettled_voltage = 0.0
        self._own = self._step_locally(unsettled_kw=scale.own_kw)

    def read(self, message: Bid | Answer) -> tuple[Bid | Answer, Array, Supply | None]:
        steps = self._brief.horizon.steps
        if isinstance(message, Bid):
            return message, unpack_bid(message.curve, steps), None
        supply = Supply.unpack(message.supply, steps) if message.order is Order.CHOOSE else None
        return message, unpack(message.prices, steps * (message.order is not Order.CLOSE), 3), supply

    def gather(self, sweep: int, children: dict[str, tuple[Bid, Array, None]]) -> Bid:
        bids = {child: bid for child, (bid, _, _) in children.items()}
        scale, island, below = self._scale, self._island, bids.values()
        self._curve = self._consensus.bid([curve for _, curve, _ in children.values()])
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
            self._brief.run,
            sweep,
            pack_bid(self._curve),
            primal,
            dual,
            unsettled_kw,
            strain,
            at_cap=any(bid.at_cap for bid in below) or any(caps.reached for caps in self._caps),
            wants_retry=any(bid.wants_retry for bid in below) or bool(island and island.wants_retry()),
            wants_revision=any(bid.wants_revision for bid in below) or bool(island and island.wants_revision()),
        )

    def decide(self, own: Bid) -> Answer:
        assert self._clearing
        order, turn = self._conductor.decide(own)
        if order is Order.CLOSE:
            return Answer(own.run, own.sweep, b"", 0.0, order)
        answer, supply = self._clearing.clear(self._curve), b""
        if order is Order.CHOOSE:
            state = evaluate(self._curve, answer)
            supply = Supply.at_tie(self._clearing, answer, state, self._scale.base_price).pack()
        return Answer(own.run, own.sweep, pack(answer), 0.0, order, turn, supply)

    def scatter(self, received: tuple[Answer, Array, Supply | None]) -> tuple[dict[str, Down], "Rounds | Closing"]:
        (message, above, supply), consensus, brief = received, self._consensus, self._brief
        if message.order not in (Order.CONTINUE, Order.EASE):
            # The next run starts with the relaxation again, so it is the relaxation's end that is worth keeping.
            self._warm = self._warm or consensus.save(brief.horizon)
        if self._warm and message.order is Order.CLOSE:
            # No further step: the residuals vouch for the last one only.
            schedule = self._island.schedule() if self._island else Schedule({}, [])
            closing = Closing(brief, self._place, self._scale, consensus, schedule, self._history, self._warm)
            return dict.fromkeys(brief.children, message), closing
        consensus.settle(above)
        if supply and self._place.branch:
            supply = supply.below_line(self._place.branch.rating_kva, consensus.state)
        onward: dict[str, Down] = {}
        if brief.children:
            prices, packed = pack(consensus.answer), supply.pack() if supply else b""
            answer = replace(message, prices=prices, unsettled_voltage=self._unsettled_voltage, supply=packed)
            onward = dict.fromkeys(brief.children, answer)
        self._unsettled_voltage = message.unsettled_voltage
        if message.order is not Order.CONTINUE:
            self._obey(message, supply)
        self._own = self._step_locally(self._own.unsettled_kw)
        return onward, self

    def _strain(self, unsettled_kw: float) -> float:
        consensus, branch = self._consensus, self._place.branch
        if self._clearing:
            return max(self._clearing.strain(consensus.state[:, 0], unsettled_kw), 0)
        assert branch and consensus.limits
        self._unsettled_voltage += 2 * math.hypot(branch.resistance, branch.reactance) * unsettled_kw
        return consensus.limits.strain(consensus.agreed[LINE], unsettled_kw, self._unsettled_voltage)

    def _obey(self, answer: Answer, supply: Supply | None) -> None:
        self._consensus.stiffness.wake()
        if answer.order is Order.EASE:
            for caps in self._caps:
                caps.ease()
            self._consensus.start_cold()  # prices on their way to a cap are a worse start than none
        if not (island := self._island):
            return
        if answer.order is Order.RETRY:
            island.retry()
            return
        island.end_turn()
        if answer.order is Order.REVISE:
            island.revise()
        elif supply and answer.turn == self._turn:
            island.choose(supply, self._place.path_resistance, self._rivals)

    def _step_locally(self, unsettled_kw: float) -> Residuals:
        return self._consensus.answer_targets(self._island.respond(unsettled_kw) if self._island else None)
