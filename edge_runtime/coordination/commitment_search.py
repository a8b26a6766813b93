"""One island's turn in the search for line-ups: try a choice, learn what the others could not follow, keep the best.

No island tells its cost. Where line-ups are compared, the cluster's regret shows what a choice cost in all. Otherwise
prices must do: they are the slope of the others' cost, which is convex, so the price after a change, times the change
in import, is the most that it cost them. Where the price only drifted, the mean is nearer.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from edge_runtime.dispatch.commitment import Choices
from edge_runtime.dispatch.dispatcher import Dispatcher
from edge_runtime.dispatch.highs_solve import Budget, Pieces
from edge_runtime.dispatch.inputs import Mask
from edge_runtime.series.horizon import Array

_SURPRISE = 3  # times the least gain: a choice that costs this much more than expected is worth another try
_BENEFIT_OF_DOUBT = 0.01  # enough that a change which ends a broken limit, at the cap, is always kept


@dataclass(frozen=True)
class Standing:
    """An island once the rounds have settled. Arrays hold each step's active value, then its reactive."""

    cost: float
    imports: Array
    price: Array
    imbalance: Array  # the cluster's: what it lacks
    regret: float | None  # the cluster's, in money an hour


@dataclass(frozen=True, kw_only=True)
class TurnSettings:
    tries: int
    worth_it: float  # the least gain to try for
    drift: float  # a price that moves by more has jumped
    imbalance_price: float
    others_store: bool  # so what they lack in one step, they may make up in the next


def unbalanced(repriced: Array, imbalance: Array) -> Mask:
    """The steps whose price an imbalance has pulled along, by way of the stores."""
    pulled = np.zeros(len(repriced), bool)
    for side in (1, -1):
        if (there := side * imbalance > 0).any():
            pulled |= side * repriced > 0.6 * max(float((side * repriced)[there].min()), 0)
    return pulled


class CommitmentSearch:
    """One island's search for the engines to run, over several rounds."""

    def __init__(
        self, dispatcher: Dispatcher, curve: Pieces, now: Standing, price: Array, settings: TurnSettings
    ) -> None:
        """`price` is that at the curve's centre: the present one, but for where an imbalance drives it."""
        self._dispatcher, self._settings, self._before = dispatcher, settings, replace(now, price=price)
        self._curve = replace(curve, budgets=tuple(self._limits_shown(now)))
        self._cost_before = now.cost + self._curve.cost(now.imports)
        self._best = (dispatcher.choices, self._cost_before if dispatcher.choices else np.inf)
        self._tried: list[Choices] = [dispatcher.choices] if dispatcher.choices else []
        self._tries = 0
        self._jumps = np.zeros((2, len(price)))  # the most that each price has risen, and fallen
        self._on_trial: tuple[Choices, float] | None = None  # with the cost that they should bring
        self._try()

    @property
    def on_trial(self) -> bool:
        return self._on_trial is not None

    def judge(self, now: Standing) -> None:
        """Keep the choices on trial, try others, or go back to the best."""
        if not self._on_trial:
            self._dispatcher.commit(self._best[0])  # it was a rival that asked
            return
        (choices, expected), cost = self._on_trial, self._cluster_cost(now)
        if cost < self._best[1]:
            self._best = (choices, cost)
            if cost < expected + _SURPRISE * self._settings.worth_it:
                self._tries = self._settings.tries
        self._learn(now, cost)
        self._try()

    def _try(self) -> None:
        (best, best_cost), self._on_trial = self._best, None
        if self._tries < self._settings.tries:
            self._tries += 1
            choices, expected = self._dispatcher.choose(self._curve)
            if expected < best_cost - self._settings.worth_it and not any(map(choices.same_as, self._tried)):
                best, self._on_trial = choices, (choices, expected)
                self._tried.append(choices)
        self._dispatcher.commit(best)

    def _cluster_cost(self, now: Standing) -> float:
        before, drift = self._before, self._settings.drift
        if now.regret is not None and before.regret is not None:
            return self._cost_before + now.regret - before.regret
        fell = before.price - now.price
        price = now.price + np.clip(fell / 2, -drift, drift) + _BENEFIT_OF_DOUBT * fell
        return now.cost + float(price @ (now.imports - before.imports))

    def _spells(self, repriced: Array, among: Mask) -> Iterator[Array]:
        """Each run of steps in which the price jumped one way, with those jumps."""
        sides = np.sign(repriced) * (abs(repriced) > self._settings.drift) * among
        spells = np.cumsum((np.diff(sides, prepend=0) != 0) | (not self._settings.others_store))
        for spell in np.unique(spells[sides != 0]):
            yield repriced * (spells == spell)

    def _limits_shown(self, now: Standing) -> Iterator[Budget]:
        """An imbalance shows just how far the others can go: by so much less than was asked of them."""
        repriced, moved = now.price - self._before.price, now.imports - self._before.imports
        for jumps in self._spells(repriced, unbalanced(repriced, now.imbalance)):
            if lacking := float(np.maximum(np.sign(jumps) * now.imbalance, 0).sum()):
                weights = now.price * (jumps > 0) / max(now.price[jumps != 0].max(), 1e-9) - (jumps < 0)
                yield Budget(weights, self._settings.imbalance_price, float(weights @ moved) - lacking)

    def _learn(self, now: Standing, cost: float) -> None:
        """Where the price jumped, the others had little left to give; where it fell, little left to take.

        Their stores may still shift energy within such a spell, so at first only its total is priced. In the last
        tries each of its steps is, and the very last is safe.
        """
        repriced, moved = now.price - self._before.price, now.imports - self._before.imports
        curve = replace(self._curve, budgets=(*self._curve.budgets, *self._limits_shown(now)))
        spells = [s for s in self._spells(repriced, ~unbalanced(repriced, now.imbalance)) if s @ moved > 0]
        # Of each move, so much was made at the new price as explains what the curve missed.
        missed, most = cost - now.cost - curve.cost(now.imports), float(sum(jumps @ moved for jumps in spells))
        share = 1.0 if now.regret is None else min(missed / max(most, 1e-9), 1.0)
        for jumps in spells if share > 0 else ():
            price = float(abs(jumps).max())
            budget = Budget(jumps / price, price, (1 - share) * float(jumps @ moved) / price)
            curve = replace(curve, budgets=(*curve.budgets, budget))
        self._curve, left = curve, self._settings.tries - self._tries
        jumps = np.array([repriced, -repriced]) * (abs(repriced) > self._settings.drift)
        self._jumps = np.maximum(self._jumps, jumps)
        if left == 1 and now.regret is None:
            self._steepen(np.full(len(moved), max(repriced.max(), 0)), np.maximum(-repriced, 0))
        elif left == 1 and now.imbalance.any():
            price = self._settings.imbalance_price
            self._steepen(*(np.full(len(moved), price * (side * now.imbalance > 0).any()) for side in (1, -1)))
        elif left <= 2 and (now.regret is None or now.imbalance.any()):
            self._steepen(*self._jumps)

    def _steepen(self, above: Array, below: Array) -> None:
        curve = self._curve
        self._curve = replace(curve, prices_above=curve.prices_above + above, prices_below=curve.prices_below - below)
