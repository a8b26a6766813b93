"""Regret: how much worse off a node is than in the relaxation, counting its payments at the relaxation's prices.

Payments cancel, so the nodes' regrets add up to what the line-ups cost the cluster over the relaxation. That lets the
leading node compare line-ups, though it hears no cost. The unit is a base price for each kW of the cluster's size and
each step.
"""

import numpy as np

from edge_runtime.coordination import collar
from edge_runtime.coordination.admm_step import AdmmStep
from edge_runtime.coordination.clearing import Clearing
from edge_runtime.coordination.local_problem import LocalProblem
from edge_runtime.coordination.node_network import Scale
from edge_runtime.series.horizon import Array


class Regret:
    """One node's, from the moment that the relaxation has settled."""

    def __init__(self, relaxed: AdmmStep, scale: Scale, island: LocalProblem | None, clearing: Clearing | None) -> None:
        self.relaxed = relaxed.copy()
        self._scale, self._island, self._clearing = scale, island, clearing
        self._relaxed_cost = self._cost(relaxed)

    def of(self, admm_step: AdmmStep) -> float:
        cost = self._cost(admm_step) + collar.imbalance_cost(self.imbalance(admm_step))
        return (cost - self._relaxed_cost) / (self._scale.total_kw * len(admm_step.level))

    def set_collar(self, on: bool) -> None:
        relaxed = self.relaxed
        if self._clearing:
            self._clearing.set_collar(relaxed.answer if on else None)
        elif relaxed.limits:
            relaxed.limits.collar = collar.ceiling(float(abs(relaxed.answer[:, :2]).max())) if on else np.inf

    def imbalance(self, admm_step: AdmmStep) -> Array:
        """What the node's subtree lacks for the tie's limits or its line's rating: active, then reactive power."""
        if self._clearing:
            return self._clearing.imbalance(admm_step.answer, admm_step.state).ravel()
        assert admm_step.limits
        overload = admm_step.limits.overload.ravel()
        lacking: Array = overload + np.sign(overload) * collar.MARGIN * self._scale.subtree_kw
        return lacking

    def _cost(self, admm_step: AdmmStep) -> float:
        cost = admm_step.unsettled_cost + admm_step.payments(self.relaxed)
        cost += self._island.dispatcher.cost_per_hour / self._scale.base_price if self._island else 0.0
        return cost + (self._clearing.bill(admm_step.answer, admm_step.state) if self._clearing else 0.0)
