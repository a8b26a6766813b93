"""The turns in which islands choose their line-ups, and the course of the leading node's search among them."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge_runtime.coordination.messages import Instruction, Mark

_MOST_TURNS = 6  # in larger clusters, islands share a turn
# Regrets are in base prices for each kW of the cluster's size and each step. A plan costs about half of one.
_NOTABLE = 1e-4
_GOOD_ENOUGH = 2e-3
_ROUNDS, _ROUNDS_TO_REPAIR = 240, 1000  # after which no dive begins: for cost, and to end an imbalance
_ROUNDS_OF_A_REPLAN = 100
_LATE_REPAIRS = 2


def count_turns(choosers: int) -> int:
    return min(choosers, _MOST_TURNS)


def deal_turns(sizes_kw: tuple[float, ...]) -> tuple[int, ...]:
    """Large islands choose first, so that small engines are left to make up the difference.

    Of equals, the leader's is last: off grid it holds the voltage, so it is the likeliest to run an engine anyway.
    """
    ranks = np.argsort(np.argsort(np.array(sizes_kw), kind="stable")[::-1])
    return tuple((ranks * count_turns(len(ranks)) // max(len(ranks), 1)).tolist())


class Order(NamedTuple):
    instruction: Instruction = Instruction.CONTINUE
    turn: int = 0
    mark: Mark = Mark.NONE
    back_to: Mark = Mark.NONE
    settle_fully: bool = False  # before the next is due


@dataclass(frozen=True)
class TriedLineUp:
    """The cluster once the rounds have settled after an order."""

    regret: float
    balanced: bool
    wants_retry: bool
    rounds: int  # of the run so far


Course = Generator[Order, TriedLineUp, None]


def plain_course(turns: int, passes: int) -> Course:
    """Where line-ups cannot be compared, each chooser judges its own by the prices that follow."""
    for turn in list(range(turns)) * passes:
        trial = yield Order(Instruction.CHOOSE, turn)
        while trial.wants_retry:
            trial = yield Order(Instruction.RETRY)


class Search:
    """Dives from the relaxation with the islands in one order and then another, and keeps the least regret.

    In a dive each island in turn fixes its line-up while the later ones may still run in part. So a new order can
    start one island's set and stop another's, which no island could do alone.
    """

    def __init__(self, turns: int, last_regret: float | None) -> None:
        """With `last_regret`, that of the last run's search, the line-ups of that run are tried first."""
        self.regret = last_regret or 0.0  # for the next run
        self._turns, self._resumes = turns, last_regret is not None
        self._most_rounds = _ROUNDS_OF_A_REPLAN if self._resumes else _ROUNDS
        self._now = self._best = TriedLineUp(math.inf, False, False, 0)
        self._seen: dict[frozenset[int], list[float]] = {}  # the regrets with just those turns taken
        self._mark = Mark.RELAXED  # to be set with the next order

    def course(self) -> Course:
        orders = _orders(self._turns)
        if self._resumes:
            yield from self._give(Order(Instruction.RESUME))
            self._keep_if_best()
        if not self._is_content():
            yield from self._dive_in(orders)
            self.regret = self._best.regret * self._best.balanced
        back_to = Mark.NONE if self._now is self._best else Mark.BEST
        yield from self._give(Order(back_to=back_to, settle_fully=True))
        for _ in range(_LATE_REPAIRS):  # of an imbalance too small to have shown before
            if not self._now.balanced:
                yield from self._reconsider(orders[0][::-1], settled=0, settle_fully=True)

    def _dive_in(self, orders: list[list[int]]) -> Course:
        best_order = orders[0]
        for number, order in enumerate(orders):
            most = self._most_rounds if self._best.balanced else _ROUNDS_TO_REPAIR
            if number and (self._is_content() or self._now.rounds > most):
                break
            if self._now.rounds:
                yield from self._give(Order(back_to=Mark.RELAXED))
            if (yield from self._dive(order)) and self._keep_if_best():
                best_order = order
        if self._now.rounds < self._most_rounds and self._turns > 1 and not self._is_content():
            if self._now is not self._best:
                yield from self._give(Order(back_to=Mark.BEST))
            yield from self._reconsider(best_order, settled=1)
            self._best = self._now

    def _dive(self, order: list[int]) -> Generator[Order, TriedLineUp, bool]:
        """Returns whether it got to the end. Regret only rises on the way, so some dives are lost or known early."""
        for depth, turn in enumerate(order, 1):
            yield from self._take_turn(turn, math.inf)
            regret, seen = self._now.regret, self._seen.setdefault(frozenset(order[:depth]), [])
            lost = self._now.balanced and regret > self._best.regret - _NOTABLE
            if depth < len(order) and (lost or any(abs(regret - other) < _NOTABLE for other in seen)):
                return False
            seen.append(regret)
        if not self._best.balanced and not self._now.balanced:
            yield from self._reconsider(order, settled=1)
        return True

    def _reconsider(self, order: Sequence[int], settled: int, *, settle_fully: bool = False) -> Course:
        """Round the islands, until each has kept to its line-up since the last change, or once."""
        repairing = not self._now.balanced
        for turn in [*order, *order[:-1]] if repairing else order:
            done = settle_fully or self._now.regret < _GOOD_ENOUGH / 2 or self._now.rounds > self._most_rounds
            if settled >= len(order) or (self._now.balanced and done):
                return
            before = self._now.regret
            self._mark |= Mark.TURN
            yield from self._take_turn(turn, before, settle_fully=settle_fully)
            settled = 1 if self._now.regret < before - _NOTABLE else settled + 1

    def _take_turn(self, turn: int, least: float, *, settle_fully: bool = False) -> Course:
        yield from self._give(Order(Instruction.CHOOSE, turn, settle_fully=settle_fully))
        while self._now.wants_retry:
            if self._now.regret < least:
                least, self._mark = self._now.regret, self._mark | Mark.TURN
            back_to = Mark.NONE if self._mark & Mark.TURN else Mark.TURN
            yield from self._give(Order(Instruction.RETRY, back_to=back_to, settle_fully=settle_fully))

    def _is_content(self) -> bool:
        """Some regret is in the nature of the plant, and the last search has shown about how much."""
        return self._best.balanced and self._best.regret < max(_GOOD_ENOUGH, self.regret + _GOOD_ENOUGH / 2)

    def _keep_if_best(self) -> bool:
        if self._now.regret <= self._best.regret:
            self._best, self._mark = self._now, self._mark | Mark.BEST
        return self._best is self._now

    def _give(self, order: Order) -> Course:
        mark, self._mark = self._mark, Mark.NONE
        self._now = yield order._replace(mark=mark)


def _orders(turns: int) -> list[list[int]]:
    """Largest first, smallest first, and then each of those begun elsewhere."""
    forward = list(range(turns))
    rotated = [way[shift:] + way[:shift] for shift in range(turns) for way in (forward, forward[::-1])]
    return [order for place, order in enumerate(rotated) if order not in rotated[:place]]
