from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge_runtime.series.horizon import Horizon
from edge_runtime.series.load import load_series
from edge_runtime.series.source import SeriesSource
from skerry.errors import InputError
from skerry.schema import KeyFault, convert
from tests.series.days import horizon, steps

TUESDAY = "2025-06-17"


def day_of(values, name="value", minutes=60):
    intervals = steps(TUESDAY, minutes=minutes)
    values = np.resize(values, len(intervals))
    return [f"time,{name}", *(f"{start.isoformat()},{v}" for (start, _), v in zip(intervals, values, strict=True))]


@pytest.mark.parametrize(
    ("name", "quantity", "expected"),
    [
        ("town_kw", "power", 2),
        ("Load [MW]", "power", 2000),
        ("pv_w", "power", 0.002),
        ("Feeder 2 MW", "power", 2000),
        ("TOTALMW", "power", 2000),
        ("Import (kWh)", "power", 8),
        ("GrossConsumptionMWh", "power", 8000),
        ("Flow (MWh/h)", "power", 2000),
        ("負荷(万kW)", "power", 20000),
        ("电量(度)", "power", 8),
        ("Мощность МВт", "power", 2000),
        ("buy_price", "price", 2),
        ("Price (EUR/MWh)", "price", 0.002),
        ("price_eur_per_mwh", "price", 0.002),
        ("price_mwh", "price", 0.002),
        ("Unit rate (p/kWh)", "price", 0.02),
        ("Preis ct/kWh", "price", 0.02),
        ("Prix (c€/kWh)", "price", 0.02),
        ("pris øre/kWh", "price", 0.02),
        ("Zone C price per MWh", "price", 0.002),
        ("电价(元/千瓦时)", "price", 2),
        ("ghi (W/m²)", "irradiance", 2),
        ("ghi (Wh/m^2)", "irradiance", 8),
        ("sun [J/cm2]", "irradiance", 2e4 / 900),
        ("wind (km/h)", "speed", 2 / 3.6),
        ("wind_speed_10m", "speed", 2),
        ("Wind at 10 m", "speed", 2),
        ("wind_knots", "speed", 1.02889),
        ("Hs (ft)", "height", 0.6096),
        ("Tp (s)", "period", 2),
    ],
)
def test_unit_in_the_header_is_converted(load, name, quantity, expected):
    assert load(day_of(2, name, minutes=15), quantity).over(horizon(TUESDAY)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "quantity"),
    [("Price (EUR/MWh)", "power"), ("MW", "price"), ("Load (x1000 kWh)", "power"), ("Preis (Rp./kWh)", "price")],
)
def test_wrong_or_unclear_unit_is_refused_until_it_is_stated(load, name, quantity):
    with pytest.raises(InputError, match="unit = "):
        load(day_of(2, name), quantity)
    stated = {"power": "kW", "price": "per kWh"}[quantity]
    assert load(day_of(2, name), quantity, unit=stated).over(horizon(TUESDAY))[0] == 2


@pytest.mark.parametrize(("name", "currency"), [("RRP", "AUD"), ("SpotPriceEUR", None)])
def test_price_too_high_for_a_kwh_needs_its_unit(load, name, currency):
    with pytest.raises(InputError, match='unit = "per MWh"'):
        load(day_of(75, name), "price", currency=currency)
    assert load(day_of(30, "price"), "price", currency="JPY").over(horizon(TUESDAY))[0] == 30


def test_other_currency_needs_a_rate_and_fees_are_added_last(load):
    rows = day_of(100, "EUR/MWh")
    with pytest.raises(InputError, match=r"in EUR.*DKK.*scale"):
        load(rows, "price", currency="DKK")
    assert load(rows, "price", currency="DKK", scale=7.5, add=0.25).over(horizon(TUESDAY)) == pytest.approx(1.0)


def test_code_for_no_value_is_not_taken_for_a_storm(load):
    rows = day_of([5, 99.9, 7, 7])
    with pytest.raises(InputError, match=r"missing = 99\.9"):
        load(rows, "speed")
    assert load(rows, "speed", missing=99.9, gaps="interpolate").over(horizon(TUESDAY))[1] == 6


@pytest.mark.parametrize("file_minutes", [5, 20, 60, 180])
@pytest.mark.parametrize("plan_minutes", [15, 30, 120])
def test_resampling_keeps_energy(load, file_minutes, plan_minutes):
    energies = np.random.default_rng(1).uniform(0, 100, 1440 // file_minutes)
    power = load(day_of(energies, "kWh", file_minutes), "power").over(horizon(TUESDAY, minutes=plan_minutes))
    by_minute = np.repeat(energies / file_minutes, file_minutes)
    assert power * plan_minutes / 60 == pytest.approx(by_minute.reshape(-1, plan_minutes).sum(axis=1))


def test_step_that_is_only_half_covered_is_missing(load):
    series, day = load(day_of(1), "power"), horizon(TUESDAY)
    late = Horizon(day.start + timedelta(hours=22.5), 60, 3, day.zone)
    assert np.isnan(series.partly_over(late)).tolist() == [False, True, True]
    with pytest.raises(InputError, match=r"csv.*covers 2025-06-17T00:00.* to 2025-06-18T00:00.*from 2025-06-17T23:30"):
        series.over(late)


def test_file_is_read_again_only_when_it_changes(write, tmp_path):
    path = write(day_of(1))

    def loaded():
        return load_series(SeriesSource(file=path.name), "power", tmp_path, ZoneInfo("UTC"))

    assert loaded() is loaded()
    path.write_text("\n".join(day_of(25)))
    assert loaded().over(horizon(TUESDAY))[0] == 25


def test_typical_year_serves_any_year(load):
    hours = [start for start, _ in steps("2023-01-01", "UTC", days=365)]
    rows = [f"{2005 + at.month % 5 * 3}{at:%m%d:%H%M},{at.month * 100 + at.day + at.hour / 100}" for at in hours]
    series = load(["time(UTC),G(h)", *rows], "irradiance")
    assert series.over(horizon("2031-07-04"))[14] == 704.12
    assert series.over(horizon("2028-02-29", "UTC"))[5] == 228.05
    assert series.over(horizon("2030-01-01"))[:2].tolist() == [1231.23, 101.0]


def test_last_years_load_may_be_declared_typical(load):
    rows = [f"{start:%Y-%m-%d %H:%M},{start.day}" for start, _ in steps("2024-01-01", days=366)]
    assert load(["time,load", *rows], "power", typical_year=True).over(horizon("2026-03-01")).tolist() == [1] * 24


def test_daily_profile_follows_the_wall_clock_through_both_changes(load):
    series = load(None, "power", daily=list(range(24)))
    assert series.over(horizon("2025-03-30"))[:4].tolist() == [0, 1, 3, 4]
    assert series.over(horizon("2025-10-26"))[:5].tolist() == [0, 1, 2, 2, 3]


def test_weekend_and_weekly_profiles_know_the_day(load):
    assert load(None, "power", daily=[1], weekend=[2, 4]).over(horizon("2025-06-21"))[[0, 12]].tolist() == [2, 4]
    assert load(None, "power", weekly=[1, 2, 3, 4, 5, 6, 7], unit="MW").over(horizon(TUESDAY))[0] == 2000


def test_time_of_use_period_runs_past_midnight_and_later_lines_win(load):
    periods = [
        {"from": "22:00", "to": "6:30", "value": 10, "days": ["mon"]},
        {"from": "01:00", "to": "02:00", "value": 50, "months": [6]},
    ]
    prices = load(None, "price", periods=periods, otherwise=20, unit="ct/kWh").over(horizon(TUESDAY))
    assert prices[[0, 1, 6, 23]] == pytest.approx([0.1, 0.5, 0.15, 0.2])


def test_time_of_use_tariff_with_a_hole_is_refused(load):
    with pytest.raises(InputError, match=r"22:00 on a Monday.*otherwise"):
        load(None, "price", periods=[{"to": "22:00", "value": 1}])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"column": "load"}, "file is missing"),
        ({"daily": [1] * 23}, "daily has 23 values"),
        ({"daily": [1], "file": "a.csv"}, "together with file"),
        ({"daily": [1], "gaps": "hold"}, "gaps goes with file"),
        ({"periods": [{"from": "7pm", "value": 1}]}, r"periods\[1\].from"),
    ],
)
def test_wrong_table_names_its_key(table, message):
    with pytest.raises(KeyFault, match=message):
        convert(table, SeriesSource)
