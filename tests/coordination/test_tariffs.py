"""A peak price, and a sell price above the buy price."""

from datetime import UTC, datetime
from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from edge_runtime.whole_cluster.strategies import plan_with
from skerry.errors import InputError
from tests.whole_cluster.build import agent_inputs_of, battery, diesel, line, load, plan_cluster, plan_island, pv

PEAK = {"peak_price_per_kw_month": 10.0}
SHAVED = {"town": load([20, 20, 100, 20]), "store": battery(200, 400, initial_soc=0.1)}


@pytest.mark.parametrize("paid_kw, peak_kw", [(0, 40), (70, 70)])
def test_the_import_is_levelled_but_not_below_what_the_month_has_paid_for(paid_kw, peak_kw):
    node, cost = plan_island(SHAVED, buy=[1, 1.1, 1.2, 1.3], grid=PEAK, paid_kw=paid_kw)
    assert max(node.import_kw) == approx(peak_kw, abs=0.1)
    assert cost == approx(np.dot(node.import_kw, [1, 1.1, 1.2, 1.3]) + 10 * (peak_kw - paid_kw), abs=1)


def test_each_calendar_month_has_a_peak_of_its_own():
    start = datetime(2025, 6, 30, 22, tzinfo=UTC)
    node, cost = plan_island(SHAVED, buy=1, grid=PEAK, paid_kw=100, start=start)
    assert node.import_kw[2:] == approx([0, 0], abs=0.1) and cost == approx(160, abs=1)


def test_no_load_is_shed_for_a_peak_price_but_a_set_runs_for_it():
    assets = {"town": load([20, 100, 20, 20], shed_cost_per_kwh=2), "set": diesel(50, 3, min_kw=20, start_cost=5)}
    node, _ = plan_island(assets, buy=1, grid=PEAK | {"peak_price_per_kw_month": 50.0})
    assert node.assets["set"].power_kw == approx([0, 50, 0, 0], abs=0.2) and not node.gave_way


@pytest.mark.parametrize("seed", range(4))
def test_islands_share_a_peak_as_one_central_solver_would(seed):
    pytest.importorskip("clarabel")
    random = np.random.default_rng(seed)
    islands = {
        name: {"town": load(random.uniform(20, 200, 12)), "store": battery(80, 200, charge_efficiency=0.9)}
        for name in "abc"
    }
    lines = [line("mainland", "a", 1, 0.5), line("a", "b", 2, 1), line("a", "c", 2, 1)]
    briefs = agent_inputs_of(islands, lines, steps=12, buy=random.uniform(0.1, 0.4, 12), grid=PEAK, paid_kw=100 * seed)
    assert plan_with("admm", briefs).total_cost == approx(plan_with("central", briefs).total_cost, rel=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_lone_island_finds_the_best_way_to_buy_and_sell_with_no_flow_both_ways(seed):
    random, steps = np.random.default_rng(seed), 6
    demand_kw, buy = random.uniform(0, 40, steps), random.uniform(0.2, 0.5, steps)
    store = battery(50, 100, charge_efficiency=0.9, discharge_cost_per_kwh=0.01)
    node, cost = plan_island({"town": load(demand_kw), "store": store}, steps=steps, buy=buy, sell=0.4)

    def best(exporting):
        """Columns are charge, discharge, bought and sold."""
        inverted, gains = buy < 0.4, np.kron([0.9, -1, 0, 0], np.tri(steps))
        most_kw = np.concatenate([np.full(2 * steps, 50), 99 * ~(inverted & exporting), 99 * ~(inverted & ~exporting)])
        prices = np.concatenate([np.zeros(steps), np.full(steps, 0.01), buy, np.full(steps, -0.4)])
        room = np.append(np.full(2 * steps - 1, 50), 0)
        balance = np.kron([-1, 1, 1, -1], np.eye(steps))
        solved = linprog(prices, np.vstack([gains, -gains]), room, balance, demand_kw, [(0, kw) for kw in most_kw])
        return solved.fun if solved.success else np.inf

    assert cost == approx(min(best(np.array(sides)) for sides in product([False, True], repeat=steps)), abs=0.05)
    assert node.grid_cost == approx(
        sum(kw * (b if kw > 0 else 0.4) for kw, b in zip(node.import_kw, buy, strict=True)), abs=0.01
    )


def test_a_cluster_stores_bought_power_to_sell_it_in_the_hours_of_its_surplus():
    islands = {"a": {"town": load(30), "store": battery(40, 100, initial_soc=0)}, "b": {"pv": pv([0, 0, 100, 100])}}
    plan = plan_cluster(islands, [line("mainland", "a"), line("a", "b")], buy=0.25, sell=0.4)
    assert plan.total_cost == approx(0.25 * 140 - 0.4 * 220, abs=0.1)


def test_a_strategy_that_cannot_plan_such_a_tariff_says_so():
    with pytest.raises(InputError, match="cannot plan a sell price above the buy price"):
        plan_with("central", agent_inputs_of({"isle": SHAVED}, buy=0.25, sell=0.4))
