"""Plausibility: whether a forecast or a tariff is of the size known for it, and if not, which unit it is likely in.

The bounds lie between the largest real events and the smallest slip of a unit, which is a factor of 100 for a price
and of 1,000 for power.
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from msgspec import Struct

from edge_runtime.series.horizon import Array
from edge_runtime.series.series import Recorded
from edge_runtime.series.zones import HOUR

_SPIKE, _LASTING, _LASTING_HOURS = 300, 30, 6  # times the usual price
_CHEAPEST, _CHEAP_HOURS = 1 / 200, 12
_LOAD_RISE, _LOAD_FALL = 10, 1 / 20
_OVER_RATING, _UNDER_RATING, _IDLE_HOURS = 3, 1 / 1000, 24


class Magnitude(Struct, frozen=True, array_like=True):
    """The size of a series, without its signs and zeros."""

    low: float
    usual: float
    peak: float

    @classmethod
    def of(cls, values: Array) -> "Magnitude | None":
        sizes = abs(values[np.isfinite(values) & (values != 0)])
        return cls(*np.percentile(sizes, [10, 75, 99]).tolist()) if len(sizes) else None


def price_doubt(offered: Recorded, known: Sequence[Magnitude], *, may_be_nothing: bool) -> str | None:
    """`may_be_nothing` is for a selling price, which can stay near zero for days."""
    values, hours = _given(offered)
    if not known or not values.any():
        return None
    sizes, usual = abs(values), max(level.usual for level in known)
    furthest, dear = values[sizes.argmax()], sizes > _LASTING * usual
    spells = groupby(zip(dear, hours, strict=True), key=lambda step: step[0])
    spell_hours = max((sum(length for _, length in spell) for is_dear, spell in spells if is_dear), default=0)
    if abs(furthest) > _SPIKE * usual or spell_hours > _LASTING_HOURS or hours[dear].sum() > hours.sum() / 2:
        ratio = float(np.median(sizes[dear])) / usual
        unit = "in cents" if ratio < _SPIKE else "per MWh"
        guess = f"It is likely {unit}" if ratio < 100 * _SPIKE else "It is too large even for a price per MWh"
        return f"it reaches {furthest:.4g}, where about {usual:.3g} is usual. {guess}, and prices are per kWh"
    least = min(level.usual for level in known)
    if not may_be_nothing and hours.sum() >= _CHEAP_HOURS and abs(furthest) < _CHEAPEST * least:
        return (
            f"it never passes {abs(furthest):.3g}, where about {least:.3g} is usual. "
            "It is likely per Wh, or was converted from per MWh twice, and prices are per kWh"
        )
    return None


def load_doubt(offered: Recorded, known: Sequence[Magnitude], plant_kw: float) -> str | None:
    """`plant_kw` is the rating of the island's sources: a load that they could carry may just have been idle."""
    peak_kw = float(_given(offered)[0].max(initial=0))
    if not known:
        return (
            _in_watts(peak_kw, f"the plant is rated {plant_kw:.4g} kW") if peak_kw > _LOAD_RISE * plant_kw > 0 else None
        )
    most_kw, least_kw = max(level.peak for level in known), min(level.low for level in known)
    if peak_kw > max(_LOAD_RISE * most_kw, plant_kw):
        return _in_watts(peak_kw, f"the most known is {most_kw:.4g} kW")
    if 0 < peak_kw < _LOAD_FALL * least_kw:
        return _in_megawatts(peak_kw, f"it is seldom under {least_kw:.4g} kW")
    return None


def renewable_doubt(offered: Recorded, rated_kw: float) -> str | None:
    values, hours = _given(offered)
    peak_kw, rating = float(values.max(initial=0)), f"the rating is {rated_kw:.4g} kW"
    if peak_kw > _OVER_RATING * rated_kw:
        return _in_watts(peak_kw, rating)
    if 0 < peak_kw <= _UNDER_RATING * rated_kw and hours.sum() >= _IDLE_HOURS:
        return _in_megawatts(peak_kw, rating)
    return None


def _given(series: Recorded) -> tuple[Array, Array]:
    """The values that are not gaps, and the hours for which each holds."""
    given = np.isfinite(series.values)
    return series.values[given], np.diff(series.edges)[given] / HOUR


def _in_watts(peak_kw: float, against: str) -> str:
    return f"it reaches {peak_kw:.6g}, where {against}. It is likely in watts, and power is in kW"


def _in_megawatts(peak_kw: float, against: str) -> str:
    return f"it never passes {peak_kw:.3g}, where {against}. It is likely in MW, and power is in kW"
