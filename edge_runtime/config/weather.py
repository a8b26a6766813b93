"""The `[weather]` table of a site file."""

from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta

from skerry.schema import KeyFault, Table


class WeatherSettings(Table, frozen=True, kw_only=True):
    """Where the island is, and whom to ask. docs/forecasts.md explains each key."""

    latitude: Annotated[float, Meta(ge=-90, le=90)]
    longitude: Annotated[float, Meta(ge=-180, le=180)]
    url: str | None = None
    marine_url: str | None = None
    api_key_file: str | None = None
    every_minutes: Annotated[float, Meta(ge=15, le=720)] = 60.0

    def __post_init__(self) -> None:
        for key in ("url", "marine_url"):
            if (url := getattr(self, key)) is not None and not _is_plain_url(url):
                # The value is left out, since a pasted address may hold the key.
                raise KeyFault(key, "must look like https://HOST/v1/forecast, with no user and nothing from a ? on.")

    @property
    def urls(self) -> tuple[str, str]:
        """For the weather and for the sea. Open-Meteo's customers have hosts of their own."""
        host = "https://customer-" if self.api_key_file else "https://"
        if self.url and not self.marine_url:  # a site that names its own server asks no other
            return self.url, f"{self.url.rstrip('/').rpartition('/')[0]}/marine"
        return (
            self.url or f"{host}api.open-meteo.com/v1/forecast",
            self.marine_url or f"{host}marine-api.open-meteo.com/v1/marine",
        )


def _is_plain_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        (parts.hostname or "").encode("idna")
        named = bool(parts.hostname and parts.port != 0 and parts.path.strip("/"))
    except ValueError:
        return False
    return named and parts.scheme in ("http", "https") and not any(mark in url for mark in "@?# ")
