"""A node's local problem: turns the negotiation's targets and orders into calls on its island's dispatcher."""

import numpy as np

from edge_runtime.config.assets import Load
from edge_runtime.coordination.admm_step import AdmmStep
from edge_runtime.coordination.agent_inputs import Tie
from edge_runtime.coordination.commitment_search import CommitmentSearch, Standing
from edge_runtime.coordination.import_price_curve import ImportPriceCurve, binding_curve, choosing_curve
from edge_runtime.coordination.node_network import Scale
from edge_runtime.coordination.penalty import IMPORT
from edge_runtime.dispatch.dispatcher import Dispatcher
from edge_runtime.dispatch.inputs import IslandInputs, Mask
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.dispatch.tie_sides import exporting_steps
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


class LocalProblem:
    """An island's own optimisation, as one node of the negotiation calls it."""

    def __init__(self, inputs: IslandInputs, scale: Scale, admm_step: AdmmStep) -> None:
        self._scale, self._admm_step = scale, admm_step
        self._dispatcher = Dispatcher(inputs, scale.own_kw, scale.base_price)
        self.wants_revision, self.revise = self._dispatcher.wants_revision, self._dispatcher.revise
        self._turn: CommitmentSearch | None = None

    def respond(self, unsettled_kw: float) -> Array:
        wanted, admm_step = _SHARE_OF_RESIDUAL * unsettled_kw / self._scale.own_kw, self._admm_step
        # In a long run it tightens anyway, or its errors could keep up the very residual that allows them.
        allowed = _SOLVER_TOLERANCES[admm_step.penalty.rounds // _ROUNDS_A_TOLERANCE :]
        tolerance = next((step for step in allowed if step <= wanted), _SOLVER_TOLERANCES[-1])
        penalty = admm_step.penalty.rho[IMPORT] * self._scale.base_price
        return self._dispatcher.step.respond(admm_step.target[IMPORT], penalty, admm_step.level, tolerance)

    def exporting_steps(self, tie: Tie) -> Mask:
        return exporting_steps(
            self._dispatcher.model, tie.buy_price, tie.sell_price, tie.min_import_kw, tie.max_import_kw
        )

    def choose(self, supply: ImportPriceCurve, resistance: float, rivals: int) -> None:
        scale, admm_step = self._scale, self._admm_step
        curve = choosing_curve(supply, self._imports, self._price, scale, resistance, rivals)
        worth_it = _WORTH_A_TRY * scale.own_kw * scale.base_price * float(np.minimum(admm_step.level, 1).sum())
        self._turn = CommitmentSearch(
            self._dispatcher, curve, self._standing(), worth_it, _PRICE_DRIFT * scale.base_price
        )

    def wants_retry(self) -> bool:
        return self._turn is not None and self._turn.wants_retry(self._standing())

    def retry(self) -> None:
        if self._turn:
            self._turn.retry(self._standing())

    def end_turn(self) -> None:
        self._turn = None

    def schedule(self) -> Schedule:
        agreed = self._admm_step.agreed[IMPORT].ravel()
        curve = binding_curve(agreed, self._imports, self._price, self._admm_step.level, self._scale)
        return self._dispatcher.schedule(curve)

    def _standing(self) -> Standing:
        return Standing(self._dispatcher.cost_per_hour, self._imports, self._price * self._scale.base_price)

    @property
    def _price(self) -> Array:
        return -self._admm_step.answer[:, :2].T.ravel()

    @property
    def _imports(self) -> Array:
        return self._admm_step.local[IMPORT].flatten()
