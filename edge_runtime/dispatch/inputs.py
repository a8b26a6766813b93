"""Everything that an island's plan is made from."""

from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from edge_runtime.config.assets import Engine, FlexibleLoad, Load, Renewable, Storage, Vessel
from edge_runtime.config.island import Island
from edge_runtime.config.windows import covered_share, share_of_steps
from edge_runtime.dispatch.water_value import WaterValues
from edge_runtime.series.horizon import Array, Horizon

Mask = NDArray[np.bool_]


class Authority(StrEnum):
    """What the controller can make an asset do."""

    SETPOINT = "setpoint"
    START_STOP = "start_stop"  # an engine runs at its base load; any other asset is as if only watched
    WATCH = "watch"  # an engine stays as it is, a store idles, a renewable is not curtailed


@dataclass(frozen=True)
class AssetState:
    """An asset as the plan starts. What is not known is taken from the island file."""

    soc: dict[str, float] = field(default_factory=dict)  # by store: battery, hydrogen, gas
    running: bool | None = None
    hours_in_state: float | None = None  # since the engine last started or stopped
    power_kw: float | None = None
    delivered_kwh: float | None = None  # to a flexible load, within the window that is open
    authority: Authority = Authority.SETPOINT
    shares_load: bool = False  # an engine that takes the same fraction of its rating as the others that do
    out_of_service: Mask | None = None  # by step, on top of the file's windows
    held_kw: Array | None = None  # by step, in the asset's sign: an output to plan around, or NaN where it is free

    @property
    def follows_load(self) -> bool:
        """Whether its output rises when the island needs more, so that its headroom is reserve."""
        return self.authority is Authority.SETPOINT or self.shares_load


@dataclass(frozen=True)
class Connection:
    """A closed cable to a neighbour, or the tie to the grid."""

    lends_reserve: bool  # the neighbour takes part in the run, or is the grid
    rating_kw: float
    beyond_kw: Array | None  # what it carries in besides the island's own import; None where the run decides that


@dataclass(frozen=True)
class EnergyOwed:
    """The energy that a flexible load is still owed in one window, and each step's share in that window."""

    energy_kwh: float
    share: Array


@dataclass(frozen=True)
class Endurance:
    """At each step's end, the stores are to hold enough to give their output and this reserve for so long.

    They are also to keep a buffer against the forecasts' errors, where that costs little.
    """

    hours: float
    reserve_kw: Array
    buffer_kwh: Array


@dataclass(frozen=True)
class PeakBuffer:
    """Energy that the stores are to keep between them, for a spike of load that would raise the month's peak."""

    energy_kwh: Array
    cost_per_kwh_hour: float  # of what is lacking


@dataclass(frozen=True)
class IslandInputs:
    """An island's file, forecasts and measured state over one horizon."""

    island: Island
    horizon: Horizon
    forecast_kw: dict[str, Array]  # positive: each load's demand, what each renewable could make, and inflows
    states: dict[str, AssetState] = field(default_factory=dict)
    firm_final_soc: bool = True  # False in a rolling plan, whose end never comes: no load is shed to meet it
    water_values: WaterValues | None = None  # with these, a store that states no end has no final charge to meet
    endurance: Endurance | None = None
    peak_buffer: PeakBuffer | None = None
    connections: dict[str, Connection] = field(default_factory=dict)  # by neighbour
    tie_price: float | None = None  # the most that a live tie asks for a kWh; None where the run has none
    balances_reactive: bool = False  # the run does, which it does off grid once any asset states some
    storable_kw: Array | None = None  # its share of `surplus_kw` over all the islands of the run, where that is known

    @property
    def lent_reserve_kw(self) -> float:
        """What is held here for the neighbours whose cables are closed."""
        return sum(kw for name, kw in self.island.security.reserve_for_kw.items() if name in self.connections)

    def state(self, name: str) -> AssetState:
        """The asset's state, with the file's initial values where nothing was measured."""
        asset, state = self.island.assets[name], self.states.get(name, AssetState())
        if isinstance(asset, Storage):
            soc = {part: min(max(state.soc.get(part, s.initial_soc), 0), 1) for part, s in asset.stores.items()}
            return replace(state, soc=soc)
        if isinstance(asset, Engine) and state.running is None:
            power_kw = asset.initial_kw if state.power_kw is None else state.power_kw
            running = bool(power_kw) if power_kw is not None and not asset.initial_running else asset.initial_running
            power_kw = 0.0 if running is False else power_kw
            return replace(state, running=running, power_kw=power_kw, hours_in_state=asset.initial_hours)
        return state

    def surplus_kw(self) -> Array:
        """The renewables' forecast less the loads'."""
        surplus_kw = np.zeros(self.horizon.steps)
        for name, asset in self.island.assets.items():
            if isinstance(asset, Renewable | Load):
                surplus_kw += self.forecast_kw[name] * self.in_service(name) * (-1 if isinstance(asset, Load) else 1)
        return surplus_kw

    def inflow_kw(self, name: str) -> Array:
        return self.forecast_kw.get(name, np.zeros(self.horizon.steps))

    def in_service(self, name: str) -> Mask:
        """The steps for the whole of which the asset is there."""
        asset, state = self.island.assets[name], self.states.get(name)
        present = covered_share(asset.out_of_service, self.horizon) == 0
        if isinstance(asset, Vessel) and asset.berthed is not None:
            present &= covered_share(asset.berthed, self.horizon) > 1 - 1e-9
        if state and state.out_of_service is not None:
            present &= ~state.out_of_service
        return np.asarray(present)

    def held_kw(self, name: str) -> Array:
        """The held output, NaN where there is none. Being out of service overrules a hold."""
        state = self.states.get(name)
        if state is None or state.held_kw is None:
            return np.full(self.horizon.steps, np.nan)
        return np.where(self.in_service(name), state.held_kw, np.nan)

    def duties(self, name: str) -> list[EnergyOwed]:
        """A window that reaches outside the horizon is owed its energy in proportion to the time inside."""
        load, horizon = self.island.assets[name], self.horizon
        assert isinstance(load, FlexibleLoad)
        delivered_kwh, duties = self.state(name).delivered_kwh, []
        for opens, closes in load.window.spans(horizon):
            owed_kwh = load.energy_kwh
            if opens <= horizon.start and delivered_kwh is not None:
                owed_kwh, opens = max(owed_kwh - delivered_kwh, 0), horizon.start
            share = share_of_steps((opens, closes), horizon)
            if share.any():
                duties.append(EnergyOwed(owed_kwh * float(share.sum()) * (horizon.step / (closes - opens)), share))
        return duties
