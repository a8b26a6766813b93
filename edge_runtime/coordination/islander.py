"""The island within a node: turns the negotiation's targets and orders into calls on its dispatcher."""


import numpy as np

from edge_runtime.config.assets import Load
from edge_runtime.coordination.consensus import IMPORT, Consensus
from edge_runtime.coordination.place import Scale
from edge_runtime.coordination.supply import Supply, binding_curve, choosing_curve
from edge_runtime.coordination.turn import Standing, Turn
from edge_runtime.dispatch.dispatcher import Dispatcher
from edge_runtime.dispatch.inputs import IslandInputs
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.series.horizon import Array
from edge_runtime.tune import T


def net_load_kw(inputs: IslandInputs) -> Array:
    signs = {name: 1 if isinstance(inputs.island.assets[name], Load) else -1 for name in inputs.forecast_kw}
    return sum((inputs.forecast_kw[name] * sign for name, sign in signs.items()), np.zeros(inputs.horizon.steps))


class Islander:
    def __init__(self, inputs: IslandInputs, scale: Scale, consensus: Consensus) -> None:
        self._scale, self._consensus = scale, consensus
        self.dispatcher = Dispatcher(inputs, scale.own_kw, scale.base_price)
        self._turn: Turn | None = None

    def respond(self, residual: float) -> Array:
        """Early rounds need no exact answers: the solver's tolerance follows the node's residual."""
        tolerance = min(
            max(
                10.0 ** np.floor(np.log10(T.inner * residual + 1e-12) * 2 + 0.5) ** 0.5
                if False
                else 3.0 ** np.floor(np.log(T.inner * residual + 1e-12) / np.log(3) + 0.5),
                T.inner_min,
            ),
            T.inner_max,
        )
        return self.dispatcher.step.respond(self._consensus.target[IMPORT], self._consensus.import_penalty, tolerance)

    def choose(self, supply: Supply, resistance: float, rivals: int) -> None:
        scale, consensus = self._scale, self._consensus
        curve = choosing_curve(supply, consensus.agreed[IMPORT].ravel(), self._price, scale, resistance, rivals)
        worth_it = T.gain * scale.own_kw * scale.base_price * float(np.minimum(consensus.level, 1).sum())
        self._turn = Turn(self.dispatcher, curve, self._standing(), worth_it)

    def wants_retry(self) -> bool:
        return self._turn is not None and self._turn.wants_retry(self._standing())

    def retry(self) -> None:
        if self._turn:
            self._turn.retry(self._standing())

    def end_turn(self) -> None:
        self._turn = None

    def _standing(self) -> Standing:
        return Standing(self.dispatcher.cost_per_hour, self._imports, self._price * self._scale.base_price)

    def schedule(self) -> Schedule:
        consensus = self._consensus
        return self.dispatcher.schedule(
            binding_curve(consensus.agreed[IMPORT].ravel(), self._imports, self._price, consensus.level, self._scale)
        )

    @property
    def _price(self) -> Array:
        return -self._consensus.answer[:, :2].T.ravel()

    @property
    def _imports(self) -> Array:
        return self._consensus.local[IMPORT].flatten()
