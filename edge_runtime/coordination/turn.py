"""An island's turn at choosing which engines run: try, see what prices do, learn, and keep the best.

No island tells its cost, but prices are the slope of the others' cost. A mean of the prices before and after a
change, times the change in import, estimates what it cost them.
"""

from dataclasses import dataclass, replace

import numpy as np

from edge_runtime.dispatch.commitment import Choices
from edge_runtime.dispatch.dispatcher import Dispatcher
from edge_runtime.dispatch.exact import Budget, Pieces
from edge_runtime.series.horizon import Array
from edge_runtime.tune import T


@dataclass(frozen=True)
class Standing:
    """An island once the rounds have settled. Arrays hold each step's active value, then its reactive."""

    cost: float
    imports: Array
    price: Array


class Turn:
    def __init__(self, dispatcher: Dispatcher, curve: Pieces, before: Standing, worth_it: float) -> None:
        self._dispatcher, self._before, self._worth_it = dispatcher, before, worth_it
        self._curve = replace(curve, centre=before.imports)
        self._best = (dispatcher.choices, before.cost if dispatcher.choices else np.inf)
        self._tried: list[Choices] = [dispatcher.choices] if dispatcher.choices else []
        self._tries = 0
        self._expected: float | None = None  # the cost that the choices on trial should bring
        self._try()

    def wants_retry(self, now: Standing) -> bool:
        if self._expected is None:
            return False
        cost = self._cluster_cost(now)
        return cost > self._best[1] or (self._tries < T.tries and cost > self._expected + T.surprise * self._worth_it)

    def retry(self, now: Standing) -> None:
        if not self.wants_retry(now):
            self._expected = None  # it was a rival that asked
            return
        if (cost := self._cluster_cost(now)) < self._best[1]:
            self._best = (self._dispatcher.choices, cost)
        self._curve = _taught(
            self._curve, now.price - self._before.price, now.imports - self._before.imports, self._tries == 1
        )
        self._try()

    def _try(self) -> None:
        (best, best_cost), self._expected = self._best, None
        if self._tries < T.tries:
            self._tries += 1
            choices, expected = self._dispatcher.choose(self._curve)
            if expected < best_cost - self._worth_it and not any(map(choices.same_as, self._tried)):
                best, self._expected = choices, expected
                self._tried.append(choices)
        if best and best is not self._dispatcher.choices:
            self._dispatcher.commit(best)

    def _cluster_cost(self, now: Standing) -> float:
        price = T.w * now.price + (1 - T.w) * self._before.price
        return now.cost + float(price @ (now.imports - self._before.imports))


def _taught(curve: Pieces, repriced: Array, moved: Array, by_energy: bool) -> Pieces:
    """Where the price jumped, the others had nothing left to give; where it fell, nothing left to take.

    Their stores may still shift energy within such a spell, so at first only the spell's total is priced.
    """
    middle = (curve.prices_above[0] + curve.prices_below[0]) / 2
    noise = T.__dict__.get("nz", 0.05) * np.abs(middle).mean() * 2
    if not by_energy:
        above = np.where(repriced > noise, np.maximum(curve.prices_above, middle + repriced), curve.prices_above)
        below = np.where(repriced < -noise, np.minimum(curve.prices_below, middle + repriced), curve.prices_below)
        return replace(curve, prices_above=above, prices_below=below)
    sides = np.sign(repriced) * (abs(repriced) > noise)
    spells = np.cumsum(np.diff(sides, prepend=0) != 0)
    budgets = []
    for spell in np.unique(spells[sides != 0]):
        weights = sides * (spells == spell)
        budgets.append(
            Budget(weights, T.allow * max(float(weights @ moved), 0), float(abs(repriced[spells == spell]).mean()))
        )
    return replace(curve, budgets=tuple(budgets))
