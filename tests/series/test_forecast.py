from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge_runtime.series.forecast import forecast
from edge_runtime.series.forecast_sources import choose_forecast
from edge_runtime.series.history import History
from edge_runtime.series.horizon import Horizon
from edge_runtime.series.series import Constant, Recorded

ZONE = ZoneInfo("Europe/Paris")
MONDAY = datetime(2025, 6, 2, tzinfo=ZONE).astimezone(UTC)
KINDS = ["load", "pv", "wind", "wave"]
SUN = np.maximum(100 * np.sin((np.arange(24) - 6.5) / 13 * np.pi), 0) * (np.arange(24) < 20)


def ahead(kind, values, *, start=MONDAY, hours=None, steps=24, minutes=60, curtailed=None, **options):
    """The forecast made when hourly `values` end, or `hours` after their start."""
    now = start + timedelta(hours=len(values) if hours is None else hours)
    history = History(start, 60, np.array(values, dtype=float), curtailed)
    return forecast(kind, history, Horizon(now, minutes, steps, ZONE), now=now, **options)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("hours", [0, 5, 300.5])
def test_future_is_never_seen(kind, hours):
    values = np.random.default_rng(1).uniform(0, 100, 500)
    changed = np.where(np.arange(500) >= int(hours), 1e6, values)  # the step under way is the future too
    assert ahead(kind, values, hours=hours).tolist() == ahead(kind, changed, hours=hours).tolist()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("history_minutes", [1, 7, 15, 60, 1440])
def test_any_history_gives_power_within_the_rating(kind, history_minutes):
    random = np.random.default_rng(2)
    for length in (0, 1, 3, 40, 3000):
        values = random.choice([np.nan, np.inf, -3, 0, 40, 500], length)
        history = History(MONDAY, history_minutes, values, random.random(length) < 0.3)
        for late_days, latest_kw in ((0, None), (0, 30.0), (400, np.nan)):
            now = MONDAY + timedelta(days=late_days, minutes=length * history_minutes, seconds=7)
            power = forecast(kind, history, Horizon(now, 30, 60, ZONE), now=now, latest_kw=latest_kw, rated_kw=80)
            assert power.shape == (60,)
            assert ((power >= 0) & (power <= 80)).all()


@pytest.mark.parametrize("kind", ["load", "wind", "wave"])
def test_with_no_history_the_reading_persists(kind):
    assert ahead(kind, [], latest_kw=70) == pytest.approx(70)


def test_sun_seen_for_one_morning_is_not_expected_at_night():
    power = ahead("pv", SUN[8:12], start=MONDAY + timedelta(hours=8), latest_kw=90)
    assert power[0] > 40
    assert not power[4:17].any()


def test_load_keeps_to_the_wall_clock_across_a_change():
    start = datetime(2025, 3, 24, tzinfo=ZONE).astimezone(UTC)
    power = ahead("load", np.tile(np.where(np.arange(24) == 18, 200, 100), 6), start=start, steps=23)
    assert power.argmax() == 17  # 18:00 on a day of 23 hours


def test_quiet_weekends_are_learnt():
    weeks = np.tile(np.repeat([100] * 5 + [60] * 2, 24), 4) + np.random.default_rng(3).normal(0, 3, 672)
    assert ahead("load", weeks, hours=26 * 24).mean() == pytest.approx(60, abs=4)
    assert ahead("load", weeks).mean() == pytest.approx(100, abs=4)


def test_reading_corrects_the_near_hours_more_than_the_far():
    power = ahead("wind", np.full(500, 50), latest_kw=90, steps=48)
    assert power[0] > 70
    assert 50 < power[-1] < 60


def test_dull_morning_lowers_the_afternoon_and_leaves_the_night_dark():
    power = ahead("pv", np.append(np.tile(SUN, 14), 0.3 * SUN[:12]))
    assert power[1] < 0.6 * SUN[13]
    assert not power[9:18].any()


def test_curtailed_pv_is_not_learnt_as_weak_sun():
    sun = np.tile(SUN, 20)
    curtailed = (sun > 40) & (np.arange(480) // 24 % 4 > 0)
    output = np.where(curtailed, 40, sun)
    assert ahead("pv", output, curtailed=curtailed) == pytest.approx(SUN, abs=1)
    assert ahead("pv", output).max() < 60


def test_pv_curtailed_every_noon_is_bridged_from_the_hours_around():
    curtailed = np.tile(SUN > 85, 10)
    assert ahead("pv", np.where(curtailed, 5, np.tile(SUN, 10)), curtailed=curtailed)[13] > 70


def test_finer_steps_keep_the_days_energy():
    assert ahead("pv", np.tile(SUN, 5), minutes=15, steps=96).sum() / 4 == pytest.approx(SUN.sum(), rel=0.01)


def planned(kind, hours, steps=4, **options):
    now = MONDAY + timedelta(hours=hours)
    return choose_forecast(kind, Horizon(now, 60, steps, ZONE), now=now, **options)


def test_override_then_file_then_forecast():
    result = planned(
        "load",
        48,
        override=Recorded.of_steps("message", MONDAY + timedelta(hours=48), 60, [1]),
        configured=Recorded.of_steps("load.csv", MONDAY, 60, [2] * 50),
        history=History(MONDAY, 60, np.full(48, 3.0)),
    )
    assert result.values == pytest.approx([1, 2, 3, 3])
    assert (result.origins, result.fell_back) == (("override", "configured", "forecast", "forecast"), (2, 3))
    assert result.alarm.startswith("load.csv has no value for 2 of 4 steps, from 2025-06-04T02:00+02:00")


def test_old_tariff_repeats_its_last_day_by_local_time():
    tariff = Recorded.of_steps("tariff.csv", MONDAY, 60, np.arange(48) - 30)
    winter = planned("price", 200 * 24 + 1, configured=tariff)
    assert (winter.values.tolist(), set(winter.origins)) == ([-6, -5, -4, -3], {"last day"})


def test_old_file_serves_until_there_is_a_day_of_history():
    result = planned("pv", 36, configured=Recorded.of_steps("pv.csv", MONDAY, 60, SUN), latest_kw=3)
    assert result.values == pytest.approx(SUN[12:16])


def test_no_alarm_where_the_forecast_or_a_constant_is_the_normal_source():
    assert planned("wind", 0, latest_kw=5).alarm is None
    assert planned("price", 0, configured=Constant(0.2)).alarm is None


def test_override_raises_an_alarm_only_once_it_has_run_out():
    options = {
        "override": Recorded.of_steps("message", MONDAY, 60, [1, 1]),
        "history": History(MONDAY, 60, np.ones(30)),
    }
    assert planned("load", 0, latest_kw=1, **options).alarm is None
    assert planned("load", 30, **options).alarm.startswith("message has no value")


def test_with_nothing_known_the_default_is_used_and_alarmed():
    result = planned("load", 0, default=40)
    assert (result.values.tolist(), result.fell_back) == ([40] * 4, (0, 1, 2, 3))
