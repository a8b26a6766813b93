"""The water value: what one more stored kWh is worth, as a falling curve over a store's charge.

A backward pass finds it. For each trial worth it keeps the charge up to which a kWh is worth at least that. An hour
earlier that charge is lower by whatever the store would gain in the hour if it bid that worth, and it stays within the
store's band. Over past weeks this gives each past hour's curve with hindsight; their mean is what to expect.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edge_runtime.config.assets import Store
from edge_runtime.series.horizon import Array

_TRIAL_WORTHS = 24  # for prices that vary; each fixed price is tried too
_POINTS = 40
_MEMORY_DAYS = 28  # a past day's weight falls by e in so many
_SETTLING = 10  # times the hours that a store lasts: a pass forgets how it began within so long
_UNFORESEEN = 0.05  # of the usual price
_WINDOW = 0.02  # of the band: a worth at a kink is the mean of both sides


@dataclass(frozen=True)
class ValueCurve:
    """The worth of a kWh in the store, between each two edges of charge."""

    edges_kwh: Array
    worth_per_kwh: Array

    def means(self, edges_kwh: Array) -> Array:
        """Between other edges. Beyond its own, a kWh is worth what the nearest is."""
        own_kwh = np.concatenate([[min(edges_kwh[0], 0) - 1], self.edges_kwh, [edges_kwh[-1] + self.edges_kwh[-1]]])
        value = np.append(0, np.cumsum(np.pad(self.worth_per_kwh, 1, "edge") * np.diff(own_kwh)))
        means: Array = np.diff(np.interp(edges_kwh, own_kwh, value)) / np.maximum(np.diff(edges_kwh), 1e-9)
        return means


class SupplyBlock(NamedTuple):
    """So much power, to be had at a price. Either may be by hour."""

    price: Array | float
    width_kw: Array | float


@dataclass(frozen=True)
class PastMarket:
    """What a store would have met, hour by hour: a demand, and the supply that is not its own.

    An outlet, such as an export, is a demand together with a block at its price: not to use it frees that power.
    """

    demand_kw: Array
    blocks: tuple[SupplyBlock, ...]
    shortage_price: float

    def spare_kw(self, prices: Array) -> Array:
        """By hour and price: the supply at that price, less the demand."""
        spare_kw = np.where(prices > self.shortage_price, 1e12, 0.0) - self.demand_kw[:, None]
        for price, width_kw in self.blocks:
            spare_kw += (prices > np.asarray(price)[..., None]) * np.asarray(width_kw)[..., None]
        return spare_kw

    @property
    def prices(self) -> Array:
        fixed = [block.price for block in self.blocks if np.ndim(block.price) == 0]
        varying = [block.price for block in self.blocks if np.ndim(block.price)]
        spread = np.quantile(np.concatenate([np.zeros(1), *varying]), np.linspace(0, 1, _TRIAL_WORTHS))
        return np.array([*fixed, *spread, self.shortage_price], float)

    @property
    def usual_price(self) -> float:
        """Of the supply that is not free."""
        prices = self.prices[:-1]
        return float(np.median(prices[prices > 0])) if (prices > 0).any() else 0.0


class HeldStore(NamedTuple):
    store: Store
    stored_kwh: float
    inflow_kw: Array | float = 0.0


@dataclass(frozen=True)
class WaterValues:
    """The curves of an island's stores, for the hour of day at which the market's hours end.

    They are worked out when first asked for, which is on the solver's thread.
    """

    market: PastMarket
    net_load_kw: Array
    stores: Mapping[str, HeldStore] = field(default_factory=dict)

    @cached_property
    def curves(self) -> dict[str, ValueCurve]:
        """A store meets the load that more efficient ones leave, and bids against the less efficient as they stand."""
        ranked = sorted(self.stores.items(), key=lambda item: (-item[1].store.round_trip, item[1].store.capacity_kwh))
        drawn_kw = [np.zeros(len(self.net_load_kw))]
        for _, held in ranked[:-1]:
            drawn_kw.append(drawn_kw[-1] + _load_following_kw(held, self.net_load_kw + drawn_kw[-1]))
        market = self.market
        curves: dict[str, ValueCurve] = {}
        dearest = max((float(np.max(block.price)) for block in market.blocks), default=market.shortage_price)
        for (name, held), others_kw in zip(reversed(ranked), reversed(drawn_kw), strict=True):
            # Those before it would have been charged ahead of a shortage.
            before = [one.store for _, one in ranked[: len(ranked) - len(curves) - 1]]
            ready = tuple(
                SupplyBlock(dearest / one.round_trip + sum(one.ac_costs_per_kwh), one.rated_kw) for one in before
            )
            store, lasts_hours = held.store, held.store.capacity_kwh / max(abs(self.net_load_kw).mean(), 1e-9)
            passed = _over_history(
                held,
                PastMarket(market.demand_kw + others_kw, market.blocks + ready, market.shortage_price),
                lasts_hours,
            )
            curves[name] = _for_the_unforeseen(store, passed.expected(store), self.market.usual_price)
            buying, selling = store.bids(passed.worth_at(held.stored_kwh))
            bids = SupplyBlock(buying, store.max_charge_kw), SupplyBlock(selling, store.rated_kw)
            market = replace(market, demand_kw=market.demand_kw + store.max_charge_kw, blocks=market.blocks + bids)
        return curves


class _Pass(NamedTuple):
    """By step's end and trial worth: the charge up to which a kWh is worth at least that."""

    levels_kwh: Array
    rises: Array  # from each trial worth to the next

    def worth_at(self, stored_kwh: Array | float) -> Array:
        worth: Array = (self.levels_kwh > np.asarray(stored_kwh)[..., None]) @ self.rises
        return worth

    def expected(self, store: Store) -> ValueCurve:
        edges_kwh = np.linspace(*store.band_kwh, _POINTS + 1)
        days = self.levels_kwh[::-24]
        weights = np.exp(-np.arange(len(days)) / _MEMORY_DAYS)
        filled = np.clip((days[:, None] - edges_kwh[:-1, None]) / max(edges_kwh[1] - edges_kwh[0], 1e-9), 0, 1)
        return ValueCurve(edges_kwh, weights @ (filled @ self.rises) / weights.sum())


def _for_the_unforeseen(store: Store, curve: ValueCurve, price: float) -> ValueCurve:
    """Worse may come than the past has seen, so no kWh is worth nothing: a plan would throw it away.

    At this floor, the lossier of two stores is filled last and drawn on last.
    """
    least = _UNFORESEEN * price * store.discharge_efficiency / store.round_trip**0.5
    return replace(curve, worth_per_kwh=np.maximum(curve.worth_per_kwh, np.linspace(least, 0.7 * least, _POINTS)))


def worth_along(
    store: Store, stored_kwh: Array, prices: Array, usable: Array, inflow_kw: Array, end: ValueCurve, hours: float
) -> Array:
    """The worth of a stored kWh after each step of a plan, for a store that trades at the plan's prices."""
    trials, rises = _trials(store, prices, end.worth_per_kwh[np.isfinite(end.worth_per_kwh)])
    buying, selling = store.bids(trials)
    charge_kw = (buying > prices[:, None]) * store.max_charge_kw * usable[:, None]
    discharge_kw = (selling < prices[:, None]) * store.rated_kw * usable[:, None]
    last_kwh = end.edges_kwh[(end.worth_per_kwh > trials[:, None]).sum(axis=1)]
    levels_kwh = _backward(store, _gain_kw(store, charge_kw, discharge_kw, inflow_kw) * hours, last_kwh)
    low_kwh, high_kwh = store.band_kwh
    span_kwh = max(2 * _WINDOW * (high_kwh - low_kwh), 1e-9)
    from_kwh = np.minimum(np.maximum(stored_kwh - span_kwh / 2, low_kwh), high_kwh - span_kwh)
    worth: Array = np.clip((levels_kwh - from_kwh[:, None]) / span_kwh, 0, 1) @ rises
    return worth


def _over_history(held: HeldStore, market: PastMarket, lasts_hours: float) -> _Pass:
    """The past is taken to repeat, so that its last hours have something after them."""
    store, hours = held.store, len(market.demand_kw)
    trials, rises = _trials(store, market.prices)
    buying, selling = store.bids(trials)
    charge_kw = np.clip(market.spare_kw(buying), 0, store.max_charge_kw)
    discharge_kw = np.clip(-market.spare_kw(selling), 0, store.rated_kw)
    gain_kwh = _gain_kw(store, charge_kw, discharge_kw, held.inflow_kw)
    settling = np.arange(hours + round(min(max(_SETTLING * lasts_hours, 7 * 24), 56 * 24))) % hours
    # It begins half full, but with no more at any worth than it would ever have spent at that worth.
    last_kwh = np.minimum(store.band_kwh[0] + discharge_kw.sum(axis=0), np.mean(store.band_kwh))
    return _Pass(_backward(store, gain_kwh[settling], last_kwh)[:hours], rises)


def _trials(store: Store, prices: Array, worths: Sequence[float] | Array = ()) -> tuple[Array, Array]:
    """A worth between each two at which the store's choice can change, and the gap between those."""
    charge_cost, discharge_cost = store.ac_costs_per_kwh
    turning = (prices + charge_cost) / store.charge_efficiency, (prices - discharge_cost) * store.discharge_efficiency
    edges = np.unique(np.maximum(np.concatenate([[0.0], *turning, worths]), 0))
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


def _gain_kw(store: Store, charge_kw: Array, discharge_kw: Array, inflow_kw: Array | float) -> Array:
    leak_kw = np.mean(store.band_kwh) * (1 - store.kept_after(1.0))
    by_itself_kw = np.asarray(inflow_kw - leak_kw)[..., None]
    gain_kw: Array = charge_kw * store.charge_efficiency - discharge_kw / store.discharge_efficiency + by_itself_kw
    return gain_kw


def _backward(store: Store, gain_kwh: Array, last_kwh: Array) -> Array:
    low_kwh, high_kwh = (np.full(len(last_kwh), edge_kwh) for edge_kwh in store.band_kwh)
    levels_kwh = [last_kwh]
    for gained_kwh in gain_kwh[:0:-1]:
        levels_kwh.append(np.minimum(np.maximum(levels_kwh[-1] - gained_kwh, low_kwh), high_kwh))
    return np.array(levels_kwh[::-1])


def _load_following_kw(held: HeldStore, net_load_kw: Array) -> Array:
    """What a store draws if it takes every surplus and meets every deficit that it can."""
    store, (low_kwh, high_kwh) = held.store, held.store.band_kwh
    stored_kwh, drawn_kw = (low_kwh + high_kwh) / 2, []
    wanted_kw = np.clip(-net_load_kw, -store.rated_kw, store.max_charge_kw)
    shares = np.where(wanted_kw > 0, store.charge_efficiency, 1 / store.discharge_efficiency)
    rows = zip((wanted_kw * shares).tolist(), (0 * shares + held.inflow_kw).tolist(), strict=True)
    for gain_kwh, inflow_kwh in rows:
        before_kwh = min(stored_kwh + inflow_kwh, high_kwh)
        stored_kwh = min(max(before_kwh + gain_kwh, low_kwh), high_kwh)
        drawn_kw.append(stored_kwh - before_kwh)
    return np.asarray(drawn_kw / shares, float)
