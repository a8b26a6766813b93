"""The leading node's say in what happens next."""

import numpy as np

from edge_runtime.coordination.messages import Bid, Order
from edge_runtime.tune import T
from skerry.errors import SkerryError

MAX_ROUNDS = 3000
_ROUNDS_A_TURN = 80  # choices need only rough prices, and must not wait for an impossible set to settle


class NotConverged(SkerryError):
    pass


def count_turns(choosers: int) -> int:
    return min(choosers, T.turns)


def deal_turns(sizes_kw: tuple[float, ...]) -> tuple[int, ...]:
    """Large islands choose first, so that small engines are left to make up the difference."""
    ranks = np.argsort(np.argsort(-np.array(sizes_kw), kind="stable"))
    return tuple((ranks * count_turns(len(ranks)) // max(len(ranks), 1)).tolist())


class Conductor:
    """Converge on the relaxation; let the islands choose in turns, and then reconsider; converge; revise; close."""

    def __init__(self, islands: int, choosers: int) -> None:
        passes = 1 if islands == 1 else 1 + T.passes
        self._turns = list(range(count_turns(choosers))) * passes
        self._rounds = self._since_order = 0

    def decide(self, bid: Bid, strain: float) -> tuple[Order, int]:
        self._rounds += 1
        self._since_order += 1
        # Slow drift among nearly equal schedules moves prices by far less than matters.
        distance = max(max(bid.primal / T.ptol, bid.dual / T.dtol) / (1 if self._since_order < 300 else 3), strain)
        roughly = distance < T.loose or self._since_order >= _ROUNDS_A_TURN
        turn = 0
        if self._rounds < 2:  # the first bid has not met the network yet
            return Order.CONTINUE, 0
        if bid.wants_retry and roughly:
            order = Order.RETRY
        elif self._turns and roughly:
            order, turn = Order.CHOOSE, self._turns.pop(0)
        elif bid.wants_revision and distance < T.loose:
            order = Order.REVISE
        elif distance < 1:
            order = Order.CLOSE
        elif self._rounds >= MAX_ROUNDS:
            raise NotConverged(
                f"the islands did not converge in {MAX_ROUNDS} rounds (residuals {bid.primal:.2g} and {bid.dual:.2g})"
            )
        else:
            return Order.CONTINUE, 0
        self._since_order = 0
        return order, turn
