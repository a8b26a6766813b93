"""Reserves that an island holds: spinning, against the loss of a unit, grid-forming, and to ride through a trip."""

import math
from typing import assert_never

import numpy as np

from edge_runtime.config.assets import DumpLoad, Engine, FlexibleLoad, Load, Renewable, Storage
from edge_runtime.config.assets.base import Source
from edge_runtime.dispatch.model import Expr
from edge_runtime.dispatch.part import Context, Part
from edge_runtime.series.horizon import Array

SUBJECT = "security"


def add_security(context: Context, parts: dict[str, Part], imported: Expr, *, committing: bool) -> None:
    """While engines are being chosen these limits are firm, or a small shortfall would be cheaper than a start."""
    inputs, security = context.inputs, context.inputs.island.security
    penalty = context.penalties.firm if committing else context.penalties.wish
    spinning = security.holds_reserve or inputs.lent_reserve_kw > 0
    if spinning or security.cover_largest_unit:
        headroom = {name: _headroom(context, name, part) for name, part in parts.items()}
        spare = sum(headroom.values(), _borrowed(context, imported))
        if committing:  # shedding is no way to meet a firm reserve
            spare -= sum((part.shed for part in parts.values() if part.shed), context.model.zero)
        if spinning:
            _hold_reserve(context, parts, spare, penalty)
        if security.cover_largest_unit:
            _cover_each_unit(context, parts, headroom, spare, penalty)
    if security.min_grid_forming_kw:
        _keep_grid_forming(context, parts, penalty)
    if security.ride_through_hours:
        _ride_through(context, parts, penalty)


def _headroom(context: Context, name: str, part: Part) -> Expr:
    """What an asset could give beyond its planned output, at once and for `reserve_minutes`."""
    inputs, nothing = context.inputs, context.model.zero
    match asset := inputs.island.assets[name]:
        case Engine():
            counts = inputs.state(name).follows_load
            # No reserve is to be found by running a set below its minimum.
            return part.running * asset.max_kw - part.power - part.underload if part.running and counts else nothing
        case Storage():
            most = _sustained_output(context, asset, part, inputs.island.security.reserve_minutes / 60)
            if not (asset.ANSWERS_AT_ONCE or asset.grid_forming):  # it can only stop drawing
                context.model.require(most - part.stores["battery"].discharge, high=0)
            return most - part.power
        case DumpLoad():
            return -part.power
        case Load() | FlexibleLoad() | Renewable():
            return nothing
        case _:
            assert_never(asset)


def _borrowed(context: Context, imported: Expr) -> Expr:
    """The neighbours' reserve that counts here: as stated, and as far as each cable has room for it."""
    model, inputs, total = context.model, context.inputs, context.model.zero
    for name, stated_kw in inputs.island.security.reserve_from_kw.items():
        cable = inputs.connections.get(name)
        if not (cable and cable.lends_reserve and stated_kw):
            continue
        if cable.beyond_kw is None or math.isinf(cable.rating_kw):
            total += min(stated_kw, cable.rating_kw)
            continue
        # With no floor, or this row would be a hard limit on the import.
        counted = model.variable(-np.inf, min(stated_kw, cable.rating_kw))
        model.require(counted + imported + cable.beyond_kw, high=cable.rating_kw)
        total += counted
    return total


def _hold_reserve(context: Context, parts: dict[str, Part], spare: Expr, penalty: float) -> None:
    model, inputs, security = context.model, context.inputs, context.inputs.island.security
    for name, part in parts.items():
        match asset := inputs.island.assets[name]:
            case Load():
                spare -= inputs.forecast_kw[name] * inputs.in_service(name) * security.reserve_load_fraction
            case Renewable():
                spare -= part.power * security.reserve_renewable_fraction
            case Engine() | Storage() | FlexibleLoad() | DumpLoad():
                pass
            case _:
                assert_never(asset)
    short = model.slack("reserve", SUBJECT, np.inf, penalty)
    model.require(spare + short, low=security.reserve_kw + inputs.lent_reserve_kw)


def _cover_each_unit(
    context: Context, parts: dict[str, Part], headroom: dict[str, Expr], spare: Expr, penalty: float
) -> None:
    """Which unit is the largest depends on the plan, so the loss of each has a row: its headroom goes with it."""
    model, inputs = context.model, context.inputs
    short = model.slack("largest_unit", SUBJECT, np.inf, penalty)
    for name, part in parts.items():
        if isinstance(inputs.island.assets[name], Source):
            model.require(spare - headroom[name] - part.power + short, low=0, where=inputs.in_service(name))


def _keep_grid_forming(context: Context, parts: dict[str, Part], penalty: float) -> None:
    model, inputs = context.model, context.inputs
    forming = model.zero
    for name, part in parts.items():
        match asset := inputs.island.assets[name]:
            case Engine():
                if asset.grid_forming and part.running:
                    forming += part.running * asset.max_kw
            case Storage():
                forming += inputs.in_service(name) * asset.max_kw * asset.grid_forming
            case Load() | FlexibleLoad() | DumpLoad() | Renewable():
                pass
            case _:
                assert_never(asset)
    floor_kw = inputs.island.security.min_grid_forming_kw
    model.require(forming + model.slack("grid_forming", SUBJECT, floor_kw, penalty), low=floor_kw)


def _ride_through(context: Context, parts: dict[str, Part], penalty: float) -> None:
    """Only running engines and stores count: an engine at rest may fail to start, and the weather may turn."""
    model, inputs = context.model, context.inputs
    hours = inputs.island.security.ride_through_hours
    critical_kw, at_once, sustained = np.zeros(model.steps), model.zero, model.zero
    for name, part in parts.items():
        match asset := inputs.island.assets[name]:
            case Load():
                critical_kw += inputs.forecast_kw[name] * inputs.in_service(name) * asset.critical_fraction
            case Engine():
                rating = part.running * asset.max_kw if part.running else model.zero
                at_once, sustained = at_once + rating, sustained + rating
            case Storage():
                at_once += part.stores["battery"].usable * asset.max_kw
                sustained += _sustained_output(context, asset, part, hours)
            case FlexibleLoad() | DumpLoad() | Renewable():
                pass
            case _:
                assert_never(asset)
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
        output = model.variable(0, store.rated_kw * held.usable)
        for stored in (held.stored.earlier(before=held.initial_kwh), held.stored):
            model.require(stored - output * (hours / store.discharge_efficiency), low=held.floor_kwh)
        total += output
    if storage.rated_kva:
        model.require(total, high=storage.max_kw)
    return total
