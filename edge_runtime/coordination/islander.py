"""The island within a node: turns the negotiation's targets and orders into calls on its dispatcher."""

import numpy as np

from edge_runtime.config.assets import Load
from edge_runtime.coordination.consensus import Consensus
from edge_runtime.coordination.place import Scale
from edge_runtime.coordination.stiffness import IMPORT
from edge_runtime.coordination.supply import Supply, binding_curve, choosing_curve
from edge_runtime.coordination.turn import Standing, Turn
from edge_runtime.dispatch.dispatcher import Dispatcher
from edge_runtime.dispatch.inputs import IslandInputs
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.series.horizon import Array

# Early rounds need no exact answers: the solver keeps within a share of the island's residual, in these steps.
_SOLVER_TOLERANCES = (3e-3, 1e-3, 3e-4, 1e-4, 2e-5)
_SHARE_OF_RESIDUAL = 0.03
_ROUNDS_A_TOLERANCE = 12
_WORTH_A_TRY = 2e-4  # of what the island's size costs over the horizon
_PRICE_DRIFT = 0.1  # in base prices


def net_load_kw(inputs: IslandInputs) -> Array:
    signs = {name: 1 if isinstance(inputs.island.assets[name], Load) else -1 for name in inputs.forecast_kw}
    return sum((inputs.forecast_kw[name] * sign for name, sign in signs.items()), np.zeros(inputs.horizon.steps))


class Islander:
    def __init__(self, inputs: IslandInputs, scale: Scale, consensus: Consensus) -> None:
        self._scale, self._consensus = scale, consensus
        self._dispatcher = Dispatcher(inputs, scale.own_kw, scale.base_price)
        self.wants_revision, self.revise = self._dispatcher.wants_revision, self._dispatcher.revise
        self._turn: Turn | None = None

    def respond(self, unsettled_kw: float) -> Array:
        wanted, consensus = _SHARE_OF_RESIDUAL * unsettled_kw / self._scale.own_kw, self._consensus
        # In a long run it tightens anyway, or its errors could keep up the very residual that allows them.
        allowed = _SOLVER_TOLERANCES[consensus.stiffness.rounds // _ROUNDS_A_TOLERANCE :]
        tolerance = next((step for step in allowed if step <= wanted), _SOLVER_TOLERANCES[-1])
        penalty = consensus.stiffness.penalty[IMPORT] * self._scale.base_price
        return self._dispatcher.step.respond(consensus.target[IMPORT], penalty, consensus.level, tolerance)

    def choose(self, supply: Supply, resistance: float, rivals: int) -> None:
        scale, consensus = self._scale, self._consensus
        curve = choosing_curve(supply, self._imports, self._price, scale, resistance, rivals)
        worth_it = _WORTH_A_TRY * scale.own_kw * scale.base_price * float(np.minimum(consensus.level, 1).sum())
        self._turn = Turn(self._dispatcher, curve, self._standing(), worth_it, _PRICE_DRIFT * scale.base_price)

    def wants_retry(self) -> bool:
        return self._turn is not None and self._turn.wants_retry(self._standing())

    def retry(self) -> None:
        if self._turn:
            self._turn.retry(self._standing())

    def end_turn(self) -> None:
        self._turn = None

    def schedule(self) -> Schedule:
        agreed = self._consensus.agreed[IMPORT].ravel()
        curve = binding_curve(agreed, self._imports, self._price, self._consensus.level, self._scale)
        return self._dispatcher.schedule(curve)

    def _standing(self) -> Standing:
        return Standing(self._dispatcher.cost_per_hour, self._imports, self._price * self._scale.base_price)

    @property
    def _price(self) -> Array:
        return -self._consensus.answer[:, :2].T.ravel()

    @property
    def _imports(self) -> Array:
        return self._consensus.local[IMPORT].flatten()
