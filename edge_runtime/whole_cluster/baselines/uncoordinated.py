"""Two ways to run a cluster in which no island looks at the network."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from edge_runtime.config.assets import Load
from edge_runtime.config.cluster import SettlementRule
from edge_runtime.coordination.agent_inputs import AgentInputs, islands_in_run
from edge_runtime.coordination.node_network import opening_price
from edge_runtime.dispatch.highs_solve import Pieces
from edge_runtime.dispatch.island_model import build_model
from edge_runtime.dispatch.penalties import SHORTAGE_CAP, dearest_energy_per_kwh
from edge_runtime.dispatch.schedule import Schedule
from edge_runtime.paper_method.price_taker import best_schedule, import_prices
from edge_runtime.series.horizon import Array
from edge_runtime.whole_cluster.baselines.appraisal import appraise, flows_under
from edge_runtime.whole_cluster.cluster_plan import Plan

_MARKUP = 1.05
_NOISE_KW = 1e-3
_BALANCING_PASSES = 3


class _Islands:
    """Every island's model, solved alone.

    Off grid, any exchange that has not been arranged has a price that nobody would pay.
    """

    def __init__(self, agents_inputs: list[AgentInputs]) -> None:
        tie, self.agents_inputs, self.base_price = agents_inputs[0].tie, agents_inputs, opening_price(agents_inputs[0])
        assert tie
        inputs = islands_in_run(agents_inputs)
        self.models = {name: build_model(island, self.base_price) for name, island in inputs.items()}
        self.dearest = {name: dearest_energy_per_kwh(island.island) for name, island in inputs.items()}
        self.on_grid, self.zero = tie.kind == "grid", np.zeros(agents_inputs[0].horizon.steps)
        forbidding = self.zero + SHORTAGE_CAP * self.base_price
        self.buy, self.sell = (tie.buy_price, tie.sell_price) if self.on_grid else (forbidding, -forbidding)

    def schedule(self, name: str, buy: Array, kw: Array | float = 0.0) -> Schedule:
        return best_schedule(self.models[name], import_prices(buy, self.sell, self.base_price, kw=kw))

    def trade(self, name: str, buy: Array, fixed_price: Array, allowance_kw: Array, held_kw: Array) -> Schedule:
        """Beyond `held_kw`, it may buy a positive allowance at the fixed price, or sell a negative one."""
        outer = import_prices(buy, self.sell, self.base_price, kw=held_kw)
        above = np.where(allowance_kw > 0, np.minimum(fixed_price, buy), buy)
        below = np.where(allowance_kw < 0, np.maximum(fixed_price, self.sell), self.sell)
        inner = import_prices(above, below, self.base_price)
        imports = Pieces(
            outer.centre,
            np.vstack([np.append(abs(allowance_kw), self.zero), outer.widths]),
            np.vstack([inner.prices_above, outer.prices_above]),
            np.vstack([inner.prices_below, outer.prices_below]),
        )
        return best_schedule(self.models[name], imports)

    def plan(self, schedules: dict[str, Schedule], prices: dict[str, Array]) -> Plan:
        """Each island is settled at its entry in `prices`, whatever the cluster's rule."""
        root = self.agents_inputs[0]
        for _ in range(_BALANCING_PASSES * (not self.on_grid and root.node in schedules)):
            # The island that holds the voltage makes up what the cables lose, and their reactive power.
            slack_kva, own = flows_under(self.agents_inputs, schedules).slack_kva, schedules[root.node]
            kw, kvar = own.import_kw - slack_kva.real, own.import_kvar - slack_kva.imag
            imports = import_prices(self.buy, self.sell, self.base_price, kw=kw, kvar=kvar)
            schedules = schedules | {root.node: best_schedule(self.models[root.node], imports)}
        cluster = structs.replace(root.cluster, settlement=SettlementRule())
        agents_inputs = [replace(agent_inputs, cluster=cluster) for agent_inputs in self.agents_inputs]
        return appraise(
            agents_inputs, schedules, {agent_inputs.node: self.zero for agent_inputs in agents_inputs} | prices
        )

    def tariff_for(self, import_kw: Array) -> Array:
        return np.where(import_kw >= 0, self.buy, self.sell) if self.on_grid else self.zero


def plan_independently(agents_inputs: list[AgentInputs]) -> Plan:
    """Each island trades only with the grid, at the tariff. Off grid it trades with nobody."""
    islands = _Islands(agents_inputs)
    schedules = {name: islands.schedule(name, islands.buy) for name in islands.models}
    return islands.plan(schedules, {name: islands.tariff_for(s.import_kw) for name, s in schedules.items()})


def fixed_price_of(agents_inputs: list[AgentInputs]) -> Array:
    """The cluster's own. Failing that, midway between the tariffs or, off grid, just above the dearest energy."""
    root, tie = agents_inputs[0], agents_inputs[0].tie
    assert tie
    if (price := root.cluster.settlement.price_per_kwh) is None and tie.kind == "grid":
        return (tie.buy_price + tie.sell_price) / 2
    dearest = max(
        (dearest_energy_per_kwh(agent_inputs.inputs.island) for agent_inputs in agents_inputs if agent_inputs.inputs),
        default=0,
    )
    return np.full(root.horizon.steps, _MARKUP * dearest if price is None else price)


def plan_multi_agent(agents_inputs: list[AgentInputs]) -> Plan:
    """Each island balances itself. Those that are not short then offer, and those that are take up the offers."""
    islands, fixed_price = _Islands(agents_inputs), fixed_price_of(agents_inputs)
    names, zero = list(islands.models), islands.zero
    # To an island that balances itself, power from outside is dearer than any of its own, at every hour.
    dear = {name: zero + _MARKUP * max(islands.buy.max(), islands.dearest[name]) for name in names}
    alone = {name: islands.schedule(name, dear[name]) for name in names}
    short_kw = {name: _short_kw(islands, name, schedule) for name, schedule in alone.items()}
    wanted_kw = sum(short_kw.values(), zero)
    # Surplus is asked for first; what is still wanted is shared equally among those that are not short.
    spare_kw = {name: np.maximum(-schedule.import_kw, 0) for name, schedule in alone.items()}
    sellers, all_spare_kw = sum((kw == 0 for kw in short_kw.values()), zero), sum(spare_kw.values(), zero)
    asked_kw = {
        name: (short_kw[name] == 0)
        * (
            spare_kw[name] * _share(wanted_kw, all_spare_kw)
            + np.maximum(wanted_kw - all_spare_kw, 0) / np.maximum(sellers, 1)
        )
        for name in names
    }
    offers = {name: islands.trade(name, dear[name], fixed_price, -asked_kw[name], zero) for name in names}
    offered_kw = {name: np.clip(-offers[name].import_kw, 0, asked_kw[name]) for name in names}
    filled = _share(sum(offered_kw.values(), zero), wanted_kw)
    schedules = {
        name: islands.trade(name, dear[name], fixed_price, short_kw[name] * filled, -offered_kw[name]) for name in names
    }
    return islands.plan(schedules, _prices_paid(islands, schedules, fixed_price))


def _short_kw(islands: _Islands, name: str, schedule: Schedule) -> Array:
    """What it imports or, off grid, sheds."""
    assets, short_kw = islands.models[name].inputs.island.assets, np.maximum(schedule.import_kw, 0)
    for asset, plan in schedule.assets.items():
        if isinstance(assets[asset], Load) and plan.forecast_kw and not islands.on_grid:
            short_kw = short_kw + np.add(plan.forecast_kw, plan.power_kw)
    return np.where(short_kw > _NOISE_KW, short_kw, 0)


def _share(part_kw: Array, whole_kw: Array) -> Array:
    return np.minimum(part_kw / np.maximum(whole_kw, _NOISE_KW), 1)


def _prices_paid(islands: _Islands, schedules: dict[str, Schedule], fixed_price: Array) -> dict[str, Array]:
    """The fixed price for the share that another island matches, and the tariff for the rest."""
    bought_kw, sold_kw = (
        sum((np.maximum(side * schedule.import_kw, 0) for schedule in schedules.values()), islands.zero)
        for side in (1, -1)
    )
    prices = {}
    for name, schedule in schedules.items():
        matched = np.where(schedule.import_kw >= 0, _share(sold_kw, bought_kw), _share(bought_kw, sold_kw))
        blended = matched * fixed_price + (1 - matched) * islands.tariff_for(schedule.import_kw)
        prices[name] = blended if islands.on_grid else fixed_price
    return prices
