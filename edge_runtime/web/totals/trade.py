"""What the replayed rule may trade, and at what price.

An island among others is not told their plant, so the plan's price at its node stands for them. Holding the rule to
the exchange that was measured would flatter Skerry: that exchange was cut to fit Skerry's own use of the plant.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from edge_runtime.config.cluster import Grid
from edge_runtime.database.queries import Measured

# Off grid the price leaves out what it costs to keep a set running. With no bound, the rule would never run its own.
_LEEWAY = 0.5  # of the island's load or output
_FLAT = 0.1  # of the price: losses alone move a flat tariff by less


class RuleTrade(NamedTuple):
    buy_price: float = 0.0
    sell_price: float = 0.0
    max_import_kw: float = 0.0
    max_export_kw: float = 0.0
    balancing_price: float = 0.0  # beyond those limits, for what the plant cannot give or cannot take


def trade_in(row: Measured, grid: Grid | None, size_kw: float, *, neighbours: bool) -> RuleTrade | None:
    """None where the row lacks a price. Among islands off grid, it is trade beyond the exchange that was measured."""
    if not grid:
        if not neighbours:
            return RuleTrade()
        leeway_kw = _LEEWAY * size_kw
        return None if row.price is None else RuleTrade(row.price, row.price, leeway_kw, leeway_kw, row.price)
    if row.buy_price is None or row.sell_price is None:
        return None
    sell_price = min(row.sell_price, row.buy_price)
    if not neighbours:
        return RuleTrade(row.buy_price, sell_price, grid.max_import_kw, grid.max_export_kw)
    if row.price is None:
        return None
    price = min(max(row.price, sell_price), row.buy_price)  # the rule heeds neither a full cable nor a peak price
    return RuleTrade(price, price, math.inf, math.inf)


def dearness(day: Sequence[Measured]) -> list[float]:
    """Of each row's tariff: 0 at the day's lowest, and 1 at its highest or where it is flat."""
    prices = [row.buy_price for row in day if row.buy_price is not None]
    low, high = min(prices, default=0.0), max(prices, default=0.0)
    flat = high - low <= _FLAT * abs(high)
    return [1.0 if flat or row.buy_price is None else (row.buy_price - low) / (high - low) for row in day]
