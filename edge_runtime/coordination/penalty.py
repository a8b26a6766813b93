"""ADMM's penalty factor, rho, which each node adapts for each series and step to the slope of its own answers.

One fixed penalty does not do: an island with a marginal engine wants a soft one, an island with nothing left to move
a stiff one, and both happen within a day.
"""

import numpy as np

from edge_runtime.coordination.node_network import Scale
from edge_runtime.series.horizon import Array

# The five series, in this order, are the rows of every array here.
IMPORT, VOLTAGE, FLOW, LINE = slice(0, 2), 2, slice(3, 5), slice(2, 5)

_START = np.array([[1], [0.1], [1], [0.03], [0.03]])  # in base prices for each unit of size
_SPAN_DOWN = np.array([[12], [12], [2], [2], [2]])
_SPAN_UP = np.array([[20], [20], [6000], [2000], [2000]])
_EVERY = 2  # rounds
_UNTIL = 600  # then they rest, so that ADMM's proof of convergence holds
_STRIDE = 0.7  # the most that a penalty's logarithm moves at once
_NOISE = 3e-4  # of the size: smaller moves say nothing about a slope
_MOST_PATIENCE = 128


class AdmmPenalty:
    """Rho for each series and step at one node, and the rule that adapts it."""

    def __init__(self, scale: Scale, rating_kva: float, steps: int) -> None:
        own_kw, line_kva = scale.own_kw, min(scale.subtree_kw, rating_kva)
        start = _START * [[1 / own_kw], [1 / own_kw], [scale.mean_kw], [1 / scale.subtree_kw], [1 / scale.subtree_kw]]
        self._noise = _NOISE * np.array([[own_kw], [own_kw], [0.1], [line_kva], [line_kva]])
        self._lowest, self._highest = start / _SPAN_DOWN, start * _SPAN_UP
        self.rho: Array = start * np.ones(steps)
        self.wake()

    def wake(self) -> None:
        """The problem has changed somewhere: penalties may move freely again."""
        self.rounds = 0  # since the problem last changed
        self._before: tuple[Array, Array] | None = None
        self._stride, self._last_move = np.full_like(self.rho, _STRIDE), np.zeros_like(self.rho)
        self._patience, self._last_rise = np.zeros_like(self.rho), np.zeros_like(self.rho)

    def resume(self, penalty: Array) -> None:
        """Start from an earlier run's, less their extremes, which suited forecasts that have since moved."""
        self.rho = np.clip(penalty, self._lowest * [[2], [2], [1], [1], [1]], self._highest / 10)

    def adapt(self, local: Array, pull: Array, level: Array) -> None:
        """`local` is the node's answer and `pull` its price. `penalty` is a new array if it has changed."""
        self.rounds += 1
        if self.rounds % _EVERY or self.rounds > _UNTIL:
            return
        before, self._before = self._before, (local, pull)
        if before is None:
            return
        rise = pull - before[1]
        moved, repriced = abs(local - before[0]), abs(rise)
        moved[FLOW], repriced[FLOW] = np.hypot(*moved[FLOW]), np.hypot(*repriced[FLOW])  # they share one penalty
        ratio = (repriced / self.rho + self._noise) / (moved + self._noise)
        ratio[VOLTAGE] *= pull[VOLTAGE] != 0  # a limit that does not bind only slows the rest
        ratio[FLOW] *= pull[FLOW].any(axis=0)
        wanted = np.log(np.maximum(ratio, 1e-9))
        # A penalty that turns back and forth takes ever smaller steps; one that keeps its way regains them.
        self._stride = np.minimum(self._stride * np.where(wanted * self._last_move < 0, 0.8, 1.25), _STRIDE)
        self._last_move = np.minimum(np.maximum(wanted, -self._stride), self._stride)
        # A small gap that will not close needs a far higher price, and only a high penalty gets there in time.
        stalled = (rise * self._last_rise > 0) & (ratio > 1.3)
        stalled[FLOW] = stalled[FLOW].any(axis=0)
        self._patience = np.minimum(np.maximum(self._patience * np.where(stalled, 1.5, 0.7), 0.3), _MOST_PATIENCE)
        self._last_rise = rise
        highest = self._highest * np.maximum(level, 1) * np.maximum(self._patience, 1)
        highest[VOLTAGE] = np.maximum(highest[VOLTAGE], 300 * abs(pull[VOLTAGE]))
        penalty = np.maximum(self.rho * np.exp(self._last_move), self._lowest * level)
        self.rho = np.minimum(penalty, np.maximum(highest, self.rho / 2))
