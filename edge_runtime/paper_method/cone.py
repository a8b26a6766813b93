"""The global step: the nearest point that keeps a line's cone, P² + Q² <= v·l, and its node's voltage band."""

import numpy as np

from edge_runtime.series.horizon import Array

_GRID = np.linspace(0, 1, 17)[:, None]
_REFINEMENTS = 4  # each narrows the bracket sixteenfold; a secant finishes


def project(point: Array, voltage_weight: float, band: tuple[float, float]) -> Array:
    """`point` has the rows P, Q, l and v. A move in v counts `voltage_weight` times as much as one in the others.

    Stationarity gives all four from the cone's multiplier, and only one multiplier puts them on the cone.
    """
    power, current, voltage = point[:2], point[2], point[3]
    squared = (power**2).sum(axis=0)

    def at(multiplier: Array) -> tuple[Array, Array]:
        """The voltage, and how far inside the cone the point then lies."""
        shrunk = squared / (1 + multiplier) ** 2
        on_cone = (current + np.sqrt(current**2 + 2 * multiplier * shrunk)) / 2
        raised = np.minimum(np.maximum(voltage + multiplier * on_cone / (2 * voltage_weight), band[0]), band[1])
        return raised, raised * (current + multiplier * raised / 2) - shrunk

    low, steps = np.zeros(len(current)), np.arange(len(current))
    high = 2 * np.maximum(-current, 0) / band[0] + np.cbrt(2 * squared / band[0] ** 2) + 1e-9
    for _ in range(_REFINEMENTS):
        tried = low + _GRID * (high - low)
        margins = at(tried)[1]
        first = np.maximum((margins >= 0).argmax(axis=0), 1)
        low, high = tried[first - 1, steps], tried[first, steps]
    below, above = np.minimum(margins[first - 1, steps], 0), abs(margins[first, steps])
    multiplier = low - (high - low) * below / (above - below + 1e-300)
    raised = at(multiplier)[0]
    return np.vstack([power / (1 + multiplier), current + multiplier * raised / 2, raised])
