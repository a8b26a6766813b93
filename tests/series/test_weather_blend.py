from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from edge_runtime.series.forecast import forecast
from edge_runtime.series.history import History
from edge_runtime.series.horizon import Horizon
from edge_runtime.series.series import Recorded
from edge_runtime.series.weather_blend import Conversion, WeatherBlend

START = datetime(2025, 3, 1, tzinfo=UTC)
HOURS = 24 * 50


def wind(seed):
    swings = np.convolve(np.random.default_rng(seed).normal(size=HOURS + 59), np.exp(-np.arange(60) / 10), "valid")
    return abs(7 + 1.5 * swings)


def turbine_kw(speeds_m_s):
    return np.interp(speeds_m_s, [3, 7, 12], [0, 25, 100])


def errors_kw(told_m_s, days=range(35, 48)):
    """Of the forecast from history, and of the blend."""
    output_kw, blend, errors = turbine_kw(wind(1)), WeatherBlend("wind", 100), []
    told = Recorded.of_steps("weather", START, 60, told_m_s)
    for hour in (24 * day for day in days):
        now, history = START + timedelta(hours=hour), History(START, 60, output_kw[:hour])
        horizon = Horizon(now, 60, 24, ZoneInfo("UTC"))
        own_kw = forecast("wind", history, horizon, now=now, rated_kw=100)
        errors.append(
            [own_kw, blend.blended_kw(own_kw, horizon, now, history, told, told)] - output_kw[hour : hour + 24]
        )
    return np.sqrt(np.mean(np.square(errors), axis=(0, 2))), blend.weights


def test_a_biased_but_skilful_forecast_is_learnt_and_counts_more_the_further_ahead():
    (own_kw, blended_kw), weights = errors_kw(0.6 * wind(1) + np.random.default_rng(3).normal(0, 0.6, HOURS))
    assert blended_kw < 0.5 * own_kw and weights[0] + 0.2 < weights[-1]


def test_a_forecast_for_another_place_does_no_harm():
    (own_kw, blended_kw), weights = errors_kw(wind(2))
    assert blended_kw < 1.03 * own_kw and weights[0] < 0.2


@pytest.mark.parametrize(
    "told_m_s, days", [(np.full(HOURS, np.nan), [40]), (np.full(HOURS, 5.0), [40]), (wind(1), [2])]
)
def test_with_nothing_to_learn_from_the_forecast_from_history_stands(told_m_s, days):
    (own_kw, blended_kw), _ = errors_kw(told_m_s, days)
    assert blended_kw == own_kw


def test_shade_is_learnt_by_the_hour_and_curtailment_is_not():
    hours, random = np.arange(HOURS) + 0.5, np.random.default_rng(0)
    sun = 900 * np.maximum(np.sin((hours % 24 - 6) * np.pi / 12), 0) * random.uniform(0.2, 1, HOURS)
    output_kw, curtailed = 0.1 * sun * np.where(hours % 24 < 9, 0.3, 1), random.random(HOURS) < 0.3
    learnt = Conversion.learn(sun, np.where(curtailed, 0.2 * output_kw, output_kw), curtailed * 1.0, hours, sun=True)
    assert learnt.power_kw(np.array([0, 400, 700]), np.array([0.5, 8.5, 12.5])) == approx([0, 12, 70], abs=4)
