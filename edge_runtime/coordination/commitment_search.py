"""One island's turn in the search for line-ups: try a choice, learn what the others could not follow, keep the best.

No island tells its cost. Where line-ups are compared, the cluster's regret shows what a choice cost in all. Otherwise
prices must do: they are the slope of the others' cost, which is convex, so the price after a change, times the change
in import, is the most that it cost them. Where the price only drifted, the mean is nearer.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from edge_runtime.dispatch.commitment import Choices, Failure
from edge_runtime.dispatch.dispatcher import ChoosingTerms, Dispatcher
from edge_runtime.dispatch.highs_solve import Budget, Pieces
from edge_runtime.dispatch.inputs import Mask
from edge_runtime.series.horizon import Array

_SURPRISE = 3  # times the least gain: a choice that costs this much more than expected is worth another try
_MOST_SOFTENING, _VENTURING, _FURTHER, _FURTHEST = 0.25, 0.1, 0.12, 0.3
_SAFE = 2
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
    imbalance_prices: Mapping[int, float]  # of a shortage, at 1, and of a surplus, at -1
    choosing: ChoosingTerms
    alone: bool  # no other island chooses, and line-ups are compared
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
        self,
        dispatcher: Dispatcher,
        curve: Callable[[float], Pieces],
        now: Standing,
        price: Array,
        settings: TurnSettings,
    ) -> None:
        """`price` is that at the curve's centre: the present one, but for where an imbalance drives it."""
        self._dispatcher, self._settings, self._before = dispatcher, settings, replace(now, price=price)
        self._curve_at, self._stiffness = curve, 1.0
        self._curve, self._failures = curve(self._stiffness), list[Failure]()
        self._learn_limits(now, dispatcher.choices)
        self._cost_before = now.cost + self._curve.cost(now.imports)
        self._best = (dispatcher.choices, self._cost_before if dispatcher.choices else np.inf)
        self._tried: list[Choices] = [dispatcher.choices] if dispatcher.choices else []
        self._tries = self._caution = 0
        self._best_moves = self._ventured_from = 0 * now.imports
        self._further = _FURTHER
        self._reach: list[Budget] = []
        self._lacking = now.imbalance  # with the best choices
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
        surprise, content = abs(cost - expected) if now.regret is not None else cost - expected, False
        if cost < self._best[1]:
            self._best, self._lacking = (choices, cost), now.imbalance
            self._best_moves = now.imports - self._before.imports
            content = surprise < _SURPRISE * self._settings.worth_it and not now.imbalance.any()
        self._learn_limits(now, choices)
        self._learn(now, cost)
        self._try(content=content)

    def _try(self, *, content: bool = False) -> None:
        (best, best_cost), settings, self._on_trial = self._best, self._settings, None
        while self._tries < settings.tries and not self._on_trial:
            if content and not self._venture():
                break
            self._tries += 1
            choices, expected = self._dispatcher.choose(self._guarded(), settings.choosing, self._failures)
            if (expected < best_cost - settings.worth_it or (self._lacking.any() and self._tries > 1)) and not any(
                map(choices.same_as, self._tried)
            ):
                best, self._on_trial = choices, (choices, expected)
                self._tried.append(choices)
            elif self._lacking.any() and self._tries > 1:
                self._caution += 1
                self._tries = self._tries if self._caution <= _SAFE else settings.tries
            elif self._reach and self._further < _FURTHEST and self._ventured_from is self._best_moves:
                self._further, self._ventured_from, content = 2 * self._further, 0 * self._best_moves, True
            else:
                content = True
        self._dispatcher.commit(best)

    def _venture(self) -> bool:
        """The only chooser has no other order to hope for. It supposes that the others' stores move almost for
        nothing, in any step, a little further than they have been seen to in some."""
        if not (self._settings.alone and self._settings.others_store) or self._ventured_from is self._best_moves:
            return False
        self._ventured_from, moved = self._best_moves, self._best_moves.reshape(2, -1)[0]
        steps, drawn = len(moved), np.append(0, moved.cumsum())
        swing, each, price = float(np.ptp(drawn)), np.eye(steps, 2 * steps), self._settings.imbalance_prices[-1]
        self._reach = [Budget(each.sum(axis=0), price, drawn[-1] + self._further * swing / 10)]
        for side in (1, -1):
            self._reach += [Budget(side * row, price, (1 + self._further) * (side * moved).max()) for row in each]
            most = (side * drawn).max() + self._further * swing
            self._reach += [Budget(side * row, price, most) for row in each.cumsum(axis=0)]
        self._stiffness = _VENTURING
        self._curve = replace(self._curve_at(self._stiffness), budgets=self._curve.budgets)
        return True

    def _guarded(self) -> Pieces:
        """The curve, with more caution while the tries run out and none has balanced.

        At first a spell's total is priced, since stores may shift energy within it. Then each of its steps is, and at
        last every move the same way.
        """
        curve, settings, compared = self._curve, self._settings, self._before.regret is not None
        curve = replace(curve, budgets=(*curve.budgets, *self._reach))
        caution = max(self._caution, _SAFE - settings.tries + self._tries)
        if caution <= 0 or (compared and not self._lacking.any()):
            return curve
        above, below = self._jumps
        if caution >= _SAFE and compared:
            above, below = (0 * above + settings.imbalance_prices[s] * (s * self._lacking > 0).any() for s in (1, -1))
        elif caution >= _SAFE:
            above = above + above.max()
        return replace(curve, prices_above=curve.prices_above + above, prices_below=curve.prices_below - below)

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

    def _learn_limits(self, now: Standing, choices: Choices | None) -> None:
        """An imbalance shows just how far the others can go: by so much less than was asked of them."""
        repriced, moved = now.price - self._before.price, now.imports - self._before.imports
        for jumps in self._spells(repriced, unbalanced(repriced, now.imbalance)):
            if lacking := float(np.maximum(np.sign(jumps) * now.imbalance, 0).sum()):
                weights = now.price * (jumps > 0) / max(now.price[jumps != 0].max(), 1e-9) - (jumps < 0)
                price = self._settings.imbalance_prices[1 if jumps.max() > 0 else -1]
                budget = Budget(weights, price, float(weights @ moved) - lacking)
                self._curve = replace(self._curve, budgets=(*self._curve.budgets, budget))
                active, reactive = jumps.reshape(2, -1)
                if choices:
                    self._failures.append(Failure(choices, (active != 0) | (reactive != 0), active.min() >= 0))

    def _learn(self, now: Standing, cost: float) -> None:
        """Where the price jumped, the others had little left to give; where it fell, little left to take."""
        repriced, moved = now.price - self._before.price, now.imports - self._before.imports
        curve = self._curve
        spells = [s for s in self._spells(repriced, ~unbalanced(repriced, now.imbalance)) if s @ moved > 0]
        # Of each move, so much was made at the new price as explains what the curve missed.
        missed, most = cost - now.cost - curve.cost(now.imports), float(sum(jumps @ moved for jumps in spells))
        share = 1.0 if now.regret is None else min(missed / max(most, 1e-9), 1.0)
        for jumps in spells if share > 0 and not now.imbalance.any() else ():
            price = float(abs(jumps).max())
            budget = Budget(jumps / price, price, (1 - share) * float(jumps @ moved) / price)
            curve = replace(curve, budgets=(*curve.budgets, budget))
        if missed < 0 and now.regret is not None and not now.imbalance.any():
            curve = self._softened(curve, now.imports, -missed)
        self._curve = curve
        self._jumps = np.maximum(self._jumps, np.array([repriced, -repriced]) * (abs(repriced) > self._settings.drift))

    def _softened(self, curve: Pieces, imports: Array, excess: float) -> Pieces:
        """The others yielded more cheaply than it was thought, and are taken to do so in every step."""
        steep, flat = (self._curve_at(stiffness).cost(imports) for stiffness in (self._stiffness, 0.0))
        self._stiffness *= max(1 - excess / max(steep - flat, 1e-9), _MOST_SOFTENING)
        return replace(self._curve_at(self._stiffness), budgets=curve.budgets)
