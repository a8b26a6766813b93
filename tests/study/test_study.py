import csv
import re

import numpy as np
import pytest

from edge_runtime.cli.main import main
from edge_runtime.coordination.messages import encode
from edge_runtime.study.experiments import Design, moved, run_study
from edge_runtime.study.findings import findings
from edge_runtime.study.report import render
from edge_runtime.study.tables import paired_t_test, paper_t_tests, tables_of
from edge_runtime.whole_cluster.strategies import STRATEGIES, plan_with
from tests.study.cases import two_islands
from tests.whole_cluster.build import agent_inputs_of, diesel, line, load

TINY = Design(scenarios=2, sizes=(2, 3), networks=1, rhos=(1.0,), counted_to=300)


def study_of(agents_inputs, seed=1, seconds=600):
    steps = []
    study = run_study(agents_inputs, TINY, seed, seconds, lambda done, total, *_: steps.append((done, total)))
    assert steps == [(number + 1, len(steps)) for number in range(len(steps))]
    return study


@pytest.fixture(scope="module")
def congested():
    return study_of(two_islands(max_current_a=10))


def rows_of(folder, name):
    with (folder / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_t_test_gives_students_figures_for_his_sleep_data():
    first = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]
    second = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4]
    assert paired_t_test(first, second) == pytest.approx((-1.58, -4.0621, 0.002833), rel=1e-3)
    assert paired_t_test([1, 2], [1, 2]) == (0, None, None)


def test_the_papers_table_6_does_not_follow_from_its_table_5():
    assert [round(t) for _, t, _ in paper_t_tests().values()] == [-369, -1377]


def test_a_scenario_moves_each_value_by_up_to_a_tenth_as_its_seed_says():
    agents_inputs = agent_inputs_of({"isle": {"town": load(100)}}, steps=200, buy=1.0)
    one, same, other = (
        moved(agents_inputs, np.random.default_rng(seed))[0].inputs.forecast_kw["town"] for seed in (1, 1, 2)
    )
    assert 90 <= one.min() < 91 < 109 < one.max() <= 110
    assert (one == same).all()
    assert (one != other).all()


def test_traffic_is_the_bytes_that_were_sent(congested):
    heard = []
    plan_with("published", congested.agents_inputs, heard.append)
    row = next(row for row in tables_of(congested)["disclosure"].rows if row[1] == "published")
    assert row[5] == sum(len(encode(envelope.message)) for envelope in heard) / 1000


def test_the_islands_costs_and_the_networks_add_up_to_the_total(congested):
    rows = tables_of(congested)["island_costs"].rows
    for strategy in STRATEGIES:
        ours = sum(row[-1] for row in rows if row[:2] == ["this study", strategy])
        assert ours == pytest.approx(congested.day[strategy].cost)


def test_a_plan_that_is_cheap_by_overloading_a_cable_does_not_bear_the_paper_out(congested):
    assert congested.day["published"].cost < congested.day["central"].cost
    _, reproduces, measured, _ = findings(congested).rows[0]
    assert reproduces == "no"
    assert "beyond the network's limits" in measured


def test_an_off_grid_cluster_is_studied_without_the_published_method():
    islands = {"a": {"town": load(50), "set": diesel(300, max_reactive_kvar=99)}, "b": {"town": load(100)}}
    study = study_of(agent_inputs_of(islands, [line("a", "b", 3, 1)], steps=2))
    page = render(study, tables_of(study) | {"findings": findings(study)})
    assert "has no [grid]" in page
    assert findings(study).rows[0][1] == "not tried"
    assert study.day["admm"].cost == pytest.approx(study.day["central"].cost, rel=1e-3)


def test_out_of_time_the_day_is_still_compared_and_the_rest_is_named():
    study = study_of(two_islands(), seconds=0)
    assert all(trial.plan for trial in study.day.values())
    assert len(study.left_out) == TINY.trials - len(STRATEGIES)
    assert "scenario 1: admm" in render(study, tables_of(study) | {"findings": findings(study)})


@pytest.mark.parametrize(
    ("words", "named"), [(["--seed", "-1"], "--seed"), (["--minutes", "nan"], "--minutes"), (["nowhere"], "nowhere")]
)
def test_bad_input_is_named_before_anything_is_written(tmp_path, capsys, words, named):
    assert main(["study", "--out", str(tmp_path / "out"), *words]) == 2
    assert named in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_file_in_place_of_the_folder_is_refused(tmp_path, capsys):
    (tmp_path / "taken").write_text("kept")
    assert main(["study", "--out", str(tmp_path / "taken")]) == 2
    assert "Give --out a folder" in capsys.readouterr().err


@pytest.mark.slow
def test_the_quick_study_has_every_counterpart_and_repeats_itself(tmp_path):
    for out in ("one", "two"):
        assert main(["study", "--quick", "--date", "2025-06-17", "--out", str(tmp_path / out)]) == 0
    one, page = tmp_path / "one", (tmp_path / "one" / "report.html").read_text(encoding="utf-8")
    counterparts = [
        "Figure 4",
        "Figures 5 to 7",
        "Figure 8",
        "Table 3",
        "Table 4",
        "Tables 5 and 6",
        "Figures 9 and 10",
    ]
    counterparts += ["Table 7, Figures 11 and 14", "Figure 12", "Figure 13"]
    assert re.findall(r"<h2>[^<(]*\((.*?)\)</h2>", page) == counterparts
    assert not re.search(r"<script|<link|src=|\bnan\b", page)
    for path in one.glob("*.csv"):
        assert path.name == "scaling.csv" or path.read_bytes() == (tmp_path / "two" / path.name).read_bytes()
    costs = {
        row["strategy"]: float(row["total_cost"]) for row in rows_of(one, "costs") if row["source"] == "this study"
    }
    assert min(costs.values()) == pytest.approx(costs["central"], rel=1e-4)
    assert costs["admm"] == pytest.approx(costs["central"], rel=5e-4)
    assert {row["source"] for row in rows_of(one, "scaling")} == {"this study", "the paper"}
