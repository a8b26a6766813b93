"""One island's turn in the search for line-ups: try a choice, learn from what follows, and keep the best.

No island tells its cost. Where line-ups are compared, the cluster's regret shows what a choice cost in all. Otherwise
prices must do: they are the slope of the others' cost, which is convex, so the price after a change, times the change
in import, is the most that it cost them. Where the price only drifted, the mean is nearer.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge_runtime.coordination.learnt_curve import SAFE, LearntCurve, Others, Standing
from edge_runtime.dispatch.commitment import Choices
from edge_runtime.dispatch.dispatcher import ChoosingTerms, Dispatcher

_SURPRISE = 3  # times the least gain: a choice that costs this much more than expected is worth another try
_BENEFIT_OF_DOUBT = 0.01  # enough that a change which ends a broken limit, at the cap, is always kept
_VENTURES = (0.12, 0.25, 0.5)  # how much further than so far, each once the one before has nothing left to try


@dataclass(frozen=True, kw_only=True)
class TurnSettings:
    tries: int  # MILPs
    worth_it: float  # the least gain to try for
    choosing: ChoosingTerms
    ventures: bool  # as the only chooser must, with no other order of turns to hope for


class _Best(NamedTuple):
    choices: Choices | None
    cost: float  # to the cluster
    standing: Standing


class CommitmentSearch:
    """One island's search for the engines to run, over several rounds."""

    def __init__(self, dispatcher: Dispatcher, others: Others, now: Standing, settings: TurnSettings) -> None:
        self._dispatcher, self._others, self._before, self._settings = dispatcher, others, now, settings
        self._curve = LearntCurve(others)
        self._curve.learn_limits(now, dispatcher.choices)
        self._cost_before = now.cost + self._curve.cost(now.imports)
        self._best = _Best(dispatcher.choices, self._cost_before if dispatcher.choices else np.inf, now)
        self._tried: list[Choices] = [dispatcher.choices] if dispatcher.choices else []
        self._tries = self._caution = 0
        self._ventures: Iterator[float] = iter(())
        self._on_trial: tuple[Choices, float] | None = None  # with the cost that they should bring
        self._try(content=False)

    @property
    def on_trial(self) -> bool:
        return self._on_trial is not None

    def judge(self, now: Standing) -> None:
        """Keep the choices on trial, try others, or go back to the best."""
        if not self._on_trial:
            self._dispatcher.commit(self._best.choices)  # it was a rival that asked
            return
        (choices, expected), cost, content = self._on_trial, self._cluster_cost(now), False
        self._curve.learn_limits(now, choices)
        self._curve.learn_prices(now, cost - now.cost)
        if cost < self._best.cost:
            self._best = _Best(choices, cost, now)
            if not now.imbalance.any():
                surprise = cost - expected if now.regret is None else abs(cost - expected)
                content = self._settings.ventures or surprise < _SURPRISE * self._settings.worth_it
                self._ventures = iter(_VENTURES * self._settings.ventures)
        self._try(content=content)

    def _try(self, *, content: bool) -> None:
        best, settings, self._on_trial = self._best, self._settings, None
        lacking = None if self._before.regret is None else best.standing.imbalance
        while self._tries < settings.tries and (not content or self._venture()):
            self._tries += 1
            repairing = lacking is not None and bool(lacking.any()) and self._tries > 1
            caution = max(self._caution, SAFE - settings.tries + self._tries) * (repairing or lacking is None)
            curve = self._curve.pieces(caution, lacking)
            choices, expected = self._dispatcher.choose(curve, settings.choosing, self._curve.failures)
            if choices.timed_out or caution >= SAFE:
                self._tries = settings.tries
            if (repairing or expected < best.cost - settings.worth_it) and not any(map(choices.same_as, self._tried)):
                self._tried.append(choices)
                self._on_trial = (choices, expected)
                break
            self._caution, content = self._caution + repairing, not repairing
        self._dispatcher.commit(self._on_trial[0] if self._on_trial else best.choices)

    def _venture(self) -> bool:
        if further := next(self._ventures, 0.0):
            self._curve.venture(self._best.standing.imports, further)
        return bool(further)

    def _cluster_cost(self, now: Standing) -> float:
        before, drift = self._before, self._others.drift
        if now.regret is not None and before.regret is not None:
            return self._cost_before + now.regret - before.regret
        fell = self._others.price - now.price
        price = now.price + np.clip(fell / 2, -drift, drift) + _BENEFIT_OF_DOUBT * fell
        return now.cost + float(price @ (now.imports - before.imports))
