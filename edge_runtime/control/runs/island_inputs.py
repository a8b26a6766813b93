"""An island's inputs to a run: its measured state, what can be steered, and the operator's overrides."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import timedelta

import msgspec
import numpy as np

from edge_runtime.config.assets import Asset, Engine, FlexibleLoad, Load, Renewable, Store, Vessel
from edge_runtime.config.island import Island
from edge_runtime.config.site import Site
from edge_runtime.config.windows import share_of_steps
from edge_runtime.control.clock import SiteClock
from edge_runtime.control.operator.overrides import Overrides
from edge_runtime.control.plant.asset_monitor import AssetMonitor
from edge_runtime.control.plant.island_state import IslandState
from edge_runtime.control.plant.retained import RetainedState
from edge_runtime.control.realtime.power_management.supply import (
    DEFAULT_LOAD_FRACTION,
    DEFAULT_RENEWABLE_FRACTION,
    sustain_hours,
)
from edge_runtime.control.runs.forecasts import Forecasts
from edge_runtime.control.runs.lookback import Lookback
from edge_runtime.control.runs.plan_book import PlanBook
from edge_runtime.dispatch.inputs import AssetState, Authority, Endurance, IslandInputs
from edge_runtime.series.horizon import Array, Horizon

_START_SLACK = 0.1  # of a step: an engine that took a minute to start does not owe a whole step more
_STRAY_SOC = 0.01
_LOAD_ERROR_HOURS, _RENEWABLE_ERROR_HOURS = 0.3, 0.3  # of its forecast: what an error may come to before the next plan
_FORECAST_MARGIN = 2.0  # on the default reserve, which the cycle takes from the recent peak and not from a mean


class IslandInputsBuilder:
    """Makes the IslandInputs for each run, and tells when the plant has changed since a plan was made."""

    def __init__(
        self,
        site: Site,
        clock: SiteClock,
        plant: IslandState,
        overrides: Overrides,
        forecasts: Forecasts,
        lookback: Lookback,
        plan_book: PlanBook,
        retained: RetainedState,
    ) -> None:
        assert site.island
        self._island = island = site.island.island
        self._clock, self._plant, self._rolling = clock, plant, site.settings.rolling
        self._overrides, self._forecasts, self._plan_book = overrides, forecasts, plan_book
        self._file_digest = hashlib.sha256(msgspec.json.encode(island, enc_hook=str)).hexdigest()
        self._retained, self._lookback = retained, lookback
        self.digest = ""
        self._facts: list[object] = []

    def review(self) -> None:
        """Sets `digest`, which changes exactly when the plan should be made again."""
        plant = self._plant
        facts: list[object] = []
        for name, monitor in plant.monitors.items():
            authority, override = plant.authority(name), self._overrides.active.get(name)
            beyond_us = monitor.sequence and (authority is Authority.WATCH or not monitor.can.start_stop)
            facts.append(
                (
                    authority.value,
                    self._missing(monitor),
                    monitor.running if beyond_us else None,
                    override and (override.kind, override.power_kw, override.until.timestamp()),
                )
            )
        facts.append(self._engines_form())
        facts += [name for name in plant.engines if plant.shares_load(name)]
        if facts != self._facts:
            self._facts, self.digest = facts, hashlib.sha256(repr((self._file_digest, facts)).encode()).hexdigest()[:16]

    def differ_from(self, digest: str) -> bool:
        return digest != self.digest and not any(monitor.awaited for monitor in self._plant.monitors.values())

    def inputs(self, horizon: Horizon) -> IslandInputs:
        states = {name: self._state(monitor, horizon) for name, monitor in self._plant.monitors.items()}
        # A rolling plan's end never comes, and after a trip the lights matter more than midnight's charge.
        firm = not self._rolling and horizon.steps * horizon.step_hours >= 23
        forecast_kw = self._forecasts.power_kw(horizon)
        water_values = self._lookback.water_values(horizon, forecast_kw, states)
        buffers = self._endurance(forecast_kw, horizon), self._lookback.peak_buffer(horizon)
        return IslandInputs(self._as_steerable(), horizon, forecast_kw, states, firm, water_values, *buffers)

    def _endurance(self, forecast_kw: Mapping[str, Array], horizon: Horizon) -> Endurance | None:
        """Off grid, a store that ran right down would have the cycle start a set that no plan wanted."""
        island = self._island
        if not self._rolling or not self._plant.islanded:
            return None

        def total_kw(kind: type, names: Iterable[str]) -> Array:
            return sum(
                (forecast_kw[n] for n in sorted(names) if isinstance(island.assets[n], kind)), np.zeros(horizon.steps)
            )

        load_kw, guessed = total_kw(Load, forecast_kw), self._forecasts.from_history
        buffer_kwh = _LOAD_ERROR_HOURS * total_kw(Load, guessed)
        buffer_kwh += _RENEWABLE_ERROR_HOURS * np.minimum(total_kw(Renewable, guessed), load_kw)
        if island.security.states_reserve:  # the plan holds that one itself
            return Endurance(0.0, 0 * load_kw, buffer_kwh)
        renewable_kw = np.minimum(total_kw(Renewable, forecast_kw), load_kw)
        reserve_kw = DEFAULT_LOAD_FRACTION * load_kw + DEFAULT_RENEWABLE_FRACTION * renewable_kw
        return Endurance(sustain_hours(island), _FORECAST_MARGIN * reserve_kw, buffer_kwh)

    def _engines_form(self) -> bool:
        plant = self._plant
        stores = [name for name in plant.formers if name not in plant.engines]
        return plant.heads_grid and not any(map(plant.is_forming, stores))

    def _as_steerable(self) -> Island:
        """The island file, with the rules added that the control cycle would enforce anyway."""
        island, plant = self._island, self._plant
        assets: dict[str, Asset] = dict(island.assets)
        for name, asset in island.assets.items():
            monitor = plant.monitors[name]
            if isinstance(asset, Engine) and monitor.running and not monitor.can.start_stop and asset.min_kw:
                assets[name] = msgspec.structs.replace(asset, must_run=True)
        security = island.security
        # An engine with no minimum load can idle, so only the others need to be planned as running.
        sizes_kw = [
            a.max_kw for a in map(assets.get, plant.formers) if isinstance(a, Engine) and a.grid_forming and a.min_kw
        ]
        if self._engines_form() and sizes_kw and not security.min_grid_forming_kw:
            security = msgspec.structs.replace(security, min_grid_forming_kw=min(sizes_kw))
        return msgspec.structs.replace(island, assets=assets, security=security)

    def _missing(self, monitor: AssetMonitor) -> bool:
        """Gone in a way that the island file does not foresee."""
        asset = monitor.asset
        if not monitor.stores and not monitor.sequence:
            return monitor.absent
        if isinstance(asset, Vessel) and asset.berthed is not None and not monitor.trouble:
            return monitor.absent and any(self._plant.open_span(window) for window in asset.berthed)
        cannot_start = monitor.sequence is not None and monitor.sequence.stands and not monitor.can.start_stop
        halted = (
            monitor.halted and not monitor.unproven and self._plant.islanded and monitor.name in self._plant.formers
        )
        return monitor.absent or halted or (cannot_start and monitor.device is not None)

    def _state(self, monitor: AssetMonitor, horizon: Horizon) -> AssetState:
        state = self._ahead(monitor, self._measured(monitor, horizon), horizon)
        out = np.full(horizon.steps, self._missing(monitor))
        held_kw = None
        if override := self._overrides.active.get(monitor.name):
            during = share_of_steps((horizon.start, override.until), horizon) > 0
            if override.kind == "out_of_service":
                out |= during
            elif monitor.name != self._plant.former:
                held_kw = np.where(during, override.power_kw or 0.0, np.nan)
        soc = {name: _within_band(monitor.stores[name], soc) for name, soc in state.soc.items()}
        return replace(state, soc=soc, out_of_service=out, held_kw=held_kw)

    def _measured(self, monitor: AssetMonitor, horizon: Horizon) -> AssetState:
        asset, authority = monitor.asset, self._plant.authority(monitor.name)
        if isinstance(asset, FlexibleLoad):
            span, (opened, kwh) = (
                self._plant.open_span(asset.window),
                self._retained.delivered.get(monitor.name, (None, None)),
            )
            known = span and span[0] == opened and horizon.start < span[1]
            return AssetState(authority=authority, delivered_kwh=kwh if known else None)
        if not isinstance(asset, Engine):
            return AssetState(authority=authority, soc=dict(monitor.soc))
        # A set that is on its way in or out is planned with as it is about to be.
        ordered = monitor.sequence.ordered if monitor.sequence else None
        running = monitor.running if ordered is None else ordered
        hours = monitor.hours_in_state() if running == monitor.running else 0.0
        if hours is not None:
            ahead_hours = (horizon.start - self._clock.now.site) / timedelta(hours=1)
            hours = max(hours + ahead_hours + _START_SLACK * horizon.step_hours, 0.0)
        elif running == asset.initial_running:
            hours = asset.initial_hours
        # Until an engine is steered, nothing says how far into its ramp it is.
        power_kw = monitor.power_kw if monitor.command or authority is not Authority.SETPOINT else None
        if power_kw is None and authority is Authority.WATCH and monitor.running:
            power_kw = self._last_planned_kw(monitor.name)
        shares = self._plant.shares_load(monitor.name)
        return AssetState(
            authority=authority, running=running, hours_in_state=hours, power_kw=power_kw, shares_load=shares
        )

    def _last_planned_kw(self, name: str) -> float | None:
        now = self._clock.now.site
        record = self._plan_book.plan_at(now)
        plan = record.plan.assets.get(name) if record else None
        return plan.power_kw[record.steps.index_at(now) or 0] if record and plan else None

    def _ahead(self, monitor: AssetMonitor, state: AssetState, horizon: Horizon) -> AssetState:
        """For a plan that starts later: carry the measured state along the plans in force until then."""
        moment = self._clock.now.site
        if self._overrides.shadow or state.authority is Authority.WATCH:
            return state
        while moment < horizon.start:
            record = self._plan_book.plan_at(moment)
            if record is None or (plan := record.plan.assets.get(monitor.name)) is None:
                break
            step = record.steps.index_at(moment) or 0
            end = min(record.steps.start + (step + 1) * horizon.step, horizon.start)
            hours = (end - moment) / timedelta(hours=1)
            powers_kw = {name: store.power_kw[step] for name, store in (plan.stores or {}).items()}
            soc = {
                name: state.soc[name] + float(store.soc_change(powers_kw.get(name, plan.power_kw[step]), hours))
                for name, store in monitor.stores.items()
                if name in state.soc
            }
            state = replace(state, soc=soc)
            if state.delivered_kwh is not None:
                state = replace(state, delivered_kwh=state.delivered_kwh - plan.power_kw[step] * hours)
            # In the step under way, what an engine is really doing is the better guide.
            if plan.running is not None and moment != self._clock.now.site:
                if plan.running[step] != state.running:
                    state = replace(state, hours_in_state=(horizon.start - moment) / timedelta(hours=1))
                state = replace(state, running=plan.running[step], power_kw=plan.power_kw[step])
            moment = end
        return state


def _within_band(store: Store, soc: float) -> float:
    """A store that takes up the island's balance strays a little past its band, which is no fault."""
    edge_soc = min(max(soc, store.min_soc), store.max_soc)
    return edge_soc if abs(soc - edge_soc) <= _STRAY_SOC else soc
