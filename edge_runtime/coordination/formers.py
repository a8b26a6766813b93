"""Off grid with no battery, a set must form the grid in every step. Bids count the islands in which one does, or may.

A count has a byte a step. It is empty where the matter is settled: by the grid, by a battery, or by a neighbour that
does not say.
"""

import numpy as np

from edge_runtime.dispatch.inputs import Mask
from edge_runtime.dispatch.schedule import Concession


def count(own: Mask | None, below: list[bytes]) -> bytes:
    """`own` is None if this node settles the matter."""
    if own is None or not all(below):
        return b""
    counts = np.sum([own.astype(int), *(np.frombuffer(counted, np.uint8) for counted in below)], axis=0)
    return bytes(np.minimum(counts, 255).astype(np.uint8))


def left_to(own: Mask, counted: bytes) -> Mask | None:
    """The steps in which no other island forms the grid, or may."""
    return np.frombuffer(counted, np.uint8) <= own if counted else None


def unformed(counted: bytes) -> list[Concession]:
    lacking = (np.frombuffer(counted, np.uint8) == 0) * 1.0
    return Concession.of("grid_forming", "cluster", lacking, "unit", 0) if counted else []
