"""A cluster's physics in virtual time. No sockets and no clock: the same calls always give the same plant."""

from simulators.plant.plant import Plant
from simulators.plant.unit import Defects, Totals, Values

__all__ = ["Defects", "Plant", "Totals", "Values"]
