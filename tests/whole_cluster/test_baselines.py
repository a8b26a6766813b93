from itertools import product

import numpy as np
import pytest

from edge_runtime.whole_cluster.cluster_plan import check_network
from edge_runtime.whole_cluster.strategies import STRATEGIES, plan_with
from skerry.errors import InputError
from tests.study.cases import shared_case, two_islands
from tests.whole_cluster.build import agent_inputs_of, battery, diesel, gave_way, line, load, pv

IDEAL = [line("mainland", "a"), line("a", "b")]


def payments(plan):
    return {name: account.payment for name, account in plan.settlement.accounts.items()}


def test_an_unknown_strategy_gets_a_suggestion():
    with pytest.raises(InputError, match="central"):
        plan_with("centrall", two_islands())


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_plan_is_a_true_power_flow_billed_at_the_tie(strategy):
    agents_inputs = two_islands()
    plan = plan_with(strategy, agents_inputs)
    check_network(agents_inputs[0].cluster, plan.nodes)
    diesel_kwh, grid_kwh = (
        sum(plan.nodes["far"].assets["diesel"].power_kw),
        sum(plan.nodes["mainland"].upstream.power_kw),
    )
    assert grid_kwh > 1400 - diesel_kwh + 1  # the cables lose some
    assert plan.total_cost == pytest.approx(0.5 * diesel_kwh + grid_kwh, abs=0.01)
    assert plan.strategy == strategy


def test_central_keeps_to_a_cable_and_the_default_comes_as_low():
    agents_inputs = two_islands(max_current_a=10)
    central = plan_with("central", agents_inputs)
    assert (central.lower_bound, central.notes, central.gave_way) == (central.total_cost, [], [])
    assert central.nodes["far"].price[0] == pytest.approx(0.5, abs=1e-3)
    assert plan_with("admm", agents_inputs).total_cost == pytest.approx(central.total_cost, rel=2e-3)


def test_central_commits_engines_as_trying_every_choice_does():
    demand_kw, sets = [60, 260, 150], [(200, 1.0, 50, 30), (120, 1.3, 20, 5)]  # rating, cost, minimum, cost an hour

    def cheapest(kw):
        for on in product((0, 1), repeat=2):
            low, high = (np.array([s[key] * o for s, o in zip(sets, on, strict=True)]) for key in (2, 0))
            if low.sum() <= kw <= high.sum():
                first = min(high[0], kw - low[1])
                yield first * sets[0][1] + (kw - first) * sets[1][1] + on[0] * sets[0][3] + on[1] * sets[1][3]

    a, b = (diesel(kw, cost, min_kw=least, running_cost_per_hour=idle) for kw, cost, least, idle in sets)
    islands = {"a": {"town": load(demand_kw), "set": a}, "b": {"set": b}}
    plan = plan_with("central", agent_inputs_of(islands, IDEAL[1:], steps=3))
    assert plan.total_cost == pytest.approx(sum(min(cheapest(kw)) for kw in demand_kw))
    assert plan.lower_bound == pytest.approx(plan.total_cost, rel=1e-3)


def test_at_a_negative_price_central_burns_no_power_and_calls_its_bound_a_bound():
    assets = {"town": load(300), "store": battery(100, 200, charge_efficiency=0.9, initial_soc=1)}
    agents_inputs = agent_inputs_of(
        {"a": assets}, [line("mainland", "a", 3, 1, max_current_a=60)], steps=1, buy=-1.0, sell=-1.0
    )
    plan = plan_with("central", agents_inputs)
    assert plan.total_cost == pytest.approx(-302.75, abs=0.01)  # the load, and the cable's true loss
    assert plan.lower_bound < plan.total_cost - 10
    assert "only a bound" in plan.notes[0]


def test_an_independent_island_sees_only_the_tariff():
    islands = {"a": {"town": load(100)}, "b": {"pv": pv(40), "set": diesel(100, 0.5)}}
    plan = plan_with("independent", agent_inputs_of(islands, IDEAL, steps=1, buy=1.0, sell=0.2))
    assert plan.nodes["b"].assets["set"].power_kw == [0]
    assert payments(plan) == pytest.approx({"a": 100, "b": -8})


@pytest.mark.parametrize(("price", "engine_kw", "paid"), [(0.7, 60, 70), (0.4, 0, 40 * 0.4 + 60)])
def test_multi_agent_sells_at_the_fixed_price_what_costs_less(price, engine_kw, paid):
    islands = {"a": {"town": load(100)}, "b": {"pv": pv(40), "set": diesel(100, 0.5)}}
    settlement = {"rule": "fixed", "price_per_kwh": price}
    plan = plan_with("multi-agent", agent_inputs_of(islands, IDEAL, steps=1, buy=1.0, sell=0.2, settlement=settlement))
    assert plan.nodes["b"].assets["set"].power_kw == pytest.approx([engine_kw])
    assert payments(plan)["a"] == pytest.approx(paid)


def test_multi_agent_balances_itself_even_where_the_grid_is_cheaper():
    agents_inputs = agent_inputs_of({"a": {"town": load(100), "set": diesel(100, 1.5)}}, IDEAL[:1], steps=1, buy=1.0)
    assert (plan_with("multi-agent", agents_inputs).total_cost, plan_with("independent", agents_inputs).total_cost) == (
        150,
        100,
    )


def test_off_grid_only_multi_agent_helps_a_neighbour_and_the_root_covers_the_loss():
    islands = {"a": {"town": load(50), "set": diesel(300, max_reactive_kvar=50)}, "b": {"town": load(100)}}
    agents_inputs = agent_inputs_of(islands, [line("a", "b", 10, 5)], steps=1)
    assert gave_way(plan_with("independent", agents_inputs)) == {("load", "b/town")}
    plan = plan_with("multi-agent", agents_inputs)
    assert not plan.gave_way
    assert plan.total_cost == pytest.approx(151.02, abs=0.01)


def test_a_baseline_that_overloads_a_cable_says_so():
    agents_inputs = agent_inputs_of(
        {"a": {"town": load(500)}}, [line("mainland", "a", 1, 1, max_current_a=10)], buy=1.0
    )
    plan = plan_with("independent", agents_inputs)
    assert gave_way(plan) == {("cable", "a")}
    assert "must not be written" in plan.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["three-islands", "congested", "weak-cables", "off-grid", "negative-prices", "commitment", "ouessant"]
)
def test_central_meets_the_reference_cost_and_its_bound_lies_below(shared, case):
    agents_inputs, expected = shared_case(shared, case)
    plan = plan_with("central", agents_inputs)
    assert plan.total_cost == pytest.approx(expected["cost"], rel=1e-3)
    assert plan.lower_bound <= expected["cost"] * (1 + 1e-5)
    assert not any("must not" in note for note in plan.notes)
