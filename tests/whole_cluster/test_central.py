"""The central strategy as a yardstick for clusters with on/off engines."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from edge_runtime.cli.main import main
from edge_runtime.dispatch.problem import SolverFailure
from edge_runtime.whole_cluster.baselines import branch_and_bound, central
from edge_runtime.whole_cluster.baselines.symmetry import alike
from edge_runtime.whole_cluster.strategies import plan_with
from tests.whole_cluster.build import agent_inputs_of, battery, diesel, gave_way, line, load


def plan_centrally(islands, lines=(), **options):
    return plan_with("central", agent_inputs_of(islands, lines, **options))


def running(plan):
    return [asset.running for node in plan.nodes.values() for asset in node.assets.values() if asset.running]


def genset(rated_kw, min_kw, cost_per_kwh=1, **keys):
    return diesel(rated_kw, cost_per_kwh, min_kw=min_kw, max_reactive_kvar=rated_kw, **keys)


@pytest.mark.parametrize("surplus_kw", [6, 0.3], ids=["beyond any loss", "within what the line could lose"])
def test_a_set_is_not_run_for_a_surplus_that_only_the_line_could_burn(surplus_kw):
    cheap = genset(300, 100 + surplus_kw, 0.5)
    islands = {"a": {"town": load(80), "set": cheap}, "b": {"town": load(20), "set": genset(150, 30)}}
    islands["a"]["set"]["max_reactive_kvar"] = 0
    islands["b"]["idle"] = battery(200, 1, charge_efficiency=1)
    islands["b"]["idle"] |= {"initial_soc": 1, "final_soc": 1}
    plan = plan_centrally(islands, [line("a", "b", 2, 1)], steps=1)
    assert running(plan) == [[False], [True]] and not plan.gave_way
    assert plan.total_cost == approx(100.13, abs=0.01)


def test_a_set_is_not_run_for_a_surplus_that_only_a_lossy_store_could_burn():
    store = battery(100, 100, initial_soc=1, charge_efficiency=0.8, discharge_efficiency=0.8)
    assets = {"town": load(90), "store": store, "large": genset(300, 100, 0.5), "small": genset(100, 20)}
    plan = plan_centrally({"a": assets}, steps=1)
    assert running(plan) == [[False], [True]] and plan.total_cost == approx(90)


def test_a_set_is_started_for_a_reserve_though_the_shortfall_would_cost_less():
    assets = {"town": load(96), "one": genset(100, 10), "two": genset(100, 10, 1.1, start_cost=100)}
    plan = plan_centrally({"a": assets}, steps=1, security={"reserve_kw": 5})
    assert running(plan) == [[True], [True]] and not plan.gave_way
    assert plan.lower_bound == approx(plan.total_cost, rel=1e-3)


def test_off_grid_with_no_reactive_source_described_the_plan_says_what_is_lacking():
    islands = {"a": {"set": diesel(200, min_kw=50, running_cost_per_hour=5)}, "b": {"town": load(80, power_factor=0.8)}}
    plan = plan_centrally(islands, [line("a", "b", 1, 1)], steps=1)
    assert gave_way(plan) == {("reactive_balance", "a")}


@pytest.mark.parametrize("security", [{}, {"cover_largest_unit": True}], ids=["counts suffice", "full search"])
def test_twin_sets_cost_what_sets_that_barely_differ_do(security):
    def cost(difference):
        keys = {"start_cost": 20, "running_cost_per_hour": 8, "min_up_hours": 3, "min_down_hours": 2}
        sets = {f"set-{n}": genset(100, 25, 1 + n * difference, **keys) for n in range(4)}
        town = load([90, 260, 110, 120, 80, 280, 150, 60])
        plan = plan_centrally({"a": {"town": town, **sets}}, steps=8, security=security)
        assert plan.lower_bound == approx(plan.total_cost, rel=1e-3)
        return plan.total_cost

    assert cost(0) == approx(cost(1e-6), rel=5e-4)


def test_columns_are_alike_only_if_what_they_are_tied_to_is():
    matrix = sparse.coo_matrix([[1.0, 0, 0, 2, 0, 0], [0, 1, 0, 0, 2, 0], [0, 0, 1, 0, 0, 2]])
    columns, rows = alike(matrix, [np.array([5.0, 5, 5, 1, 1, 9])], [np.zeros(3)])
    assert columns[0] == columns[1] != columns[2] and rows[0] == rows[1] != rows[2]


def two_sets():
    return {"a": {"town": load(60), "one": genset(100, 50, running_cost_per_hour=9), "two": genset(80, 20, 2)}}


def test_a_search_that_the_clock_stopped_is_reported(monkeypatch):
    assert central._TIMED_OUT not in plan_centrally(two_sets()).notes
    status = branch_and_bound.highspy.HighsModelStatus.kTimeLimit
    real = branch_and_bound.highspy.Highs.getModelStatus
    monkeypatch.setattr(
        branch_and_bound.highspy.Highs,
        "getModelStatus",
        lambda highs: status if highs.getOptions().mip_max_nodes == 3000 else real(highs),
    )
    assert "stopped by the clock" in plan_centrally(two_sets()).notes[-1]


def test_an_option_that_the_solver_refuses_is_an_error(monkeypatch):
    monkeypatch.setitem(branch_and_bound._OPTIONS, "mip_no_such_option", 1)
    with pytest.raises(SolverFailure, match="refused the option mip_no_such_option"):
        plan_centrally(two_sets())


def test_a_cluster_that_no_plan_balances_is_refused_with_what_to_do():
    with pytest.raises(SolverFailure, match=r"No plan balances .* the default strategy, admm"):
        assets = {"town": load(20), "set": genset(100, 70, must_run=True)}
        plan_centrally({"a": assets}, steps=1, buy=1, grid={"max_export_kw": 0})


@pytest.mark.parametrize(
    "case",
    [
        "central-infeasible",
        "central-json-polluted",
        *(pytest.param(f"archipelago-{n}", marks=pytest.mark.slow) for n in (1, 7, 13, 100, 200)),
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("shed-for-two-kvar", "shed-with-engine-idle")),
    ],
)
def test_central_reaches_the_best_known_cost_and_prints_only_the_plan(shared, capfd, case):
    folder = shared / "hard-cases" / case
    expected = json.loads((folder / "expected.json").read_text())
    assert main(["plan", str(folder), "--date", expected["date"], "--strategy", "central", "--json"]) == 0
    plan = json.loads(capfd.readouterr().out)
    assert plan["lower_bound"] <= plan["total_cost"] <= expected["best_cost"] * 1.002
