"""The leading node's decision after each round: go on, give the search's next order, or close."""

import numpy as np
from msgspec.structs import replace

from edge_runtime.coordination.messages import Bid, Instruction
from edge_runtime.coordination.turns import Course, Order, TriedLineUp
from skerry.errors import SkerryError

# Of the mean residuals, relative to the cluster's size and to its prices. Errors partly cancel in a large cluster,
# and rounds cost least in a small one, so the primal tolerance widens with the number of islands.
PRIMAL_TOLERANCES = {1: 4e-5, 3: 2.5e-4, 20: 3e-4}
DUAL_TOLERANCE = 4e-4
MAX_ROUNDS = 1500  # since the last order

_ROUGHLY = 5  # times the tolerances: enough to choose by
_ROUNDS_A_TURN = 80  # nor must choosing wait for ever for prices to settle
_COMPARABLY, _ROUNDS_A_TRIAL = 20, 24  # likewise, where line-ups are compared by regret, which settles sooner
_MOST_EASINGS = 8
_UNFORMED = 1e6


class NotConverged(SkerryError):
    pass


class Leader:
    """Decides, from each round's residuals, what all nodes do next.

    Converge on the relaxation; follow the course of the search for line-ups; revise; converge; close.
    """

    def __init__(self, islands: int, plain: Course, search: Course | None, *, cold: bool = False) -> None:
        """`search` is the course if line-ups can be compared, which they cannot once a limit has been eased.

        With `cold`, the first order is EASE, at which a node of any release drops its warm start.
        """
        self.searching = False  # a limit at its cap may then be the fault of a choice on trial
        self.compares = search is not None
        self._course: Course | None = search or plain
        self._plain, self._cold = plain, cold
        self._primal_tolerance = float(np.interp(islands, list(PRIMAL_TOLERANCES), list(PRIMAL_TOLERANCES.values())))
        self._fresh = True  # the next bid will not have met the network yet
        self._settle_fully = False
        self._rounds = self._since_order = self._at_cap = self._easings = 0

    def decide(self, bid: Bid, *, formed: bool = True) -> Order:
        """`bid` covers the tie as well as the nodes."""
        if not formed:  # a line-up that leaves the grid unformed is worse than any other
            bid = replace(bid, regret=bid.regret + _UNFORMED)
        self._rounds, self._since_order = self._rounds + 1, self._since_order + 1
        if self._cold:
            self._cold = False
            return Order(Instruction.EASE)
        self._at_cap += bid.at_cap
        order = None if self._fresh else self._next(bid)
        self._fresh = order is not None and order.instruction is Instruction.EASE
        self._easings += self._fresh
        if self._fresh and self._course:
            self._course, self.compares = self._plain, False
        if order is not None:
            self._since_order = self._at_cap = 0
        return order or Order()

    def _next(self, bid: Bid) -> Order | None:
        balanced = not bid.unbalanced
        # What takes this long is drift among nearly equal schedules, which moves cost by far less than matters.
        leeway = 1 if self._since_order < 300 else 3
        residual = max(bid.primal / self._primal_tolerance, bid.dual / DUAL_TOLERANCE) / leeway
        distance = max(residual, bid.strain)
        broken = bid.at_cap and (self._at_cap > 5 or distance < _ROUGHLY)  # wait a little for other steps to get there
        # Paying to lower a voltage rewards losses, which is not convex: it may settle only at a lower price.
        stuck = 0 < self._easings < _MOST_EASINGS and self._since_order >= 2 * _ROUNDS_A_TURN and distance >= 1
        if not self.searching and (stuck or broken):
            return Order(Instruction.EASE)
        revise = Order(Instruction.REVISE) if bid.wants_revision and distance < _ROUGHLY else None
        if self._course:
            if self._settle_fully and revise:
                return revise
            if not broken and not self._is_settled(residual, distance, balanced):
                return self._give_up_if_due(bid)
            if order := self._advance(TriedLineUp(bid.regret, balanced and not broken, bid.wants_retry, self._rounds)):
                return order
            if broken or not balanced:  # the collar is gone, so prices have further to go
                return Order()
        if revise or distance < 1:
            return revise or Order(Instruction.CLOSE)
        return self._give_up_if_due(bid)

    def _give_up_if_due(self, bid: Bid) -> Order | None:
        if self._since_order >= MAX_ROUNDS:
            raise NotConverged(
                f"the islands did not converge in {self._rounds} rounds (residuals {bid.primal:.2g} and {bid.dual:.2g})"
            )
        return None

    def _is_settled(self, residual: float, distance: float, balanced: bool) -> bool:
        if self._settle_fully:
            return distance < 1 or (residual < _ROUGHLY and not balanced) or self._since_order >= 2 * _ROUNDS_A_TURN
        if self.compares and self.searching:
            return residual < _COMPARABLY or self._since_order >= _ROUNDS_A_TRIAL
        return distance < _ROUGHLY or self._since_order >= _ROUNDS_A_TURN

    def _advance(self, trial: TriedLineUp) -> Order | None:
        assert self._course
        try:
            order = self._course.send(trial) if self.searching else next(self._course)
        except StopIteration:
            self._course, self.searching = None, False
            return None
        self.searching, self._settle_fully = True, order.settle_fully
        return order
