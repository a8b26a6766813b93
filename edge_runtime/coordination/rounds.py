"""The ADMM rounds at one node: bid for the subtree, take the answer, and carry out the leading node's orders."""

import math
from typing import ClassVar

from msgspec.structs import replace

from edge_runtime.coordination.brief import Brief
from edge_runtime.coordination.clearing import clear, tie_strain
from edge_runtime.coordination.closing import Closing
from edge_runtime.coordination.conductor import Conductor, count_turns
from edge_runtime.coordination.consensus import Consensus
from edge_runtime.coordination.islander import Islander, net_load_kw
from edge_runtime.coordination.line import evaluate, pack_bid, unpack_bid
from edge_runtime.coordination.messages import Answer, Bid, Down, Order, Terms, pack, unpack
from edge_runtime.coordination.outcome import WarmStart
from edge_runtime.coordination.place import Place, Scale
from edge_runtime.coordination.supply import Supply
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.series.horizon import Array
from skerry.errors import SkerryError


class Rounds:
    UP: ClassVar[type] = Bid
    DOWN: ClassVar[type] = Answer

    def __init__(self, brief: Brief, scale: Scale, terms: Terms, turn: int | None) -> None:
        self._brief, self._scale, self._place = brief, scale, Place.of(brief)
        inputs = brief.inputs if brief.has_assets else None
        opening = unpack(terms.opening, 1, brief.horizon.steps)[0]
        self._consensus = Consensus(self._place, scale, opening, net_load_kw(inputs) if inputs else None)
        if brief.warm:
            self._consensus.restore(brief.warm, brief.horizon)
        self._island = Islander(inputs, scale, self._consensus) if inputs else None
        self._conductor = Conductor(terms.islands, terms.choosers)
        turns = max(count_turns(terms.choosers), 1)
        self._turn, self._rivals = turn, math.ceil(terms.choosers / turns)
        self._warm: WarmStart | None = None
        self._residuals: list[tuple[float, float]] = []
        self._own = (scale.own_kw, scale.own_kw, scale.own_kw)
        self._unsettled_voltage = 0.0
        self._step_locally()

    def read(self, message: Bid | Answer) -> tuple[Bid | Answer, Array, Supply | None]:
        steps = self._brief.horizon.steps
        if isinstance(message, Bid):
            return message, unpack_bid(message.curve, steps), None
        supply = Supply.unpack(message.supply, steps) if message.order is Order.CHOOSE else None
        return message, unpack(message.prices, steps * (message.order is not Order.CLOSE), 3), supply

    def gather(self, sweep: int, children: dict[str, tuple[Bid, Array, None]]) -> Bid:
        bids, island = [bid for bid, _, _ in children.values()], self._island
        self._curve = self._consensus.bid([curve for _, curve, _ in children.values()])
        primal, dual, unsettled_kw = self._own
        for child, (bid, _, _) in children.items():
            size_kw = self._scale.children_kw[child]
            primal, dual, unsettled_kw = (
                primal + bid.primal * size_kw,
                dual + bid.dual * size_kw,
                unsettled_kw + bid.unsettled_kw,
            )
        primal, dual = primal / self._scale.subtree_kw, dual / self._scale.subtree_kw
        if branch := self._place.branch:
            self._unsettled_voltage += 2 * math.hypot(branch.resistance, branch.reactance) * unsettled_kw
        strain = max([self._consensus.strain(unsettled_kw, self._unsettled_voltage)] + [bid.strain for bid in bids])
        if not (
            primal + dual + unsettled_kw + strain + self._unsettled_voltage < 1e15 and abs(self._curve).max() < 1e30
        ):
            raise SkerryError("the iteration diverged")
        self._residuals.append((primal, dual))
        retry = any(bid.wants_retry for bid in bids) or (island is not None and island.wants_retry())
        revision = any(bid.wants_revision for bid in bids) or (
            island is not None and island.dispatcher.wants_revision()
        )
        return Bid(self._brief.run, sweep, pack_bid(self._curve), primal, dual, unsettled_kw, strain, retry, revision)

    def decide(self, own: Bid) -> Answer:
        tie, base_price = self._brief.tie, self._scale.base_price
        assert tie
        strain = tie_strain(tie, self._consensus, own.unsettled_kw, self._scale.total_kw)
        order, turn = self._conductor.decide(own, max(strain, own.strain))
        if order is Order.CLOSE:
            return Answer(own.run, own.sweep, b"", 0.0, order)
        answer, supply = clear(self._curve, tie, base_price), b""
        if order is Order.CHOOSE:
            supply = Supply.at_tie(tie, answer, evaluate(self._curve, answer), base_price).pack()
        return Answer(own.run, own.sweep, pack(answer), 0.0, order, turn, supply)

    def scatter(self, received: tuple[Answer, Array, Supply | None]) -> tuple[dict[str, Down], "Rounds | Closing"]:
        (message, above, supply), consensus, brief = received, self._consensus, self._brief
        if message.order is not Order.CONTINUE:
            # The next run starts with the relaxation again, so it is the relaxation's end that is worth keeping.
            self._warm = self._warm or consensus.save(brief.horizon)
        if self._warm and message.order is Order.CLOSE:
            # No further step: the residuals vouch for the last one only.
            schedule = self._island.schedule() if self._island else Schedule({}, [])
            closing = Closing(brief, self._place, self._scale, consensus, schedule, self._residuals, self._warm)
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
        self._step_locally()
        return onward, self

    def _obey(self, answer: Answer, supply: Supply | None) -> None:
        self._consensus.disturb()
        if island := self._island:
            if answer.order is Order.RETRY:
                island.retry()
                return
            island.end_turn()
            if answer.order is Order.REVISE:
                island.dispatcher.revise()
            elif supply and answer.turn == self._turn:
                island.choose(supply, self._place.path_resistance, self._rivals)

    def _step_locally(self) -> None:
        imports = self._island.respond(self._own[2] / self._scale.own_kw) if self._island else None
        self._consensus.answer_targets(imports)
        self._own = self._consensus.residuals()
