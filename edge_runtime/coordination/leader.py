"""The leading node's decision after each round: go on, choose engines, or close."""

import numpy as np

from edge_runtime.coordination.messages import Bid, Instruction
from skerry.errors import SkerryError

# Of the mean residuals, relative to the cluster's size and to its prices. Errors partly cancel in a large cluster,
# and rounds cost least in a small one, so the primal tolerance widens with the number of islands.
PRIMAL_TOLERANCES = {1: 4e-5, 3: 2.5e-4, 20: 3e-4}
DUAL_TOLERANCE = 4e-4
MAX_ROUNDS = 1500  # since the last order

_ROUGHLY = 5  # times the tolerances: enough to choose by
_ROUNDS_A_TURN = 80  # nor must choosing wait for ever for prices to settle
_MOST_TURNS = 6  # in larger clusters, islands share a turn
_PASSES = 2
_MOST_EASINGS = 8


class NotConverged(SkerryError):
    pass


def count_turns(choosers: int) -> int:
    return min(choosers, _MOST_TURNS)


def deal_turns(sizes_kw: tuple[float, ...]) -> tuple[int, ...]:
    """Large islands choose first, so that small engines are left to make up the difference.

    Of equals, the leader's is last: off grid it holds the voltage, so it is the likeliest to run an engine anyway.
    """
    ranks = np.argsort(np.argsort(np.array(sizes_kw), kind="stable")[::-1])
    return tuple((ranks * count_turns(len(ranks)) // max(len(ranks), 1)).tolist())


class Leader:
    """Decides, from each round's residuals, what all nodes do next.

    Converge on the relaxation; let the islands choose in turns, and then reconsider; revise; converge; close.
    """

    def __init__(self, islands: int, choosers: int, *, cold: bool = False) -> None:
        """With `cold`, the first order is EASE, at which a node of any release drops its warm start."""
        self._cold = cold
        self._turns = list(range(count_turns(choosers))) * (1 if islands == 1 else _PASSES)
        self._primal_tolerance = float(np.interp(islands, list(PRIMAL_TOLERANCES), list(PRIMAL_TOLERANCES.values())))
        self._choosing = False  # a limit at its cap may then be the fault of a choice on trial
        self._fresh = True  # the next bid will not have met the network yet
        self._rounds = self._since_order = self._at_cap = self._easings = 0

    def decide(self, bid: Bid) -> tuple[Instruction, int]:
        """`bid` covers the tie as well as the nodes. Returns the order and, with CHOOSE, whose turn it is."""
        self._rounds, self._since_order = self._rounds + 1, self._since_order + 1
        if self._cold:
            self._cold = False
            return Instruction.EASE, 0
        self._at_cap += bid.at_cap
        order = Instruction.CONTINUE if self._fresh else self._next(bid)
        self._fresh = order is Instruction.EASE
        self._easings += order is Instruction.EASE
        if order is not Instruction.CONTINUE:
            self._since_order = self._at_cap = 0
            self._choosing = order in (Instruction.CHOOSE, Instruction.RETRY)
        return order, self._turns.pop(0) if order is Instruction.CHOOSE else 0

    def _next(self, bid: Bid) -> Instruction:
        # What takes this long is drift among nearly equal schedules, which moves cost by far less than matters.
        leeway = 1 if self._since_order < 300 else 3
        distance = max(bid.primal / self._primal_tolerance / leeway, bid.dual / DUAL_TOLERANCE / leeway, bid.strain)
        broken = bid.at_cap and (self._at_cap > 5 or distance < _ROUGHLY)  # wait a little for other steps to get there
        roughly = distance < _ROUGHLY or self._since_order >= _ROUNDS_A_TURN or broken
        if bid.wants_retry and roughly:
            return Instruction.RETRY
        # Paying to lower a voltage rewards losses, which is not convex: it may settle only at a lower price.
        stuck = 0 < self._easings < _MOST_EASINGS and self._since_order >= 2 * _ROUNDS_A_TURN and distance >= 1
        if stuck or (broken and not (self._choosing and self._turns)):
            return Instruction.EASE
        if self._turns and roughly:
            return Instruction.CHOOSE
        if bid.wants_revision and distance < _ROUGHLY:
            return Instruction.REVISE
        if distance < 1:
            return Instruction.CLOSE
        if self._since_order >= MAX_ROUNDS:
            raise NotConverged(
                f"the islands did not converge in {self._rounds} rounds (residuals {bid.primal:.2g} and {bid.dual:.2g})"
            )
        return Instruction.CONTINUE
