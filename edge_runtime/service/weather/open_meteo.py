"""Open-Meteo's requests and answers. No sockets."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct

from edge_runtime.config.assets import Asset, Pv, Wave, Wind
from edge_runtime.config.weather import WeatherSettings
from edge_runtime.series.horizon import Array
from edge_runtime.series.series import Recorded
from edge_runtime.series.zones import HOUR

CREDIT = "Weather data by Open-Meteo.com, CC BY 4.0"

_SUN, _WIND, _HEIGHT, _PERIOD = "global_tilted_irradiance", "wind_speed_100m", "wave_height", "wave_period"
_UNITS = {
    _SUN: {"W/m²": 1.0, "W/m2": 1.0},
    _WIND: {"m/s": 1.0, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mp/h": 0.44704},
    _HEIGHT: {"m": 1.0, "ft": 0.3048},
    _PERIOD: {"s": 1.0},
}
_HIGHEST = {_SUN: 1600, _WIND: 90, _HEIGHT: 30, _PERIOD: 40}
_USUAL_PERIOD_S = 8.0
_FORECAST_DAYS = 4  # from midnight, UTC: a plan of 48 hours is covered for a day without the link


class BadAnswer(ValueError):
    """Says why an answer cannot be used."""


@dataclass(frozen=True)
class WeatherQuery:
    url: str
    parameters: dict[str, str]
    variables: dict[str, str]  # by asset: the one that its output goes by


class _Answer(Struct):
    hourly_units: dict[str, str]
    hourly: dict[str, Annotated[list[float | None], Meta(max_length=200 * 24)]]


class _Refusal(Struct):
    reason: str


def queries(settings: WeatherSettings, assets: Mapping[str, Asset], past_days: int) -> list[WeatherQuery]:
    """One for each way that PV faces, with the wind in the first, and one for the sea."""
    usual = {"latitude": f"{settings.latitude:g}", "longitude": f"{settings.longitude:g}", "timeformat": "unixtime"}
    usual |= {"forecast_days": str(_FORECAST_DAYS), "past_days": str(past_days)}
    planes: dict[tuple[float, float], dict[str, str]] = {}
    for name, asset in assets.items():
        if isinstance(asset, Pv):
            # Open-Meteo counts the azimuth from the south.
            planes.setdefault((asset.tilt_degrees, asset.azimuth_degrees - 180), {})[name] = _SUN
    if turbines := [name for name, asset in assets.items() if isinstance(asset, Wind)]:
        planes.setdefault(next(iter(planes), (0.0, 0.0)), {}).update(dict.fromkeys(turbines, _WIND))
    found, (url, marine_url) = [], settings.urls
    for (tilt, azimuth), variables in planes.items():
        asked = {"hourly": ",".join(sorted(set(variables.values()))), "tilt": f"{tilt:g}", "azimuth": f"{azimuth:g}"}
        found.append(WeatherQuery(url, usual | asked | {"wind_speed_unit": "ms"}, variables))
    if waves := {name: _HEIGHT for name, asset in assets.items() if isinstance(asset, Wave)}:
        found.append(WeatherQuery(marine_url, usual | {"hourly": f"{_HEIGHT},{_PERIOD}"}, waves))
    return found


def reason_in(body: bytes) -> str:
    try:
        return msgspec.json.decode(body, type=_Refusal).reason[:200]
    except (ValueError, msgspec.DecodeError, RecursionError):
        return ""


def forecasts_in(body: bytes, query: WeatherQuery) -> dict[str, Recorded]:
    """By asset, as means over each hour. A value that is missing or not physical is a gap."""
    try:
        answer = msgspec.json.decode(body, type=_Answer)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise BadAnswer(f"its answer is no forecast ({str(error)[:100]})") from None
    times = np.array(answer.hourly.get("time", []), float)
    if len(times) < 2 or not (np.diff(times) == HOUR).all() or not 0 < times[0] < 1e11:
        raise BadAnswer("its answer has no hourly times")
    found = {}
    for name, variable in query.variables.items():
        values = _column(answer, variable, len(times))
        if variable == _HEIGHT:  # the height that would carry the same power at a usual period
            values *= np.sqrt(np.nan_to_num(_column(answer, _PERIOD, len(times)) / _USUAL_PERIOD_S, nan=1.0))
        if np.isnan(values).all():
            raise BadAnswer(f"it has no {variable} for this place")
        # Radiation is the mean of the hour before its stamp. The others are instants.
        means = values[1:] if variable == _SUN else (values[1:] + values[:-1]) / 2
        found[name] = Recorded(f"The weather forecast for {name}", times.astype(np.int64), means)
    return found


def _column(answer: _Answer, variable: str, length: int) -> Array:
    values, unit = np.array(answer.hourly.get(variable, []), float), answer.hourly_units.get(variable, "")
    if len(values) != length:
        raise BadAnswer(f"its answer lacks {variable}")
    if unit not in _UNITS[variable]:
        raise BadAnswer(f'it gives {variable} in "{unit[:20]}"')
    values *= _UNITS[variable][unit]
    return np.where((values >= 0) & (values <= _HIGHEST[variable]), values, np.nan)
