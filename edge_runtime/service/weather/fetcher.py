"""The fetcher: asks the weather server when it is due, backs off while it fails, and says what is wrong."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from edge_runtime.config.assets import Asset
from edge_runtime.config.weather import WeatherSettings
from edge_runtime.series.history import HISTORY_DAYS
from edge_runtime.series.series import Recorded
from edge_runtime.service.weather.open_meteo import BadAnswer, WeatherQuery, forecasts_in, queries, reason_in

if TYPE_CHECKING:
    import aiohttp

_TIMEOUT_S = 60.0
_MOST_BYTES = 1_000_000
_FIRST_RETRY_S = 120.0
_FAILURES_FOR_ALARM = 3  # so a link that drops for five minutes raises none
_LONGEST_WAIT_S = 86400.0


class _Failure(Exception):
    def __init__(self, why: str, *, refused: bool = False, wait_s: float = 0.0) -> None:
        super().__init__(why)
        self.refused, self.wait_s = refused, wait_s


@dataclass
class WeatherFetcher:
    """For one configuration. `due_s` is on the caller's monotonic clock."""

    settings: WeatherSettings
    assets: Mapping[str, Asset]
    api_key: str | None = field(default=None, repr=False)
    timeout_s: float = _TIMEOUT_S
    due_s: float = -math.inf
    fault: str | None = None
    _failures: int = 0
    _has_past: set[str] = field(default_factory=set)  # the assets whose past weeks have been fetched

    async def fetch(self, now_s: float) -> dict[str, Recorded]:
        """By asset. One server's failure does not cost the forecasts of another."""
        import aiohttp

        found: dict[str, Recorded] = {}
        failures = {}
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=self.timeout_s)) as session:
            for recent, whole in zip(
                *(queries(self.settings, self.assets, days) for days in (1, HISTORY_DAYS)), strict=True
            ):
                try:
                    found |= await self._ask(session, recent if recent.variables.keys() <= self._has_past else whole)
                except _Failure as failure:
                    failures[urlsplit(recent.url).netloc] = failure
        self._has_past |= found.keys()
        self._review(now_s, failures)
        return found

    def _review(self, now_s: float, failures: Mapping[str, _Failure]) -> None:
        every_s, refused = 60 * self.settings.every_minutes, any(one.refused for one in failures.values())
        self._failures = self._failures + 1 if failures else 0
        wait_s = (
            min(_FIRST_RETRY_S * 2 ** min(self._failures - 1, 20), every_s) if failures and not refused else every_s
        )
        self.due_s = now_s + max([wait_s, *(one.wait_s for one in failures.values())])
        self.fault = None
        if refused or self._failures >= _FAILURES_FOR_ALARM:
            causes = "; ".join(f"{host}: {failure}" for host, failure in failures.items())
            self.fault = f"No weather forecast from {causes}. The last one serves for a day, and then history alone."

    async def _ask(self, session: "aiohttp.ClientSession", query: WeatherQuery) -> dict[str, Recorded]:
        import aiohttp

        parameters = query.parameters | ({"apikey": self.api_key} if self.api_key else {})
        try:
            # A redirect could take the key to another host.
            async with session.get(query.url, params=parameters, allow_redirects=False) as response:
                body = b""
                while len(body) <= _MOST_BYTES and (chunk := await response.content.read(_MOST_BYTES)):
                    body += chunk
        except TimeoutError:
            raise _Failure(f"it did not answer within {self.timeout_s:g} s") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:  # their own words may hold the address and its key
            raise _Failure(f"it cannot be reached ({type(error).__name__})") from None
        if response.status != 200:
            reason, asked_s = reason_in(body), response.headers.get("Retry-After", "")
            reason = reason.replace(self.api_key, "...") if self.api_key else reason
            raise _Failure(
                f"it answered {response.status}" + f", {reason.rstrip('.')}" * bool(reason),
                refused=response.status < 500,
                wait_s=min(float(asked_s), _LONGEST_WAIT_S) if asked_s.isdecimal() else 0.0,
            )
        try:
            return forecasts_in(body, query)
        except BadAnswer as error:
            raise _Failure(str(error)) from None
