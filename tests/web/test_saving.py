"""The estimate of the saving against load following."""

from datetime import date, timedelta

import pytest
from msgspec.structs import replace

from edge_runtime.control.records import AssetCounts, Counts
from edge_runtime.database.queries import Measured
from edge_runtime.study.backtest.period import Period
from edge_runtime.study.backtest.tuning import LOAD_FOLLOWING, tune
from edge_runtime.web.page.totals import figures
from edge_runtime.web.totals.peak_charge import ReplayedPeakCharge
from edge_runtime.web.totals.periods import CalendarPeriod
from edge_runtime.web.totals.saving import Saving, SavingEstimate
from edge_runtime.web.totals.sums import PeriodTotals
from simulators.trials.clusters import folder_of
from simulators.trials.world import sites_of
from tests.control.realtime.power_management.rig import battery, genset, town
from tests.control.rig import BATTERY, GRID, NOON, PV, TOWN, Bench, cluster_table, settings

SETS = {
    "small": {"kind": "diesel", "rated_kw": 150.0, "cost_per_kwh": 0.3, "running_cost_per_hour": 5.0},
    "large": {"kind": "diesel", "rated_kw": 400.0, "cost_per_kwh": 0.3, "running_cost_per_hour": 12.0},
}
CABLE = {"from": "home", "to": "far", "resistance_ohm": 0.1, "reactance_ohm": 0.1, "max_current_a": 100.0}
LOSSLESS = BATTERY | {"charge_efficiency": 1.0, "discharge_efficiency": 1.0, "discharge_cost_per_kwh": 0.0}


def hour(site, number, power_kw, soc=None, **more):
    assets = {
        name: AssetCounts(kind=asset.kind, fed_kwh=max(kw, 0), drawn_kwh=max(-kw, 0), run_s=3600.0 * (kw > 0))
        for name, asset in site.assets.items()
        for kw in [power_kw.get(name, 0.0)]
    }
    counts = Counts(assets=assets, seconds=3600.0, **more)
    start = NOON + timedelta(hours=number)
    return Measured(start=start, minutes=60, power_kw={}, potential_kw={}, soc=soc or {}, counts=counts)


def among_others(assets, grid=None, **security):
    islands = {"home": {"assets": assets, "security": security}, "far": {"assets": {"town": TOWN}}}
    return sites_of(folder_of(cluster_table("home", grid), [CABLE], islands), settings())[0]


def day_of(site, power_kw, soc=None, **prices):
    """The exchange is what the assets leave over."""
    import_kw = -sum(power_kw.values())
    trade = {"bought_kwh": max(import_kw, 0.0), "sold_kwh": max(-import_kw, 0.0)}
    return [replace(hour(site, number, power_kw, soc, **trade), **prices) for number in range(24)]


def saving(site, rows):
    estimate = SavingEstimate(site)
    rows = list(rows)
    for first in range(0, len(rows), 24):
        estimate.add_day(rows[first : first + 24])
    return estimate.result()


@pytest.mark.parametrize(("ran", "amount"), [("small", 0.0), ("large", -7.0 * 24)])
def test_running_a_dearer_set_than_the_rule_would_is_a_negative_saving(ran, amount):
    site = Bench({"town": TOWN} | SETS, grid=None).site
    found = saving(site, [hour(site, number, {"town": -100.0, ran: 100.0}) for number in range(24)])
    assert (found.amount, found.rule_cost) == (pytest.approx(amount, abs=1e-6), pytest.approx(35.0 * 24))


def test_buying_cheaply_for_dear_hours_saves_the_difference_and_an_emptied_battery_saves_nothing():
    site = Bench({"town": TOWN, "battery": LOSSLESS}).site

    def day(battery_kw, soc, prices):
        for number, price in enumerate(prices):
            kw = battery_kw.get(number, 0.0)
            soc -= kw / 200
            row = hour(site, number, {"town": -100.0, "battery": kw}, {"battery": soc}, bought_kwh=100.0 - kw)
            yield replace(row, buy_price=price, sell_price=0.0)

    assert saving(site, day({2: -100.0, 20: 100.0}, 0.1, [0.1] * 12 + [0.5] * 12)).amount == pytest.approx(40.0)
    assert saving(site, day({2: 100.0}, 0.9, [0.3] * 24)).amount == pytest.approx(0.0, abs=1e-6)


def test_a_plant_that_the_backtests_rule_runs_is_found_to_cost_what_it_did():
    sun = [0.0] * 7 + [60.0, 160.0, 280.0, 360.0, 400.0, 400.0, 340.0, 240.0, 120.0, 40.0] + [0.0] * 7
    assets = {
        "town": town({"daily": [90.0] * 6 + [150.0] * 11 + [260.0] * 4 + [120.0] * 3}),
        "pv": {"kind": "pv", "rated_kw": 400.0, "available_kw": {"daily": sun}},
        "battery": battery(300.0),
        "small": genset(150.0),
        "large": genset(300.0, min_up_hours=2.0),
    }
    folder = folder_of(cluster_table("home", None), [], {"home": {"assets": assets}})
    (site,) = sites_of(folder, settings())
    _, (accounts, logbook) = tune(Period.of(folder, date(2025, 6, 17), date(2025, 6, 18)), LOAD_FOLLOWING)
    rows, power_kw = [], {name: kw.tolist() for (_, name), kw in logbook.power_kw().items()}
    for number, soc in enumerate(logbook.soc[("home", "battery"), "battery"]):
        row = hour(site, number, {name: kw[number] for name, kw in power_kw.items()}, {"battery": soc})
        spilt = replace(row.counts.assets["pv"], withheld_kwh=sun[number % 24] - power_kw["pv"][number])
        rows.append(replace(row, counts=replace(row.counts, assets=row.counts.assets | {"pv": spilt})))
    assert saving(site, rows).rule_cost == pytest.approx(accounts.operating_cost, rel=0.03)


@pytest.mark.parametrize("fault", [{"shadow_s": 60.0}, {"dark_s": 1.0}, {"unmetered_s": 600.0}])
def test_time_that_says_nothing_of_skerry_is_left_out(fault):
    site, power_kw = Bench({"town": TOWN} | SETS, grid=None).site, {"town": -100.0, "large": 100.0}
    rows = [hour(site, number, power_kw, **(fault if number % 2 else {})) for number in range(48)]
    assert (saving(site, rows).amount, saving(site, rows).seconds) == (pytest.approx(-7.0 * 24), 86400)
    assert "about a day" in saving(site, rows[:24]).why_none


def test_there_is_no_estimate_where_the_rule_would_not_stand_for_the_real_one():
    lone = Bench({"town": TOWN, "pv": PV} | SETS, grid=None).site
    rows = [hour(lone, number, {"town": -100.0, "small": 100.0}) for number in range(24)]
    held = {"pv": AssetCounts(kind="pv", hidden_s=900.0)}
    hidden = [replace(row, counts=replace(row.counts, assets=row.counts.assets | held)) for row in rows]
    cases = {
        "no set and no grid": (Bench({"town": TOWN, "pv": PV}, grid=None).site, []),
        "exchange read": (among_others({"town": TOWN, "pv": PV} | SETS), rows),  # with no plan, so no price
        "held back": (lone, hidden),
        "not have carried": (lone, [hour(lone, number, {"town": -900.0, "large": 900.0}) for number in range(24)]),
        "about a day": (Bench({"town": TOWN} | SETS, grid=None).site, rows),  # they are of another plant
    }
    for words, (site, some) in cases.items():
        found = saving(site, some)
        assert (found.amount, words in found.why_none) == (None, True), words


def test_keeping_the_battery_for_the_dear_hours_is_no_saving_since_a_rule_can_do_that():
    site, rows = Bench({"town": TOWN, "battery": LOSSLESS}).site, []
    for number, price in enumerate([0.1] * 20 + [0.5] * 4):
        kw = 100.0 * (number == 20)
        soc = {"battery": 0.6 if number < 20 else 0.1}
        row = hour(site, number, {"town": -100.0, "battery": kw}, soc, bought_kwh=100.0 - kw)
        rows.append(replace(row, buy_price=price, sell_price=0.0))
    assert saving(site, rows).amount == pytest.approx(0.0, abs=1e-6)


@pytest.mark.parametrize(
    ("price", "set_kw", "amount"),
    [
        (0.2, 0.0, 0.0),  # the rule would simply import too
        (0.2, 100.0, -15.0 * 24),
        (0.5, 150.0, 0.0),  # and it too would sell to the neighbours, at more than the grid pays
        (9.0, 150.0, 0.0),  # a full cable or a peak price would not concern it
    ],
)
def test_in_a_cluster_on_a_grid_the_rule_trades_at_the_plans_price(price, set_kw, amount):
    site = among_others({"town": TOWN, "small": SETS["small"]}, GRID)
    rows = day_of(site, {"town": -100.0, "small": set_kw}, price=price, buy_price=0.5, sell_price=0.0)
    found = saving(site, rows)
    assert found.amount == pytest.approx(amount, abs=1e-6)
    assert found.rule_cost == pytest.approx(24 * (20.0 if price < 0.3 else 50.0 - 25.0))


def test_a_renewable_that_is_dearer_than_the_grid_is_not_forced_on_the_rule():
    site = Bench({"town": TOWN, "pv": PV | {"cost_per_kwh": 0.9}}).site
    idle = {"pv": AssetCounts(kind="pv", withheld_kwh=50.0)}
    rows = day_of(site, {"town": -100.0}, buy_price=0.3, sell_price=0.0)
    rows = [replace(row, counts=replace(row.counts, assets=row.counts.assets | idle)) for row in rows]
    assert saving(site, rows).amount == pytest.approx(0.0, abs=1e-6)


@pytest.mark.parametrize(
    ("assets", "power_kw", "price", "amount"),
    [
        ({}, {}, 0.3, 0.0),  # it has no set
        (SETS, {}, 0.3, 0.0),  # a neighbour forms the grid and holds the reserve
        (SETS, {"small": 40.0}, 0.3, -5.0 * 24),  # the neighbours could have given that too
        (SETS, {"small": 100.0}, 0.3, 0.0),  # but not the whole load
        (SETS, {"large": 100.0}, 0.3, -7.0 * 24),
    ],
)
def test_in_a_cluster_off_grid_the_rule_may_leave_the_exchange_by_half_the_load(assets, power_kw, price, amount):
    site = among_others({"town": TOWN} | assets)
    found = saving(site, day_of(site, {"town": -100.0} | power_kw, price=price))
    assert found.amount == pytest.approx(amount, abs=1e-6)


def test_what_the_rule_could_not_have_given_its_neighbours_is_bought_back():
    site = among_others({"battery": LOSSLESS | {"capacity_kwh": 3000.0}, "pv": PV})
    rows = day_of(site, {"battery": 100.0}, {"battery": 0.1}, price=0.3)  # it held only the first hour's
    assert saving(site, rows).rule_cost == pytest.approx((23 - 24) * 30.0)


@pytest.mark.parametrize(("unread_peak_kw", "saved_kw"), [(0.0, 100.0), (180.0, 20.0)])
def test_a_lower_peak_saves_the_part_of_the_months_charge_that_was_compared(unread_peak_kw, saved_kw):
    site = Bench({"town": TOWN, "small": SETS["small"]}, grid=GRID | {"peak_price_per_kw_month": 9.0}).site
    rows = day_of(site, {"town": -100.0}, buy_price=0.2, sell_price=0.0)
    rows[5] = day_of(site, {"town": -200.0, "small": 100.0}, buy_price=0.2, sell_price=0.0)[5]
    rows.append(hour(site, 24, {"town": -unread_peak_kw}, bought_kwh=unread_peak_kw, shadow_s=3600.0))
    assert saving(site, rows).amount == pytest.approx(9.0 * saved_kw / 30 - 15.0)


def test_a_peak_is_the_mean_of_the_tariffs_step():
    charge = ReplayedPeakCharge(Bench({"town": TOWN}, grid=GRID | {"peak_price_per_kw_month": 9.0}).site.cluster)
    for number, kwh in enumerate([0.0, 0.0, 10.0, 40.0, 30.0, 0.0, 0.0, 0.0]):
        charge.add(NOON + timedelta(minutes=15 * number), 15, kwh, compared_s=30 * 86400 / 8)
    assert charge.cost() == pytest.approx(9.0 * 50.0)


@pytest.mark.parametrize(
    "other",
    [
        {"kind": "hydrogen", "rated_kw": 50.0, "capacity_kwh": 5000.0},
        {"kind": "dump_load", "rated_kw": 50.0, "value_per_kwh": 0.5},
    ],
)
def test_another_store_or_a_valued_dump_load_does_on_both_sides_what_it_did(other):
    site = Bench({"town": TOWN, "other": other} | SETS, grid=None).site
    found = saving(site, day_of(site, {"town": -100.0, "other": -20.0, "large": 120.0}))
    assert (found.amount, found.partial) == (pytest.approx(-7.0 * 24), True)
    assert "from other is not in it" in found.caveats[0]


@pytest.mark.parametrize(
    ("security", "running_cost"),
    [
        ({}, 5.0),
        ({"min_grid_forming_kw": 300.0}, 12.0),
        ({"reserve_kw": 150.0}, 12.0),
        ({"reserve_kw": 150.0, "reserve_from_kw": {"far": 110.0}}, 5.0),
        ({"reserve_for_kw": {"far": 150.0}}, 12.0),
        ({"cover_largest_unit": True}, 17.0),
    ],
)
def test_the_rule_keeps_the_islands_security_rules(security, running_cost):
    site = among_others({"town": TOWN} | SETS, **security)
    found = saving(site, day_of(site, {"town": -100.0, "small": 100.0}, price=0.3))
    assert found.rule_cost == pytest.approx(24 * (30.0 + running_cost))


def test_the_page_says_that_a_clusters_island_has_only_a_part_of_the_saving():
    site = among_others({"town": TOWN} | SETS, GRID | {"peak_price_per_kw_month": 9.0})
    rows = day_of(site, {"town": -100.0}, price=0.2, buy_price=0.2, sell_price=0.0)
    year = Saving.total([saving(site, []), saving(site, rows), saving(site, rows)])
    totals = PeriodTotals(CalendarPeriod("year", date(2025, 1, 1)), {"Jun": rows[0].counts}, 0.0, year)
    for words in ("only a part", "the gain from trading is not in it", "peak is not in it"):
        assert words in figures(totals, site.cluster)
