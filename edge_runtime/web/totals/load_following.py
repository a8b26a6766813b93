"""Load following, as a station's own controller would run one island's sets and batteries.

Renewables go first, and only a surplus charges the batteries. It runs the cheapest line-up of sets that carries the
rest and the reserve. The study's rule needs the simulated plant; this one needs only mean powers, and is quick enough
for a year on a small controller.
"""

import math
from bisect import bisect_left
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import accumulate, combinations, pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from edge_runtime.config.assets import Battery, Engine
from edge_runtime.config.island import Island
from edge_runtime.control.realtime.merit_order import clamp
from edge_runtime.web.totals.duties import Duties
from edge_runtime.web.totals.trade import RuleTrade

_REST = 0.1  # of the band: what a spent battery regains before it is drawn on again
_MOST_TO_COMBINE = 4  # more sets than this are started down a priority list
_CURVE_BLOCKS = 4
_SHORTEST_HOURS = 1 / 60


class Conditions(NamedTuple):
    """What one row of history asked of the plant, and offered it."""

    hours: float
    load_kw: float  # for which reserve is held
    demand_kw: float  # that, less what is replayed as it was measured
    renewable_kw: float  # all that they could have made
    renewable_cost_per_kwh: float
    trade: RuleTrade
    dearness: float  # of the tariff, from 0 to 1


class RuleSetting(NamedTuple):
    first_from: float  # from this dearness, batteries displace imports and running sets; below, they only save a set
    payback_hours: float  # in which a change of line-up must earn its starts


class _LineUp:
    """Sets that run together, loaded in order of merit."""

    def __init__(self, engines: Mapping[str, Engine]) -> None:
        self.names = frozenset(engines)
        self.forming_kw = sum(engine.max_kw for engine in engines.values() if engine.grid_forming)
        self.largest_kw = max((engine.max_kw for engine in engines.values()), default=0.0)
        self.low_kw, least_cost = 0.0, 0.0
        blocks: list[tuple[float, float]] = []
        for engine in engines.values():
            edges_kw = np.linspace(engine.min_kw, engine.max_kw, _CURVE_BLOCKS + 1)
            points = list(zip(edges_kw.tolist(), engine.cost_per_hour(edges_kw).tolist(), strict=True))
            self.low_kw, least_cost = self.low_kw + engine.min_kw, least_cost + points[0][1]
            blocks += [((b[1] - a[1]) / (b[0] - a[0]), b[0] - a[0]) for a, b in pairwise(points) if b[0] > a[0]]
        blocks.sort()
        self._prices = [price for price, _ in blocks]
        self._edges_kw = list(accumulate((width_kw for _, width_kw in blocks), initial=self.low_kw))
        self._costs = list(accumulate((price * width_kw for price, width_kw in blocks), initial=least_cost))
        self.high_kw = self._edges_kw[-1]

    def cheaper_than(self, price: float) -> float:
        """The power up to which another kWh costs less."""
        return self._edges_kw[bisect_left(self._prices, price)]

    def cost_per_hour(self, power_kw: float) -> float:
        block = min(bisect_left(self._edges_kw, power_kw), len(self._prices)) - 1
        return (
            self._costs[0]
            if block < 0
            else self._costs[block] + self._prices[block] * (power_kw - self._edges_kw[block])
        )


class PooledBatteries:
    """All the batteries as one. Energy is counted above `min_soc`."""

    def __init__(self, batteries: Mapping[str, Battery]) -> None:
        self.stores = {name: battery.battery for name, battery in batteries.items()}
        stores, capacity_kwh = self.stores.values(), sum(battery.capacity_kwh for battery in batteries.values())

        def mean(values: Iterable[float]) -> float:
            return sum(v * store.capacity_kwh / capacity_kwh for v, store in zip(values, stores, strict=True))

        self.band_kwh = sum(store.band_kwh[1] - store.band_kwh[0] for store in stores)
        self.give_kw = sum(battery.max_kw for battery in batteries.values())
        self.take_kw = -sum(battery.power_range_kw[0] for battery in batteries.values())
        self.charge_efficiency = mean(store.charge_efficiency for store in stores) or 1.0
        self.discharge_efficiency = mean(store.discharge_efficiency for store in stores) or 1.0
        self.charge_cost, self.discharge_cost = (mean(s.ac_costs_per_kwh[way] for s in stores) for way in (0, 1))
        self.leak_per_hour = mean(1 - store.kept_after(1.0) for store in stores)
        self.floor_kwh = sum(store.band_kwh[0] for store in stores)

    def stored_kwh(self, soc: Mapping[str, float]) -> float:
        return sum(soc[name] * store.capacity_kwh for name, store in self.stores.items()) - self.floor_kwh

    def gain_kwh(self, fed_kwh: float, drawn_kwh: float) -> float:
        return drawn_kwh * self.charge_efficiency - fed_kwh / self.discharge_efficiency

    def wear(self, fed_kwh: float, drawn_kwh: float) -> float:
        return fed_kwh * self.discharge_cost + drawn_kwh * self.charge_cost


class LoadFollowing:
    """The rule, with the plant that it runs and what that has cost."""

    def __init__(self, island: Island, bank: PooledBatteries, duties: Duties, tuning: RuleSetting) -> None:
        self.cost = self.stored_kwh = self.short_kwh = 0.0
        self._engines = engines = {name: a for name, a in island.assets.items() if isinstance(a, Engine)}
        self._bank, self._duties, self._tuning = bank, duties, tuning
        must = [name for name, engine in engines.items() if engine.must_run]
        free = sorted(engines.keys() - set(must), key=lambda name: (engines[name].dearest_cost_per_kwh, name))
        choices: list[Sequence[str]] = [free[:count] for count in range(len(free) + 1)]
        if len(free) <= _MOST_TO_COMBINE:
            choices = [some for count in range(len(free) + 1) for some in combinations(free, count)]
        self._line_ups = [_LineUp({name: engines[name] for name in (*must, *some)}) for some in choices]
        self._running = frozenset[str]()
        self._bound_until: dict[str, float] = {}  # when a set's minimum run or rest ends
        self._now_hours, self._resting = 0.0, False

    def take_over(self, stored_kwh: float, running: Collection[str]) -> None:
        self.stored_kwh, self._running, self._resting, self._bound_until = stored_kwh, frozenset(running), False, {}

    def run(self, row: Conditions) -> float:
        """Returns the net import in kWh. It decides again when the batteries reach a level, or a minimum time ends."""
        bank, left_hours, import_kwh = self._bank, row.hours, 0.0
        while left_hours > 1e-9:
            spent_kwh = self._spent_kwh(row)
            resume_kwh = min(spent_kwh + _REST * bank.band_kwh, bank.band_kwh)
            self._resting = self.stored_kwh <= spent_kwh + 1e-6 or (self._resting and self.stored_kwh < resume_kwh)
            choices = (self._try(one, row) for one in self._able(row))
            rank, battery_kw, import_kw, cost, line_up = min(choices, key=itemgetter(0))
            self._switch(line_up.names)
            fed_kw, drawn_kw = max(battery_kw, 0.0), max(-battery_kw, 0.0)
            gain_kw = bank.gain_kwh(fed_kw, drawn_kw)
            levels = (0.0, spent_kwh, resume_kwh, bank.band_kwh) if gain_kw else ()
            waits = [(level - self.stored_kwh) / gain_kw for level in levels]
            waits += [until - self._now_hours for until in self._bound_until.values()]
            hours = min(
                max(min((wait for wait in waits if wait > 1e-9), default=math.inf), _SHORTEST_HOURS), left_hours
            )
            self.stored_kwh += (gain_kw - bank.leak_per_hour * (self.stored_kwh + bank.floor_kwh)) * hours
            self.cost += (cost + bank.wear(fed_kw, drawn_kw)) * hours
            self.short_kwh += rank[1] * hours
            import_kwh += import_kw * hours
            self._now_hours, left_hours = self._now_hours + hours, left_hours - hours
        return import_kwh

    def _able(self, row: Conditions) -> list[_LineUp]:
        """Those that could carry the load. If none can, the largest."""
        help_kw = row.renewable_kw + row.trade.max_import_kw + self._bank.give_kw * (self.stored_kwh > 1e-6)
        return [one for one in self._line_ups if one.high_kw + help_kw >= row.demand_kw] or self._line_ups[-1:]

    def _spent_kwh(self, row: Conditions) -> float:
        """With less, the batteries could not keep up the load and the reserve while a set starts."""
        demand_kw = max(row.demand_kw, 0.0)
        used_kw = min(row.renewable_kw, demand_kw)
        needed_kw = min(demand_kw - used_kw + self._duties.reserve_kw(row.load_kw, used_kw), self._bank.give_kw)
        return needed_kw * self._duties.sustain_hours / self._bank.discharge_efficiency

    def _try(self, line_up: _LineUp, row: Conditions) -> tuple[tuple[float, ...], float, float, float, _LineUp]:
        """Its rank, where less is better; the batteries' power; the import; and an hour's cost without wear."""
        bank, duties, trade, net_kw = self._bank, self._duties, row.trade, row.demand_kw - row.renewable_kw
        utmost_kw = bank.give_kw * (self.stored_kwh > 1e-6)
        usual_kw, room_kw = utmost_kw * (not self._resting), bank.take_kw * (self.stored_kwh < bank.band_kwh - 1e-6)
        first_kw = usual_kw * (row.dearness >= self._tuning.first_from)
        made_kw = clamp(net_kw - first_kw, line_up.low_kw, line_up.high_kw + trade.max_import_kw)
        battery_kw = clamp(net_kw - made_kw, -room_kw, utmost_kw)
        rest_kw = net_kw - battery_kw
        wanted_kw = clamp(rest_kw, line_up.cheaper_than(trade.sell_price), line_up.cheaper_than(trade.buy_price))
        wanted_kw = clamp(wanted_kw, rest_kw - trade.max_import_kw, rest_kw + trade.max_export_kw)
        sets_kw = clamp(wanted_kw, line_up.low_kw, line_up.high_kw)
        sells = trade.sell_price > row.renewable_cost_per_kwh
        import_kw = clamp(rest_kw - sets_kw, -trade.max_export_kw * sells, trade.max_import_kw)
        unmet_kw = rest_kw - sets_kw - import_kw
        used_kw = row.renewable_kw + min(unmet_kw, 0.0)
        cost = line_up.cost_per_hour(sets_kw) + max(used_kw, 0.0) * row.renewable_cost_per_kwh
        cost += import_kw * (trade.buy_price if import_kw > 0 else trade.sell_price)
        cost += (max(unmet_kw, 0.0) + min(used_kw, 0.0)) * trade.balancing_price

        lasting_kw = max(self.stored_kwh, 0.0) * bank.discharge_efficiency / (duties.sustain_hours or 1.0)
        spare_kw = line_up.high_kw - sets_kw + min(bank.give_kw, lasting_kw) - battery_kw
        needed_kw = max(duties.reserve_kw(row.load_kw, max(used_kw, 0.0)), line_up.largest_kw * duties.cover_largest)
        unsafe_kw = needed_kw - duties.lent_kw - spare_kw if duties.sustain_hours else 0.0
        unsafe_kw = max(unsafe_kw, duties.forming_kw - line_up.forming_kw)
        changed = line_up.names ^ self._running
        too_soon = sum(self._bound_until.get(name, 0.0) > self._now_hours + 1e-9 for name in changed)
        starts = sum(self._engines[name].start_cost for name in changed & line_up.names)
        faults_kw = unmet_kw, -used_kw, unsafe_kw, battery_kw - usual_kw
        short, excess, unsafe, strain = (round(kw, 3) if kw > 0 else 0.0 for kw in faults_kw)
        dark = duties.sets_form and not line_up.forming_kw
        rank = dark, short, too_soon, excess, unsafe, strain, cost + starts / self._tuning.payback_hours
        return rank, battery_kw, import_kw, cost, line_up

    def _switch(self, running: frozenset[str]) -> None:
        for name in running ^ self._running:
            engine, starts = self._engines[name], name in running
            self.cost += engine.start_cost * starts
            self._bound_until[name] = self._now_hours + (engine.min_up_hours if starts else engine.min_down_hours)
        self._running = running
