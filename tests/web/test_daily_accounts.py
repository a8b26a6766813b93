"""Days as they are shown and exported, from a store that the test fills."""

import csv
import io
import re
from contextlib import closing
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from msgspec.structs import replace

from edge_runtime.cli.export import _accounts
from edge_runtime.control.records import Interval, Steps
from edge_runtime.coordination.outcome import Market
from edge_runtime.database.file import Batch
from edge_runtime.database.writer import DatabaseWriter
from edge_runtime.deploy.starter import write_starter
from edge_runtime.series.horizon import Horizon
from edge_runtime.web.page import day as day_page
from edge_runtime.web.tables import as_csv
from edge_runtime.whole_cluster.settlement import settle
from tests.database import samples
from tests.database.samples import START

DAY = START.date()
FIXED = '\n[settlement]\nrule = "fixed"\nprice_per_kwh = 0.2\n'


def site_with(folder, plans=(), intervals=(), *, zone="UTC", step_minutes=60, more=""):
    write_starter(folder, name="isles", islands=["north"], timezone=zone, currency="EUR", off_grid=False)
    cluster = folder / "cluster.toml"
    cluster.write_text(cluster.read_text().replace("step_minutes = 60", f"step_minutes = {step_minutes}") + more)
    (folder / "site.toml").write_text('island = "north"\n')
    with closing(DatabaseWriter(folder / "state")) as store:
        store.open()
        store.add(Batch(plans=list(plans), intervals=list(intervals)))
    return folder / "site.toml"


def plan(run, price, *, made_at=START, start=START, step_minutes=60, count=24):
    record = samples.plan(run, steps=Steps(start=start, step_minutes=step_minutes, count=count))
    prices = price if isinstance(price, list) else [price] * count
    return replace(record, made_at=made_at, plan=replace(record.plan, price=prices))


def measured(quarter, import_kw=None, *, start=START, price=None, **power_kw):
    moment = start + timedelta(minutes=15 * quarter)
    return Interval(start=moment, power_kw=power_kw, potential_kw={}, soc={}, import_kw=import_kw, price=price)


def exported(skerry, *words):
    result = skerry("export", *words)
    assert result.status == 0, result.err
    return list(csv.DictReader(io.StringIO(result.out)))


def test_each_quarter_shows_the_plan_that_was_in_force_then(tmp_path):
    ahead = plan("ahead", 1.0, made_at=START - timedelta(hours=8))
    at_two = START + timedelta(hours=2)
    later = plan("later", 2.0, made_at=at_two + timedelta(minutes=31), start=at_two, count=2)
    quarters = _accounts(site_with(tmp_path, [ahead, later])).day(DAY)
    assert [quarter.price for quarter in quarters] == [1.0] * 10 + [2.0] * 6 + [1.0] * 80


def test_steps_shorter_than_a_quarter_are_averaged(tmp_path):
    site = site_with(tmp_path, [plan("a", [1.0, 4.0, 7.0], step_minutes=10, count=3)], step_minutes=10)
    assert [quarter.price for quarter in _accounts(site).day(DAY)[:3]] == [2.0, 6.0, None]


@pytest.mark.parametrize("more", ["", FIXED])
def test_a_day_that_went_to_plan_settles_as_the_plan_does(tmp_path, skerry, more):
    record, import_kw = plan("a", [0.1 + hour / 50 for hour in range(24)]), [40.0 - 5 * hour for hour in range(24)]
    market = Market(bought_kw=[100.0] * 24, sold_kw=[80.0 + 3 * hour for hour in range(24)])
    record = replace(record, plan=replace(record.plan, import_kw=import_kw, market=market))
    site = site_with(tmp_path, [record], [measured(n, import_kw[n // 4]) for n in range(96)], more=more)
    accounts = _accounts(site)
    account = settle(
        accounts.cluster, record.plan, *accounts.series_files.public.tariff(record.steps.horizon(UTC)), 1.0
    )
    rows = exported(skerry, site, "settlement")
    for column in ("payment", "planned_payment"):
        assert sum(float(row[column]) for row in rows) == pytest.approx(account.payment, abs=1e-3)


def test_settlement_needs_no_old_plan_and_never_guesses_a_price_or_an_exchange(tmp_path, skerry):
    unmetered = measured(2, price=0.5, village=-100.0, pv=20.0, battery=0.0, diesel=0.0)
    history = [measured(0, 40.0, price=0.5), measured(1, 40.0), unmetered, measured(3, price=0.5, pv=20.0)]
    site = site_with(tmp_path, [], history)
    rows = [(row["basis"], row["payment"]) for row in exported(skerry, site, "settlement")]
    assert rows == [("meter", "5"), ("meter", ""), ("assets", "10"), ("", "")]
    accounts = _accounts(site)
    assert "30 min had no price or no measured exchange" in day_page.money(accounts.day(DAY), accounts.cluster)


def test_measured_plant_is_costed_by_its_curve_and_a_gap_is_no_start(tmp_path):
    site = site_with(tmp_path, [], [measured(n, diesel=kw) for n, kw in {0: 0.3, 1: 100.0, 3: 100.0}.items()])
    island = tmp_path / "islands" / "north.toml"
    island.write_text(island.read_text() + "start_cost = 7\n")
    costs = [quarter.plant_cost for quarter in _accounts(site).day(DAY)[:4]]
    assert costs == [0, pytest.approx(7 + (42 + 2) / 4), None, pytest.approx((42 + 2) / 4)]


def test_the_day_of_a_clock_change_has_25_hours_with_their_offsets(tmp_path, skerry):
    start = datetime(2025, 10, 25, 23, tzinfo=UTC)
    history = [measured(n, 1.0, start=start) for n in range(-4, 104)]
    site = site_with(tmp_path, [], history, zone="Europe/London")
    for table in ("history", "settlement"):
        rows = exported(skerry, site, table, "--from", "2025-10-26", "--to", "2025-10-26")
        assert len(rows) == 100
        assert [rows[n]["start"][11:] for n in (4, 8)] == ["01:00:00+01:00", "01:00:00+00:00"]
    accounts = _accounts(site)
    chart = day_page.charts(accounts.day(date(2025, 10, 26)), {}, accounts.cluster, start)
    noon = float(re.search(r'x="([\d.]+)%"[^>]*>12:00<', chart)[1])
    assert noon == pytest.approx(100 * 13 / Horizon.of_day(date(2025, 10, 26), accounts.cluster.zone, 60).steps)


def test_a_file_for_a_spreadsheet_is_marked_and_may_have_decimal_commas(tmp_path, skerry):
    site, out = site_with(tmp_path, [], [measured(0, -1.5, pv=1e-7)]), tmp_path / "out.csv"
    assert skerry("export", site, "history", "--decimal-comma", "--out", out).out == f"Wrote 1 row to {out}.\n"
    assert out.read_text() == "\ufeffstart;minutes;import_kw;pv.power_kw\n2025-06-17T00:00:00+00:00;15;-1,5;0\n"


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(1)", "\t=1", " =1", "a;=1", "a\n=1", 'a,"=1'])
def test_text_never_becomes_a_formula_whichever_separator_is_taken(text):
    written = as_csv("events", [{"time": -np.pi, "kind": "order", "text": text}])
    cells = [cell.strip(' "') for cell in re.split(r"[,;\t\n]", written)]
    assert [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))] == ["-3.141593"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("histroy", "Did you mean history?"),
        ("plans --from 17/06/2025", "Write it as 2025-06-17"),
        ("plans --out nowhere/plans.csv", "a folder that exists"),
        ("plans --from 2025-06-18 --to 2025-06-17", "Swap"),
    ],
)
def test_a_mistyped_export_says_how_to_mend_it(tmp_path, skerry, words, message):
    result = skerry("export", site_with(tmp_path), *words.split())
    assert (result.status, message in result.err) == (2, True)
