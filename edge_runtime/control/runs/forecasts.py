"""The forecasts and tariffs that a run plans with, and the MQTT messages that override them."""

import codecs
import math
from datetime import datetime, timedelta
from typing import Annotated, Literal, cast

import msgspec
import numpy as np
from msgspec import Meta, Struct

from edge_runtime.config.assets import Load, Renewable
from edge_runtime.config.site import Site
from edge_runtime.control.clock import SiteClock
from edge_runtime.control.effects import Effects
from edge_runtime.control.operator.alarms import Causes, key_of
from edge_runtime.control.plant.recorder import Recorder
from edge_runtime.control.records import INTERVAL_MINUTES
from edge_runtime.control.saved import Saved, pack
from edge_runtime.coordination.messages import BadMessage
from edge_runtime.series.forecast_sources import ChosenForecast, choose_forecast
from edge_runtime.series.history import Kind
from edge_runtime.series.horizon import Array, Horizon
from edge_runtime.series.series import Recorded, Series
from skerry.errors import suggest

MAX_BYTES = 256 * 1024
PRICES = ("buy_price", "sell_price")

_LEARNT_INTERVALS = 2 * 24 * 60 // INTERVAL_MINUTES
_UNDER_WAY = 0.1  # of a step
_ALARM_HOURS = 8  # a day-ahead file never covers the tail of a rolling horizon, and that is no fault


class Message(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """JSON. Power is in kW and positive, for loads too; prices are per kWh. null leaves a step to the other sources."""

    format: Literal[1] = 1
    start: Annotated[datetime, Meta(tz=True)]
    step_minutes: Annotated[int, Meta(ge=1, le=1440)] = 60
    values: Annotated[list[Annotated[float, Meta(ge=-1e9, le=1e9)] | None], Meta(min_length=1, max_length=10080)]


class Forecasts:
    """Chooses each run's forecasts and tariff from MQTT messages, files and history."""

    def __init__(self, site: Site, clock: SiteClock, recorder: Recorder, saved: Saved) -> None:
        self.public, self.island = site.public, site.island
        self.causes: Causes = {}
        self._site, self._clock, self._recorder = site, clock, recorder
        self._messages = saved.read("forecasts", dict[str, Message], {})

    def take(self, node: str, name: str, payload: bytes, out: Effects) -> bool:
        """Returns whether anything changed. An empty message withdraws the override."""
        names = self._names(node)
        if name not in names:
            raise BadMessage(f'{node} has nothing named "{name[:64]}" to forecast. {suggest(name, names)}'.rstrip("."))
        is_price = name not in self._site.assets
        key = key_of("tariff" if is_price else "forecast", name)
        message = self._decode(payload, is_price) if payload else None
        if message == self._messages.get(key):
            return False
        self._messages = {k: m for k, m in (self._messages | {key: message}).items() if m}
        out.saves["forecasts"] = pack(self._messages)
        return True

    def power_kw(self, horizon: Horizon) -> dict[str, Array]:
        """A file overrides the forecast from history. A typed-in number or profile serves until there is one."""
        now, forecasts = self._clock.now.site, {}
        for name, asset in self._site.assets.items():
            if not isinstance(asset, Load | Renewable):
                continue
            key, history = key_of("forecast", name), self._recorder.history(name, now)
            configured, from_file = self._configured(name, asset, horizon)
            learnt = self._site.settings.learn and np.isfinite(history.values_kw).sum() >= _LEARNT_INTERVALS
            rated_kw = asset.max_kw if isinstance(asset, Renewable) else math.inf
            found = choose_forecast(
                cast(Kind, asset.kind),
                horizon,
                now=now,
                configured=None if learnt and not from_file else configured,
                override=self._override(key, name),
                history=history,
                latest_kw=self._recorder.latest_kw.get(name),
                rated_kw=rated_kw,
            )
            forecasts[name] = self._noted(key, name, found, horizon)
            # A run in mid-step answers an event, and for what is left of that step a reading beats any file.
            under_way = now - horizon.start > _UNDER_WAY * horizon.step
            if under_way and found.origins[0] == "configured" and name in self._recorder.latest_kw:
                forecasts[name][0] = min(self._recorder.latest_kw[name], rated_kw)
        return forecasts

    def tariff(self, horizon: Horizon) -> tuple[Array, Array]:
        prices = {}
        for name in PRICES:
            key = key_of("tariff", name)
            if name in self.public.prices or key in self._messages:
                prices[name] = self._noted(key, name, self._price(name, horizon), horizon)
        buy = prices["buy_price"]
        # Selling above the buying price would pay for power that goes round in a circle.
        return buy, np.minimum(prices.get("sell_price", np.zeros(horizon.steps)), buy)

    def usual_buy_price(self, horizon: Horizon) -> Array:
        return self._price("buy_price", horizon).values

    def _price(self, name: str, horizon: Horizon) -> ChosenForecast:
        keyed, override = self.public.prices.get(name), self._override(key_of("tariff", name), name)
        configured = keyed.series if keyed else None
        return choose_forecast("price", horizon, now=self._clock.now.site, configured=configured, override=override)

    def _names(self, node: str) -> list[str]:
        site = self._site
        names = [
            name for name, asset in site.assets.items() if isinstance(asset, Load | Renewable) and node == site.node
        ]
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
        if (message := self._messages.get(key)) is None:
            return None
        values = [math.nan if value is None else value for value in message.values]
        return Recorded.of_steps(f"The MQTT message for {name}", message.start, message.step_minutes, values)

    def _configured(self, name: str, asset: Load | Renewable, horizon: Horizon) -> tuple[Series, bool]:
        assert self.island
        series = {key: keyed.series for key, keyed in self.island.series[name].items()}
        from_file = any(isinstance(one, Recorded) for one in series.values())
        if isinstance(asset, Load) or "available_kw" in series:
            return next(iter(series.values())), from_file
        # The week before is there for the fallback to the last day covered.
        week = 7 * 24 * 60 // horizon.step_minutes
        wide = Horizon(horizon.start - week * horizon.step, horizon.step_minutes, week + horizon.steps, horizon.zone)
        weather = {key: one.partly_over(wide) for key, one in series.items()}
        power_kw = np.where(np.isnan(list(weather.values())).any(axis=0), np.nan, asset.output_kw(weather))
        return Recorded.of_steps(f"The weather for {name}", wide.start, wide.step_minutes, power_kw), from_file

    def _noted(self, key: str, name: str, found: ChosenForecast, horizon: Horizon) -> Array:
        if found.alarm and found.fell_back[0] * horizon.step_hours < _ALARM_HOURS:
            self.causes[key] = f"{name}: {found.alarm}"
        else:
            self.causes.pop(key, None)
        return found.values
