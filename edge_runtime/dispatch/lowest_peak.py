"""The peak to expect in what is left of a month: the lowest import that the stores could hold to, going by the past."""

from collections.abc import Sequence

import numpy as np

from edge_runtime.dispatch.water_value import HeldStore
from edge_runtime.series.horizon import Array

_STARTS = 14
_HALVINGS = 10
_BURST_HOURS = 6
_UNSEEN = 1.25
_QUANTILE = 0.3  # low, since a peak can be raised later and never lowered


def lowest_peak_kw(net_load_kw: Array, stores: Sequence[HeldStore], hours: int) -> float:
    """`net_load_kw` is by hour, and is taken to repeat. The stores act as one, from their present charge."""
    starts = np.linspace(0, len(net_load_kw) // 24, _STARTS, endpoint=False).astype(int) * 24
    load_kw = net_load_kw[(starts[:, None] + np.arange(hours)) % len(net_load_kw)]
    room_kwh = stored_kwh = inflow_kw = 0.0
    for store, held_kwh, flowing_kw in stores:
        (low_kwh, high_kwh), share = store.band_kwh, store.discharge_efficiency
        room_kwh, stored_kwh = room_kwh + (high_kwh - low_kwh) * share, stored_kwh + max(held_kwh - low_kwh, 0) * share
        inflow_kw += float(np.mean(flowing_kw)) * share
    # What a surplus comes back as, with the most efficient store filled first.
    ranked = sorted((held.store for held in stores), key=lambda store: -store.round_trip)
    taken_kw = np.cumsum([0, *(store.max_charge_kw for store in ranked)])
    returned_kw = np.cumsum([0, *(store.max_charge_kw * store.round_trip for store in ranked)])
    high_kw = np.maximum(load_kw.max(axis=1), 0)
    low_kw = np.maximum(high_kw - sum(store.rated_kw for store in ranked), 0)
    for _ in range(_HALVINGS):
        level_kw = (low_kw + high_kw) / 2
        spare_kw = level_kw[:, None] - load_kw
        gain_kw = np.minimum(spare_kw, np.interp(spare_kw, taken_kw, returned_kw)) + inflow_kw
        unbounded_kwh = stored_kwh + gain_kw.cumsum(axis=1)
        spilt_kwh = np.maximum(np.maximum.accumulate(unbounded_kwh, axis=1) - room_kwh, 0)
        holds = (unbounded_kwh - spilt_kwh).min(axis=1) >= 0
        low_kw, high_kw = np.where(holds, low_kw, level_kw), np.where(holds, level_kw, high_kw)
    return float(np.quantile(low_kw, _QUANTILE))


def worst_burst_kwh(net_load_kw: Array, level_kw: float) -> float:
    """The most energy above that level in any few hours, with the past's load raised for spikes yet unseen."""
    above_kw = np.maximum(_UNSEEN * net_load_kw - level_kw, 0)
    return float(np.convolve(above_kw, np.ones(_BURST_HOURS)).max())
