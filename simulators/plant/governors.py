"""How the units that form a grid share what the others leave, and the frequency that results.

Those with no setpoint are isochronous: they hold the nominal frequency, at equal fractions of their ratings. Once they
are at their limits, those with a setpoint leave it along their droop. What is then still left is overload or reverse
power, which the units carry until a relay acts.
"""

from collections.abc import Sequence
from typing import NamedTuple

from simulators.plant.engines import EngineUnit
from simulators.plant.unit import Unit, clamp

DROOP = 0.04  # of the frequency, from no load to the rating
_SAG = 0.15  # of the frequency, for a further rating beyond the limits
_MOST_OFF = 0.12


class Loading(NamedTuple):
    """Of the forming units of one area."""

    frequency_pu: float = 1.0
    overload: float = 0.0  # as a share of what they can give
    reverse: float = 0.0  # as a share of their ratings
    headroom_kw: float = float("inf")


def share_out(formers: Sequence[Unit], lack_kw: float) -> Loading | None:
    """Adds `lack_kw` to what the units propose. None if power is wanted and they have none at all."""
    ranges = {unit: unit.limits() for unit in formers}
    isochronous = [unit for unit in formers if unit.isochronous]
    for unit in isochronous:
        lack_kw, unit.power_kw = lack_kw + unit.power_kw, 0.0
    drooping = [unit for unit in formers if unit not in isochronous]
    beyond_kw = _spread(lack_kw, isochronous, ranges)[0]
    excess_kw, droop = _spread(beyond_kw, drooping, ranges)
    most_kw, rating_kw = sum(high for _, high in ranges.values()), sum(unit.max_kw for unit in formers)
    if excess_kw > 0 and not most_kw:
        return None
    if excess_kw:
        motored = [unit for unit in formers if isinstance(unit, EngineUnit)] or formers
        weights = {unit: ranges[unit][1] for unit in formers} if excess_kw > 0 else {u: u.max_kw for u in motored}
        for unit, weight in weights.items():
            unit.power_kw += excess_kw * weight / sum(weights.values())
    for unit in formers:
        unit.put(unit.power_kw)
    return Loading(
        frequency_pu=1 - clamp(DROOP * droop + _SAG * excess_kw / rating_kw, -_MOST_OFF, _MOST_OFF),
        overload=excess_kw / most_kw if excess_kw > 0 else 0.0,
        reverse=max(-excess_kw, 0.0) / rating_kw,
        headroom_kw=most_kw - sum(unit.power_kw for unit in formers),
    )


def _spread(power_kw: float, units: list[Unit], ranges: dict[Unit, tuple[float, float]]) -> tuple[float, float]:
    """Moves all by one fraction of their ratings, each up to its limit. Returns what is left, and that fraction."""
    rising, fraction = power_kw > 0, 0.0
    rooms = {unit: (ranges[unit][rising] - unit.power_kw) / unit.max_kw for unit in units}
    rating_kw = sum(unit.max_kw for unit in units)
    for unit in sorted(units, key=lambda unit: abs(rooms[unit])):
        fraction = (min if rising else max)(power_kw / rating_kw, rooms[unit])
        unit.power_kw += fraction * unit.max_kw
        power_kw, rating_kw = power_kw - fraction * unit.max_kw, rating_kw - unit.max_kw
    return power_kw if abs(power_kw) > 1e-6 else 0.0, fraction
