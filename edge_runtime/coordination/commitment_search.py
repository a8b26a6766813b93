"""The search for one island's engine commitment: try a choice, learn how prices move, and keep the best.

No island tells its cost, but prices are the slope of the others' cost. That cost is convex, so the price after a
change, times the change in import, is the most that it cost them. Where the price only drifted, the mean is nearer.
"""

from dataclasses import dataclass, replace

import numpy as np

from edge_runtime.dispatch.commitment import Choices
from edge_runtime.dispatch.dispatcher import Dispatcher
from edge_runtime.dispatch.highs_solve import Budget, Pieces
from edge_runtime.series.horizon import Array

_TRIES = 4
_SURPRISE = 3  # times the least gain: a choice that costs this much more than expected is worth another try
_BENEFIT_OF_DOUBT = 0.01  # enough that a change which ends a broken limit, at the cap, is always kept


@dataclass(frozen=True)
class Standing:
    """An island once the rounds have settled. Arrays hold each step's active value, then its reactive."""

    cost: float
    imports: Array
    price: Array


class CommitmentSearch:
    """One island's search for the engines to run, over several rounds."""

    def __init__(self, dispatcher: Dispatcher, curve: Pieces, before: Standing, worth_it: float, drift: float) -> None:
        """`worth_it` is the least gain to try for. A price that moves by more than `drift` has jumped."""
        self._drift = drift
        self._dispatcher, self._before, self._worth_it = dispatcher, before, worth_it
        self._curve = curve
        self._best = (dispatcher.choices, before.cost if dispatcher.choices else np.inf)
        self._tried: list[Choices] = [dispatcher.choices] if dispatcher.choices else []
        self._tries = 0
        self._jumps = np.zeros((2, len(before.price)))  # the most that each price has risen, and fallen
        self._expected: float | None = None  # the cost that the choices on trial should bring
        self._try()

    def wants_retry(self, now: Standing) -> bool:
        if self._expected is None:
            return False
        cost = self._cluster_cost(now)
        return cost > self._best[1] or (self._tries < _TRIES and cost > self._expected + _SURPRISE * self._worth_it)

    def retry(self, now: Standing) -> None:
        if not self.wants_retry(now):
            self._expected = None  # it was a rival that asked
            return
        if (cost := self._cluster_cost(now)) < self._best[1]:
            self._best = (self._dispatcher.choices, cost)
        self._learn(now.price - self._before.price)
        self._try()

    def _try(self) -> None:
        (best, best_cost), self._expected = self._best, None
        if self._tries < _TRIES:
            self._tries += 1
            choices, expected = self._dispatcher.choose(self._curve)
            if expected < best_cost - self._worth_it and not any(map(choices.same_as, self._tried)):
                best, self._expected = choices, expected
                self._tried.append(choices)
        if best and best is not self._dispatcher.choices:
            self._dispatcher.commit(best)

    def _cluster_cost(self, now: Standing) -> float:
        fell = self._before.price - now.price
        price = now.price + np.clip(fell / 2, -self._drift, self._drift) + _BENEFIT_OF_DOUBT * fell
        return now.cost + float(price @ (now.imports - self._before.imports))

    def _learn(self, repriced: Array) -> None:
        """Where the price jumped, the others had nothing left to give; where it fell, nothing left to take.

        Their stores may still shift energy within such a spell, so at first only its total is priced. Then each of its
        steps is, and the last try is safe.
        """
        curve, sides = self._curve, np.sign(repriced) * (abs(repriced) > self._drift)
        if self._tries == _TRIES - 1:
            self._steepen(curve, np.full(len(sides), max(repriced.max(), 0)), np.maximum(-repriced, 0))
            return
        spells = np.cumsum(np.diff(sides, prepend=0) != 0)
        budgets = tuple(
            Budget(sides * (spells == spell), float(abs(repriced[spells == spell]).mean()))
            for spell in np.unique(spells[sides != 0])
        )
        self._curve = replace(curve, budgets=curve.budgets + budgets)
        self._jumps = np.maximum(self._jumps, np.array([repriced, -repriced]) * abs(sides))
        if self._tries > 1:
            self._steepen(self._curve, *self._jumps)

    def _steepen(self, curve: Pieces, above: Array, below: Array) -> None:
        self._curve = replace(curve, prices_above=curve.prices_above + above, prices_below=curve.prices_below - below)
