"""The independent check must refuse each kind of bad schedule, and a plan must not get past it or a failed solver."""

import highspy
import numpy as np
import osqp
import pytest
from msgspec.structs import replace

from edge_runtime.coordination import leader
from edge_runtime.dispatch import dispatcher, highs_solve
from edge_runtime.dispatch.check import check_schedule
from edge_runtime.dispatch.costing import cost_asset
from edge_runtime.dispatch.schedule import Concession, Schedule
from skerry.errors import SkerryError
from tests.whole_cluster.build import agent_inputs_of, battery, diesel, line, load, plan_cluster, plan_island, pv

ASSETS = {
    "town": load(100, power_factor=0.8, critical_fraction=0.4),
    "pv": pv(50, out_of_service=[{"from": "03:00", "to": "04:00"}]),
    "ice": {"kind": "flexible_load", "rated_kw": 30, "energy_kwh": 40, "window": {"from": "00:00", "to": "02:00"}},
    "battery": battery(40, 100, min_soc=0.2, final_soc=0.5, rated_kva=45, max_reactive_kvar=30),
    "engine": diesel(100, min_kw=30, ramp_kw_per_hour=35, min_up_hours=2, min_down_hours=2),
}
GOOD = {"town": [-100] * 4, "pv": [50, 50, 50, 0], "ice": [-20, -20, 0, 0], "battery": [0] * 4, "engine": [30] * 4}


def faults(name=None, power_kw=None, kvar=None, gave_way=(), **options):
    inputs, plans = agent_inputs_of({"isle": ASSETS}, **options)[0].inputs, {}
    for asset, values in (GOOD | ({name: power_kw} if name else {})).items():
        power = np.array(values, float)
        reactive = np.array(kvar, float) if kvar and asset == name else power * 0.75 * (asset == "town")
        plans[asset] = cost_asset(inputs, asset, power, reactive)
    return check_schedule(inputs, Schedule(plans, list(gave_way)))


def test_a_good_schedule_passes():
    assert faults(security={"reserve_kw": 100, "min_grid_forming_kw": 100, "ride_through_hours": 2}) == []


@pytest.mark.parametrize(
    ("name", "power_kw", "kvar", "limit"),
    [
        ("town", [-101] * 4, None, "demand"),
        ("town", [-99] * 4, None, "load"),
        ("town", [-100] * 4, [-70] * 4, "power factor"),
        ("pv", [51, 0, 0, 0], None, "available power"),
        ("pv", [0, 0, 0, 1], None, "out of service"),
        ("pv", [0] * 4, [1, 0, 0, 0], "reactive"),
        ("ice", [-20, -10, -10, 0], None, "window"),
        ("ice", [-20, -10, 0, 0], None, "flexible energy"),
        ("battery", [-41, 0, 0, 0], None, "rating"),
        ("battery", [31, -31, 0, 0], None, "charge"),
        ("battery", [1, 0, 0, 0], None, "final charge"),
        ("battery", [-40, 0, 0, 0], [25, 0, 0, 0], "kVA"),
        ("engine", [29] * 4, None, "min load"),
        ("engine", [30, 66, 66, 66], None, "ramp"),
        ("engine", [30, 0, 0, 0], None, "minimum up time"),
        ("engine", [30, 30, 0, 30], None, "minimum down time"),
    ],
)
def test_each_broken_limit_is_found(name, power_kw, kvar, limit):
    assert any(f"{name} breaks its {limit} limit" in fault for fault in faults(name, power_kw, kvar))


@pytest.mark.parametrize(
    ("security", "limit"),
    [({"reserve_kw": 111}, "reserve"), ({"min_grid_forming_kw": 101}, "grid forming")],
)
def test_a_missing_reserve_is_found(security, limit):
    assert faults(security=security) == [f"security breaks its {limit} limit at step 1"]


def test_a_missing_ride_through_is_found():
    assert "ride through" in faults("engine", [0] * 4, security={"ride_through_hours": 1})[0]


def test_a_soft_limit_may_be_broken_only_where_the_schedule_says_so():
    said = [Concession(limit="load", subject="town", steps=[0], worst=10, unit="kW")]
    assert faults("town", [-90, -100, -100, -100], gave_way=said) == []
    assert faults("town", [-90, -90, -100, -100], gave_way=said) == ["town breaks its load limit at step 2"]


def test_values_that_are_not_finite_are_found():
    assert "not finite" in faults("pv", [np.nan] * 4)[0]


def two_islands():
    return plan_cluster({"a": {"engine": diesel(100)}, "b": {"town": load(50), "pv": pv(9)}}, [line("a", "b", 1)])


def test_one_schedule_that_fails_the_check_leaves_no_node_with_a_plan(monkeypatch):
    read_schedule = dispatcher.read_schedule

    def spoilt(model, solution, **options):
        schedule = read_schedule(model, solution, **options)
        if "pv" in schedule.assets:
            schedule.assets["pv"] = replace(schedule.assets["pv"], power_kw=[10.0] * 4)
        return schedule

    monkeypatch.setattr(dispatcher, "read_schedule", spoilt)
    with pytest.raises(SkerryError, match="b: its schedule failed the check: pv breaks its available power"):
        two_islands()


def test_a_run_that_does_not_converge_gives_no_plan(monkeypatch):
    monkeypatch.setattr(leader, "MAX_ROUNDS", 3)
    with pytest.raises(SkerryError, match="did not converge in 3 rounds"):
        two_islands()


@pytest.mark.parametrize("failures", [1, 1000])
def test_osqp_is_set_up_afresh_once_and_then_the_run_fails_clearly(monkeypatch, failures):
    solve, left = osqp.OSQP.solve, iter(range(failures))

    def failing(solver, **options):
        result = solve(solver, **options)
        if next(left, None) is not None:
            result.x = result.x * np.nan
        return result

    monkeypatch.setattr(osqp.OSQP, "solve", failing)
    if failures == 1:
        assert two_islands().total_cost == pytest.approx(4 * 41, rel=2e-3)
    else:
        with pytest.raises(SkerryError, match="the local step failed"):
            two_islands()


def test_a_milp_that_runs_out_of_time_falls_back_to_running_the_engines_and_says_so(monkeypatch):
    run = highs_solve._run

    def out_of_time(problem, gap=0.0, **options):
        hard = problem.switch_kw.any() and gap < float("inf")
        return (None, highspy.HighsModelStatus.kTimeLimit) if hard else run(problem, gap, **options)

    monkeypatch.setattr(highs_solve, "_run", out_of_time)
    node, _ = plan_island({"town": load(50), "engine": diesel(100, min_kw=10, start_cost=5)}, buy=0.1)
    assert node.assets["engine"].power_kw == pytest.approx([10] * 4, abs=0.01)
    assert "cut short at 10 s" in node.notes[0]


def test_an_option_that_highs_refuses_is_reported(monkeypatch):
    monkeypatch.setitem(highs_solve._OPTIONS, "no_such_option", 1)
    with pytest.raises(SkerryError, match="refuses the option no_such_option"):
        two_islands()


def test_a_failure_of_highs_is_reported(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda _: None)
    with pytest.raises(SkerryError, match="HiGHS found no dispatch"):
        two_islands()


def test_a_lagging_load_may_not_give_reactive_power():
    (fault, *_) = faults("town", [-100] * 4, kvar=[75] * 4)
    assert "power" in fault and "factor" in fault
