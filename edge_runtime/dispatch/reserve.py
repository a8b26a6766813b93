"""Reserves that an island holds: spinning reserve, grid-forming capacity, and enough to ride through a cable trip."""

import math

import numpy as np

from edge_runtime.config.assets import Engine, Load, Renewable, Storage
from edge_runtime.dispatch.inputs import Authority
from edge_runtime.dispatch.model import Expr
from edge_runtime.dispatch.part import Context, Part
from edge_runtime.series.horizon import Array

SUBJECT = "security"


def add_security(context: Context, parts: dict[str, Part], *, committing: bool) -> None:
    """While engines are being chosen these limits are firm, or a small shortfall would be cheaper than a start."""
    security = context.inputs.island.security
    penalty = context.penalties.firm if committing else context.penalties.wish
    if security.holds_reserve:
        _hold_reserve(context, parts, penalty, committing)
    if security.min_grid_forming_kw:
        _keep_grid_forming(context, parts, penalty)
    if security.ride_through_hours:
        _ride_through(context, parts, penalty)


def _hold_reserve(context: Context, parts: dict[str, Part], penalty: float, committing: bool) -> None:
    model, inputs = context.model, context.inputs
    security, spare = inputs.island.security, model.zero
    for name, part in parts.items():
        asset = inputs.island.assets[name]
        if isinstance(asset, Load):
            spare -= inputs.forecast_kw[name] * inputs.in_service(name) * security.reserve_load_fraction
            if committing and part.shed:
                spare -= part.shed  # shedding is no way to meet a firm reserve
        elif isinstance(asset, Renewable):
            spare -= part.power * security.reserve_renewable_fraction
        elif isinstance(asset, Engine) and part.running and inputs.state(name).authority is Authority.SETPOINT:
            spare += part.running * asset.max_kw - part.power
        elif isinstance(asset, Storage):
            spare += _sustained_output(context, asset, part, security.reserve_minutes / 60) - part.power
    model.require(spare + model.slack("reserve", SUBJECT, np.inf, penalty), low=security.reserve_kw)


def _keep_grid_forming(context: Context, parts: dict[str, Part], penalty: float) -> None:
    model, inputs = context.model, context.inputs
    forming = model.zero
    for name, part in parts.items():
        asset = inputs.island.assets[name]
        if isinstance(asset, Engine) and asset.grid_forming and part.running:
            forming += part.running * asset.max_kw
        elif isinstance(asset, Storage) and asset.grid_forming:
            forming += inputs.in_service(name) * asset.max_kw
    floor_kw = inputs.island.security.min_grid_forming_kw
    model.require(forming + model.slack("grid_forming", SUBJECT, floor_kw, penalty), low=floor_kw)


def _ride_through(context: Context, parts: dict[str, Part], penalty: float) -> None:
    """Only running engines and stores count: an engine at rest may fail to start, and the weather may turn."""
    model, inputs = context.model, context.inputs
    hours = inputs.island.security.ride_through_hours
    critical_kw, at_once, sustained = np.zeros(model.steps), model.zero, model.zero
    for name, part in parts.items():
        asset = inputs.island.assets[name]
        if isinstance(asset, Load):
            critical_kw += inputs.forecast_kw[name] * inputs.in_service(name) * asset.critical_fraction
        elif isinstance(asset, Engine) and part.running:
            at_once, sustained = at_once + part.running * asset.max_kw, sustained + part.running * asset.max_kw
        elif isinstance(asset, Storage):
            at_once += part.stores["battery"].usable * asset.max_kw
            sustained += _sustained_output(context, asset, part, hours)
    peak_kw, mean_kw = _looking_ahead(critical_kw, hours / model.step_hours)
    short = model.slack("ride_through", SUBJECT, peak_kw, penalty * max(hours, 1))
    model.require(at_once + short, low=peak_kw)
    model.require(sustained + short, low=mean_kw)


def _looking_ahead(power_kw: Array, steps: float) -> tuple[Array, Array]:
    """The peak and the mean of the next so many steps. Past the horizon the last value holds."""
    weights = np.minimum(steps - np.arange(math.ceil(steps - 1e-9)), 1)
    ahead = np.lib.stride_tricks.sliding_window_view(np.pad(power_kw, (0, len(weights) - 1), "edge"), len(weights))
    return ahead.max(axis=1), ahead @ weights / steps


def _sustained_output(context: Context, storage: Storage, part: Part, hours: float) -> Expr:
    """What the stores could feed for so long, from any moment of each step."""
    model, total = context.model, context.model.zero
    for held in part.stores.values():
        store = held.store
        floor_kwh = min(store.min_soc * store.capacity_kwh, held.initial_kwh)
        output = model.variable(0, store.rated_kw * held.usable)
        for stored in (held.stored.earlier(before=held.initial_kwh), held.stored):
            model.require(stored - output * (hours / store.discharge_efficiency), low=floor_kwh)
        total += output
    if storage.rated_kva:
        model.require(total, high=storage.max_kw)
    return total
