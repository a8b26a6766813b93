"""A stand-in for Open-Meteo on loopback, with its defaults, errors and limits."""

import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

VARIABLES = {
    "/v1/forecast": {"global_tilted_irradiance": "W/m²", "wind_speed_100m": "km/h"},
    "/v1/marine": {"wave_height": "m", "wave_period": "s"},
}


def answer(state, path, asked):
    """Each value is the hour of its stamp, but for the waves' period."""
    if state.key and asked.get("apikey") != state.key:
        return 400, {"error": True, "reason": f"The supplied API key {asked.get('apikey')} is invalid."}
    if len(state.requests) > state.most_calls:
        return 429, {"error": True, "reason": "Daily API request limit exceeded. Please try again tomorrow."}
    names, past_days = asked["hourly"].split(","), int(asked.get("past_days", 0))
    if set(names) - VARIABLES.get(path, {}).keys() or past_days > 92 or abs(float(asked.get("azimuth", 0))) > 180:
        return 400, {"error": True, "reason": "Invalid value"}
    units = {name: VARIABLES[path][name] for name in names}
    if "wind_speed_100m" in units and asked.get("wind_speed_unit") == "ms" and state.heeds_units:
        units["wind_speed_100m"] = "m/s"
    midnight = int(time.time()) // 86400 * 86400
    times = range(midnight - 86400 * past_days, midnight + 86400 * int(asked.get("forecast_days", 7)), 3600)
    hourly = {name: [2.0 if name == "wave_period" else at // 3600 % 24 for at in times] for name in names}
    return 200, {"hourly_units": {"time": "unixtime"} | units, "hourly": {"time": list(times)} | hourly}


@contextmanager
def weather_server():
    """`tamper` may change each (status, body) before it is sent."""
    state = SimpleNamespace(requests=[], key=None, most_calls=10_000, heeds_units=True, headers={})
    state.tamper = lambda status, body: (status, body)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            state.requests.append((url.path, dict(parse_qsl(url.query))))
            status, body = state.tamper(*answer(state, *state.requests[-1]))
            self.send_response(status)
            for name, value in state.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        state.url = f"http://127.0.0.1:{server.server_port}/v1/forecast"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield state
        finally:
            server.shutdown()
