import asyncio
import signal
import socket

import numpy as np
import pytest
from pytest import approx

from edge_runtime.config.assets import Pv, Wave, Wind
from edge_runtime.config.weather import WeatherSettings
from edge_runtime.service.weather.fetcher import WeatherFetcher
from skerry.schema import KeyFault
from tests.service.rig import Rig, starter
from tests.service.weather.stand_in import weather_server
from tests.support import free_port

PLANT = {"rated_kw": 10.0, "available_kw": 1.0}
ASSETS = {"east": Pv(**PLANT, tilt_degrees=30, azimuth_degrees=90), "wind": Wind(**PLANT), "wave": Wave(**PLANT)}
PLACE = {"latitude": 48.46, "longitude": -5.09}


@pytest.fixture
def server():
    with weather_server() as state:
        yield state


def fetcher_of(url, assets=ASSETS, **more):
    return WeatherFetcher(WeatherSettings(**PLACE, url=url), assets, **more)


def fetch(fetcher, times=1):
    return [asyncio.run(fetcher.fetch(0.0)) for _ in range(times)][-1]


@pytest.mark.parametrize("heeds_units, wind_m_s", [(True, 5.5), (False, 5.5 / 3.6)])
def test_sun_is_of_the_hour_before_its_stamp_and_wind_and_waves_are_instants(server, heeds_units, wind_m_s):
    server.heeds_units, fetcher = heeds_units, fetcher_of(server.url)
    from_five = {name: series.values[5] for name, series in fetch(fetcher).items()}
    assert from_five == approx({"east": 6, "wind": wind_m_s, "wave": 5.5 / 2})
    assert (fetcher.fault, fetcher.due_s) == (None, 3600)


def test_one_call_serves_a_plane_and_the_past_is_asked_for_once(server):
    fetch(fetcher_of(server.url), 2)
    assert [(path, asked["past_days"]) for path, asked in server.requests] == [
        (path, days) for days in ("56", "1") for path in ("/v1/forecast", "/v1/marine")
    ]
    assert (server.requests[0][1]["tilt"], server.requests[0][1]["azimuth"]) == ("30", "-90")


def test_over_the_limit_it_alarms_at_once_and_waits_as_long_as_it_is_told(server):
    server.most_calls, server.headers, fetcher = 1, {"Retry-After": "7200"}, fetcher_of(server.url)
    assert fetch(fetcher).keys() == {"east", "wind"}
    assert "429, Daily API request limit exceeded" in fetcher.fault and fetcher.due_s == 7200


def test_a_wrong_key_is_named_but_never_shown(server):
    server.key, fetcher = "right", fetcher_of(server.url, api_key="s3cret")
    assert not fetch(fetcher) and "API key ... is invalid" in fetcher.fault and "s3cret" not in repr(fetcher)
    fetcher.api_key = "right"
    assert fetch(fetcher) and fetcher.fault is None


def with_hourly(body, **columns):
    return 200, body | {"hourly": body["hourly"] | columns}


@pytest.mark.parametrize(
    "tamper, words",
    [
        (lambda _, body: (503, b"busy"), "it answered 503"),
        (lambda _, body: (200, b"<html>Log in to the hotspot</html>"), "is no forecast"),
        (lambda _, body: (200, b"[" * 2_000_000), "is no forecast"),
        (lambda _, body: with_hourly(body, time=body["hourly"]["time"][::-1]), "no hourly times"),
        (lambda _, body: with_hourly(body, wind_speed_100m=[1.0]), "lacks wind_speed_100m"),
        (lambda _, body: with_hourly(body, wind_speed_100m=[None] * len(body["hourly"]["time"])), "for this place"),
        (lambda _, body: (200, body | {"hourly_units": {"wind_speed_100m": "Bft"}}), 'in "Bft"'),
    ],
)
def test_a_bad_answer_is_tried_again_ever_later_and_alarmed_the_third_time(server, tamper, words):
    server.tamper, fetcher = tamper, fetcher_of(server.url, {"wind": ASSETS["wind"]})
    assert not fetch(fetcher, 2) and (fetcher.fault, fetcher.due_s) == (None, 240)
    assert not fetch(fetcher) and words in fetcher.fault


def test_a_null_or_an_impossible_value_is_a_gap(server):
    server.tamper = lambda _, body: with_hourly(
        body, wind_speed_100m=[None, 9, 9, 999, *body["hourly"]["wind_speed_100m"][4:]]
    )
    values = fetch(fetcher_of(server.url, {"wind": ASSETS["wind"]}))["wind"].values
    assert np.isnan(values[:5]).tolist() == [True, False, True, True, False]


def test_a_server_that_is_down_or_says_nothing_is_alarmed():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        for port, words in ((mute.getsockname()[1], "did not answer"), (free_port(), "cannot be reached")):
            fetcher = fetcher_of(f"http://127.0.0.1:{port}/v1/forecast", timeout_s=0.1)
            assert not fetch(fetcher, 3) and words in fetcher.fault


@pytest.mark.parametrize(
    "url", ["api.example", "ftp://host/v1", "https://host/v1?apikey=s3cret", "https://u:s3cret@host/v1"]
)
def test_an_address_that_is_not_plain_is_refused_without_being_repeated(url):
    with pytest.raises(KeyFault) as refusal:
        WeatherSettings(**PLACE, url=url)
    assert "s3cret" not in str(refusal.value)


def test_a_daemon_fetches_only_where_its_site_asks_and_alarms_when_it_is_refused(tmp_path, server):
    with Rig(tmp_path, starter(tmp_path / "isles", ["north"])) as rig:
        rig.site("north")
        daemon = rig.start("north")
        daemon.wait_for_log("Rung agreed")
        server.most_calls = 0
        rig.site("north", weather=PLACE | {"url": server.url})
        assert not server.requests
        daemon.popen.send_signal(signal.SIGHUP)
        daemon.wait_for_log("Daily API request limit exceeded")
        assert daemon.rung == "agreed" and "Open-Meteo.com, CC BY 4.0" in daemon.log
