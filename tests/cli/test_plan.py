import json
import shutil
from itertools import pairwise

import pytest
from pytest import approx

from edge_runtime.cli.main import COMMANDS
from skerry import __version__
from skerry.bundled import bundled

EXAMPLE = bundled("examples") / "three-islands"


def village(folder, timezone="UTC", step_minutes=60, assets=""):
    (folder / "islands").mkdir()
    (folder / "cluster.toml").write_text(
        f'name = "village"\ntimezone = "{timezone}"\nstep_minutes = {step_minutes}\ncurrency = "EUR"\n'
        '[network]\nroot = "isle"\nvoltage_kv = 0.4\n[grid]\nbuy_price = 0.5\n'
    )
    (folder / "islands/isle.toml").write_text('[assets.town]\nkind = "load"\npower_kw = 30\n' + assets)
    return folder


def test_the_json_plan_lists_every_node_and_asset_and_adds_up(skerry):
    plan = json.loads(skerry("plan", EXAMPLE, "--date", "2025-06-17", "--json").out)
    assert (plan["format"], plan["starts"][0], len(plan["starts"])) == (1, "2025-06-17T00:00:00+08:00", 24)
    assert list(plan["nodes"]) == ["mainland", "island-1", "island-2", "island-3"]
    island = plan["nodes"]["island-2"]
    assert {"soc"} <= island["assets"]["vessel"].keys() and {"running"} <= island["assets"]["diesel"].keys()
    assert island["import_kw"][5] == approx(-sum(asset["power_kw"][5] for asset in island["assets"].values()))
    own = sum(sum(asset["cost"]) for node in plan["nodes"].values() for asset in node["assets"].values())
    assert plan["total_cost"] == approx(own + plan["settlement"]["grid_bill"])


@pytest.mark.parametrize(("day", "step_minutes", "hours"), [("2025-03-30", 20, 23), ("2025-10-26", 12, 25)])
def test_a_day_is_the_local_calendar_day_in_any_step_that_divides_an_hour(skerry, tmp_path, day, step_minutes, hours):
    plan = json.loads(skerry("plan", village(tmp_path, "Europe/Oslo", step_minutes), "--date", day, "--json").out)
    assert len(set(plan["starts"])) == hours * 60 // step_minutes
    assert sum(a[19:] != b[19:] for a, b in pairwise(plan["starts"])) == 1
    assert plan["total_cost"] == approx(30 * 0.5 * hours)


def test_the_table_shows_fuel_and_what_gave_way(skerry, tmp_path):
    assets = (
        '[assets.engine]\nkind = "diesel"\nrated_kw = 20\nfuel = { price_per_unit = 1, efficiency = 0.4 }\n'
        "[security]\nmin_grid_forming_kw = 25\n"
    )
    out = skerry("plan", village(tmp_path, assets=assets), "--date", "2025-06-17").out
    assert "isle/engine  120.0 l  322 kg" in out
    assert "isle/security: grid forming missed by up to 5 kW in 24 steps" in out
    assert "village on 2025-06-17: total cost 240.00 EUR" in out


def test_weather_keys_become_power_in_a_plan(skerry, tmp_path):
    assets = '[assets.pv]\nkind = "pv"\nrated_kw = 15\n'
    assets += "irradiance_w_m2.daily = [500, 1000]\narea_m2 = 100\nefficiency = 0.2\n"
    plan = json.loads(skerry("plan", village(tmp_path, assets=assets), "--json").out)
    assert plan["nodes"]["isle"]["assets"]["pv"]["power_kw"][11:13] == approx([10, 15], abs=0.01)


def test_a_report_is_written_beside_the_json(skerry, tmp_path):
    result = skerry("plan", village(tmp_path), "--json", "--report", tmp_path / "plan.html")
    assert json.loads(result.out)["cluster"] == "village"
    assert "<svg" in (tmp_path / "plan.html").read_text()


def test_a_bad_date_is_refused(skerry):
    result = skerry("plan", EXAMPLE, "--date", "17/06/2025")
    assert result.status == 2 and "Write it as 2025-06-17" in result.err


def test_version(skerry):
    assert skerry("--version").out == f"skerry {__version__}\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example(skerry, command):
    assert f"  skerry {command}" in skerry(command, "--help").out


def test_bench_sets_the_planner_beside_a_central_solve_and_a_reference(skerry, tmp_path):
    (tmp_path / "reference.py").write_text("print('holds rounds=77')")
    folder = shutil.copytree(EXAMPLE, tmp_path / "cluster")
    (figures,) = json.loads(
        skerry("bench", folder, "--repeats", 1, "--reference", tmp_path / "reference.py", "--json").out
    )
    assert (figures["islands"], figures["reference_rounds"], figures["central_is_exact"]) == (3, 77, True)
    assert abs(figures["gap_percent"]) < 0.05
    assert figures["hops"] == 4 * (figures["rounds"] + 2)  # up and down a tree two lines deep, opening and closing too
