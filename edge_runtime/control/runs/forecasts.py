"""The forecasts and tariffs that a run plans with, and the MQTT messages that override them."""

import codecs
import math
from datetime import datetime, timedelta
from typing import Annotated, Literal, cast

import msgspec
import numpy as np
from msgspec import Meta, Struct

from edge_runtime.config.assets import Asset, Renewable, Storage
from edge_runtime.config.files import ClusterFile, IslandFile
from edge_runtime.config.site import Site
from edge_runtime.control.clock import SiteClock
from edge_runtime.control.effects import Effects
from edge_runtime.control.operator.alarms import Causes, key_of
from edge_runtime.control.plant.recorder import Recorder
from edge_runtime.control.records import INTERVAL_MINUTES
from edge_runtime.control.runs.screening import Screening
from edge_runtime.control.runs.weather import WeatherBook
from edge_runtime.control.saved import Saved, pack
from edge_runtime.coordination.messages import BadMessage
from edge_runtime.series.forecast_sources import ChosenForecast, choose_forecast
from edge_runtime.series.history import Kind
from edge_runtime.series.horizon import Array, Horizon
from edge_runtime.series.series import Recorded, Series
from skerry.errors import suggest

MAX_BYTES = 256 * 1024
PRICES = ("buy_price", "sell_price")

_STORED = ("forecasts", "refused_forecasts")
_POWER_KEYS = {"power_kw", "available_kw", "inflow_kw"}
_LEARNT_INTERVALS = 2 * 24 * 60 // INTERVAL_MINUTES
_UNDER_WAY = {"forecast": 0.0, "configured": 0.1}  # of a step, by the origin of its value
_ALARM_HOURS = 8  # a day-ahead file never covers the tail of a rolling horizon, and that is no fault


class Message(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """JSON. Power is in kW and positive, for loads too; prices are per kWh. null leaves a step to the other sources."""

    format: Literal[1] = 1
    start: Annotated[datetime, Meta(tz=True)]
    step_minutes: Annotated[int, Meta(ge=1, le=1440)] = 60
    values: Annotated[list[Annotated[float, Meta(ge=-1e9, le=1e9)] | None], Meta(min_length=1, max_length=10080)]
    confirmed: bool = False  # the sender vouches for values that would be refused as implausible

    def series(self, name: str) -> Recorded:
        values = [math.nan if value is None else value for value in self.values]
        return Recorded.of_steps(f"The MQTT message for {name}", self.start, self.step_minutes, values)


class Forecasts:
    """Chooses each run's forecasts and tariff from MQTT messages, files and history. It refuses the implausible."""

    def __init__(self, site: Site, clock: SiteClock, recorder: Recorder, saved: Saved) -> None:
        self._site, self._clock, self._recorder = site, clock, recorder
        self._screening = Screening(site, clock, recorder, saved)
        self.weather = WeatherBook(site, saved)
        self.from_history: set[str] = set()  # the assets whose last forecast was, for the most part, Skerry's own
        self._gaps: Causes = {}
        self._bad_files: Causes = {}
        self._bad_messages: Causes = {}
        self._good: dict[str, Series] = {}  # by name: the last plausible contents of its configured series
        self.public, self.island = site.public, site.island
        # By alarm key. A refused message is kept, for its alarm and in case the meter comes to bear it out.
        stored = [saved.read(part, dict[str, Message], {}) for part in _STORED]
        self._messages: dict[str, Message] = {}
        self._refused: dict[str, Message] = {}
        self._saved = stored
        for key, message in (item for messages in stored for item in messages.items()):
            name = key.partition(":")[2]
            if any(name in self._names(node) for node in site.nodes) and key == self._key(name):
                self._screen_message(name, message)

    @property
    def causes(self) -> Causes:
        return self._gaps | self._bad_files | self._bad_messages

    @property
    def public(self) -> ClusterFile:
        return self._public

    @public.setter
    def public(self, file: ClusterFile) -> None:
        self._public = file
        for name, keyed in file.prices.items():
            self._screen_file(name, getattr(file.cluster.grid, name), keyed.series)

    @property
    def island(self) -> IslandFile | None:
        return self._island

    @island.setter
    def island(self, file: IslandFile | None) -> None:
        """Weather needs no screening: the reader refuses what is not physical, and the rating bounds the rest."""
        self._island = file
        for name, by_key in file.series.items() if file else ():
            for key in by_key.keys() & _POWER_KEYS:
                self._screen_file(name, getattr(self._site.assets[name], key), by_key[key].series)

    def take(self, node: str, name: str, payload: bytes, out: Effects) -> bool:
        """Returns whether what plans use has changed. An empty message withdraws the override."""
        names = self._names(node)
        if name not in names:
            raise BadMessage(f'{node} has nothing named "{name[:64]}" to forecast. {suggest(name, names)}'.rstrip("."))
        key = self._key(name)
        before = self._messages.get(key)
        if payload:
            self._screen_message(name, self._decode(payload, is_price=name not in self._site.assets))
        else:
            for held in (self._messages, self._refused, self._bad_messages):
                held.pop(key, None)
            self._screening.confirm(name, None)
        out.saves |= self.saves()
        return self._messages.get(key) != before

    def saves(self) -> dict[str, bytes]:
        before, self._saved = self._saved, [dict(self._messages), dict(self._refused)]
        changed = {part: pack(new) for part, old, new in zip(_STORED, before, self._saved, strict=True) if new != old}
        return changed | self._screening.saves()

    def power_kw(self, horizon: Horizon) -> dict[str, Array]:
        """A file overrides the forecast from history. A typed-in number or profile serves until there is one."""
        now, forecasts = self._clock.now.site, {}
        for name, asset in self._site.assets.items():
            if not asset.series_keys:
                continue
            key, history = key_of("forecast", name), self._recorder.history(name, now)
            configured, from_file = self._configured(name, asset, horizon)
            learnt = self._site.settings.learn and np.isfinite(history.values_kw).sum() >= _LEARNT_INTERVALS
            rated_kw = asset.max_kw if isinstance(asset, Renewable) else math.inf
            found = choose_forecast(
                "hydro" if isinstance(asset, Storage) else cast(Kind, asset.kind),
                horizon,
                now=now,
                configured=None if learnt and not from_file else configured,
                override=self._override(key, name),
                history=history,
                latest_kw=self._recorder.latest_kw.get(name),
                rated_kw=rated_kw,
            )
            forecasts[name] = self._noted(key, name, found, horizon)
            own = learnt and 2 * found.origins.count("forecast") > horizon.steps
            (self.from_history.add if own else self.from_history.discard)(name)
            if isinstance(asset, Renewable) and "forecast" in found.origins:
                blended_kw = self.weather.blended_kw(
                    name, found.values, horizon, now, history, self._weather(name, horizon)
                )
                forecasts[name] = np.where(np.array(found.origins) == "forecast", blended_kw, found.values)
            # A run within its first step answers an event, and for what is left of that step a reading beats a guess.
            under_way = (now - horizon.start) / horizon.step >= _UNDER_WAY.get(found.origins[0], math.inf)
            if under_way and name in self._recorder.latest_kw:
                forecasts[name][0] = min(self._recorder.latest_kw[name], rated_kw)
        return forecasts

    def tariff(self, horizon: Horizon) -> tuple[Array, Array]:
        prices = {}
        for name in PRICES:
            key = key_of("tariff", name)
            if name in self.public.prices or key in self._messages:
                prices[name] = self._noted(key, name, self._price(name, horizon), horizon)
        return prices["buy_price"], prices.get("sell_price", np.minimum(prices["buy_price"], 0))

    def usual_price(self, name: str, horizon: Horizon) -> Array:
        """On any island, and with no alarm for a gap."""
        return self._price(name, horizon).values

    def _price(self, name: str, horizon: Horizon) -> ChosenForecast:
        configured, override = self._good.get(name), self._override(key_of("tariff", name), name)
        return choose_forecast("price", horizon, now=self._clock.now.site, configured=configured, override=override)

    def _names(self, node: str) -> list[str]:
        site = self._site
        names = [name for name, asset in site.assets.items() if asset.series_keys and node == site.node]
        return names + list(PRICES) * bool(site.cluster.grid and node == site.cluster.network.root)

    def _decode(self, payload: bytes, is_price: bool) -> Message:
        if len(payload) > MAX_BYTES:
            raise BadMessage(f"it has {len(payload)} bytes, and a forecast has at most {MAX_BYTES}")
        try:
            message = msgspec.json.decode(payload.removeprefix(codecs.BOM_UTF8), type=Message)
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            example = '{"start": "2025-06-17T00:00:00+08:00", "step_minutes": 60, "values": [120, 95.5]}'
            raise BadMessage(f"{str(error)[:120]}. A forecast looks like {example}") from None
        if not is_price and any(value and value < 0 for value in message.values):
            raise BadMessage("it has a negative value, but power is forecast as a positive number, for loads too")
        if self._clock.trusted and abs(message.start - self._clock.now.site) > timedelta(days=366):
            raise BadMessage(f"it starts on {message.start:%Y-%m-%d}, more than a year from now")
        return message

    def _override(self, key: str, name: str) -> Series | None:
        if key in self._refused:
            self._screen_message(name, self._refused[key])
        return self._messages[key].series(name) if key in self._messages else None

    def _key(self, name: str) -> str:
        return key_of("forecast" if name in self._site.assets else "tariff", name)

    def _screen_message(self, name: str, message: Message) -> None:
        key, series = self._key(name), message.series(name)
        if message.confirmed:
            self._screening.confirm(name, series)
        elif doubt := self._screening.doubt(name, series):
            self._refused[key] = message
            self._bad_messages[key] = f'{series.name} is refused: {doubt}. If it is right, add "confirmed": true.'
            return
        self._messages[key] = message
        self._refused.pop(key, None)
        self._bad_messages.pop(key, None)

    def _screen_file(self, name: str, source: object, series: Series) -> None:
        if doubt := self._screening.admit(name, source, series):
            self._good.setdefault(name, self._screening.stand_in(name))
            self._bad_files[self._key(name)] = (
                f"The renewed file for {name} is refused: {doubt}. If it is right, give it a new name and reload."
            )
        else:
            self._good[name] = series
            self._bad_files.pop(self._key(name), None)

    def _configured(self, name: str, asset: Asset, horizon: Horizon) -> tuple[Series, bool]:
        assert self.island
        series = {
            key: self._good[name] if key in _POWER_KEYS else keyed.series
            for key, keyed in self.island.series[name].items()
        }
        from_file = any(isinstance(one, Recorded) for one in series.values())
        if not isinstance(asset, Renewable) or "available_kw" in series:
            return next(iter(series.values())), from_file
        # The week before is there for the fallback to the last day covered.
        week = 7 * 24 * 60 // horizon.step_minutes
        wide = Horizon(horizon.start - week * horizon.step, horizon.step_minutes, week + horizon.steps, horizon.zone)
        weather = {key: one.partly_over(wide) for key, one in series.items()}
        power_kw = np.where(np.isnan(list(weather.values())).any(axis=0), np.nan, asset.output_kw(weather))
        return Recorded.of_steps(f"The weather for {name}", wide.start, wide.step_minutes, power_kw), from_file

    def _weather(self, name: str, horizon: Horizon) -> Series | None:
        keyed, key = (
            self.island.weather.get(name) if self.island else None,
            key_of("forecast", f"{name}.weather_forecast"),
        )
        self._gaps.pop(key, None)
        if keyed and np.isnan(keyed.over(horizon, gaps=True)[: round(_ALARM_HOURS / horizon.step_hours)]).any():
            self._gaps[key] = (
                f"{keyed.where} has no value for some of the next hours. Planning with history alone there."
            )
        return keyed.series if keyed else None

    def _noted(self, key: str, name: str, found: ChosenForecast, horizon: Horizon) -> Array:
        if found.alarm and found.fell_back[0] * horizon.step_hours < _ALARM_HOURS:
            self._gaps[key] = f"{name}: {found.alarm}"
        else:
            self._gaps.pop(key, None)
        return found.values
