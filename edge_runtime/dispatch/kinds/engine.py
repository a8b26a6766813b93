"""A gas turbine or a diesel: output and fuel, ramps, starts and stops, and load sharing."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise, permutations

import numpy as np
from msgspec.structs import replace

from edge_runtime.config.assets import Engine
from edge_runtime.dispatch.inputs import AssetState, Authority, IslandInputs, Mask
from edge_runtime.dispatch.kinds.inverter import add_reactive
from edge_runtime.dispatch.model import Expr, Model
from edge_runtime.dispatch.part import Context, Part
from edge_runtime.dispatch.schedule import AssetPlan, rounded
from edge_runtime.series.horizon import Array

_FEW_SETS = 3  # with more, the rows that fix each share made choosing line-ups up to ten times slower, and no better
_USUAL_KVAR_PER_KW = 0.75  # a power factor of 0.8
_UNSTATED = 0.03  # in base prices: more than a kvar saves in losses, and too little to start a set for


@dataclass(frozen=True)
class _Fixed:
    """What is settled before the optimiser starts. An outage or a hold overrules minimum times and ramps."""

    on: Mask
    off: Mask
    overruled: Mask
    low_kw: Array  # while running
    high_kw: Array


def add_engine(context: Context, name: str, engine: Engine) -> Part:
    model, state = context.model, context.inputs.state(name)
    orders, hull = _orders(context.inputs, name, engine), _fuel_cost_hull(engine)
    power = model.variable(0, orders.high_kw * ~orders.off, engine.cost_per_kwh or 0, engine.cost_per_kw2h)
    reactive = add_reactive(context, name, engine, power)
    committed = needs_commitment(context.inputs, name, engine)
    if committed:
        running = model.switch(orders.on, ~orders.off, engine.max_kw)
        started = _add_starts(model, engine, state, orders, running)
        model.add_cost(running * engine.running_cost_per_hour)
        model.break_ties(running * (context.penalties.nudge * engine.max_kw))  # an engine is not left on for nothing
        model.require(power - running * orders.high_kw, high=0)
    else:
        running, started = model.zero + ~orders.off, model.zero
    off_grid, underload = context.inputs.tie_price is None, model.zero
    if off_grid and engine.min_kw and state.follows_load and not engine.must_run:  # that surplus is the tie's to name
        most_kw = engine.min_kw * ~orders.off * (orders.low_kw < orders.high_kw)
        underload = model.slack("min_load", name, most_kw, context.penalties.recovery)
    model.require(power + underload - running * orders.low_kw, low=0)
    if engine.max_reactive_kvar:
        model.require(reactive - running * engine.max_reactive_kvar, high=0)
        model.require(reactive + running * engine.max_reactive_kvar, low=0)
    elif off_grid and engine.grid_forming and context.inputs.balances_reactive:
        reactive += _assume_reactive(context, name, engine, running * ~orders.off)
    _add_fuel_cost(model, hull, power, running)
    if engine.ramp_kw_per_hour < math.inf and state.authority is Authority.SETPOINT and not state.shares_load:
        _add_ramps(model, engine, state, orders, power + underload, (running, started) if committed else None)
    return Part(power, reactive, running=running if committed else None, underload=underload)


def _assume_reactive(context: Context, name: str, engine: Engine, running: Expr) -> Expr:
    """A set that states no reactive power has that of a usual alternator. It is used after all that is stated."""
    model, most_kvar = context.model, _USUAL_KVAR_PER_KW * engine.max_kw
    if engine.rated_kva:
        most_kvar = math.sqrt(engine.rated_kva**2 - engine.max_kw**2)
    given = model.slack("unstated_reactive", name, most_kvar, 0.0, "kvar")
    model.break_ties(given * (_UNSTATED * context.base_price))
    reactive = model.variable(-most_kvar, most_kvar)
    for side in (1, -1):
        model.require(given - reactive * side, low=0)
    model.require(running * most_kvar - given, low=0)
    return reactive


def share_load(context: Context, parts: dict[str, Part], *, committing: bool) -> None:
    """The running sets that share load all carry one fraction of their ratings.

    Each output is that fraction times an on/off choice, stated by the product's convex hull. The fraction's range is
    no wider than the sets allow, which keeps a set that is partly on close to its share.
    """
    model, inputs = context.model, context.inputs
    sets = {n: a for n, a in inputs.island.assets.items() if isinstance(a, Engine) and inputs.state(n).shares_load}
    if len(sets) < 2:
        return
    least = min(engine.min_kw / engine.rated_kw for engine in sets.values())
    if not committing and inputs.tie_price is None and all(inputs.state(name).follows_load for name in sets):
        least = 0.0  # they may have to run below their minimum
    most = max(engine.max_kw / engine.rated_kw for engine in sets.values())
    size_kw = max(engine.rated_kw for engine in sets.values())  # so that the column is in kW, as all are
    fraction = model.variable(least * size_kw, most * size_kw) / size_kw
    if committing and len(sets) > _FEW_SETS:
        _keep_common_range(model, [(engine, parts[name]) for name, engine in sets.items()])
        return
    for name, engine in sets.items():
        running = parts[name].running
        assert running
        forgone = fraction - parts[name].power / engine.rated_kw
        model.require((forgone - (1 - running) * least) * size_kw, low=0)
        model.require((forgone - (1 - running) * most) * size_kw, high=0)


def _keep_common_range(model: Model, sets: list[tuple[Engine, Part]]) -> None:
    """Each running set keeps within the others' ranges, so a line-up can give just the totals that it can share."""
    for (engine, part), (other, beside) in permutations(sets, 2):
        assert part.running and beside.running
        both = part.running + beside.running - 1
        low_kw, high_kw = (kw / other.rated_kw * engine.rated_kw for kw in (other.min_kw, other.max_kw))
        if low_kw > engine.min_kw + 1e-6:
            model.require(part.power - both * low_kw, low=0)
        if high_kw < engine.max_kw - 1e-6:
            model.require(part.power + both * (engine.max_kw - high_kw), high=engine.max_kw)


def needs_commitment(inputs: IslandInputs, name: str, engine: Engine) -> bool:
    """Where running is free and bound by no rule, an engine runs when it gives power."""
    idles_at_a_cost = engine.cost_per_hour(np.zeros(1))[0] > 1e-9
    rules = engine.min_kw or engine.start_cost or engine.min_up_hours or engine.min_down_hours or engine.must_run
    state = inputs.state(name)
    steered = state.authority is Authority.SETPOINT and not state.shares_load
    return bool(rules or idles_at_a_cost or not steered or inputs.island.security.applies)


def _steps(hours: float, step_hours: float) -> int:
    return max(math.ceil(hours / step_hours - 1e-9), 0)


def _orders(inputs: IslandInputs, name: str, engine: Engine) -> _Fixed:
    state, step_hours, step = inputs.state(name), inputs.horizon.step_hours, np.arange(inputs.horizon.steps)
    low_kw, high_kw, held_kw = engine.min_kw, engine.max_kw, inputs.held_kw(name)
    if state.authority is Authority.START_STOP and not state.shares_load:
        low_kw = high_kw = engine.base_load_kw or engine.max_kw
    elif state.authority is Authority.WATCH:
        held_kw = np.full(len(step), max(state.power_kw or 0, 1e-6) if state.running else 0.0)
    off = ~inputs.in_service(name) | (held_kw <= 0)
    on = (held_kw > 0) & ~off
    overruled = on | off
    if state.running is not None and state.hours_in_state is not None:
        owed_hours = (engine.min_up_hours if state.running else engine.min_down_hours) - state.hours_in_state
        owed = step < _steps(owed_hours, step_hours)
        if state.running:
            on = on | (owed & (np.cumsum(off) == 0))
        else:
            off = off | (owed & (np.cumsum(on) == 0))
    if engine.must_run:
        stopped = off & np.append(bool(state.running), ~off[:-1])
        resting = np.convolve(stopped, np.ones(max(_steps(engine.min_down_hours, step_hours), 1)))[: len(step)] > 0
        on = on | ~(off | resting)
    # A set that shares load can be held on, but not at an output.
    held_kw = np.clip(np.where((held_kw > 0) & (not state.shares_load), held_kw, np.nan), low_kw, high_kw)
    return _Fixed(on, off, overruled, np.fmax(held_kw, low_kw), np.fmin(held_kw, high_kw))


def _add_starts(model: Model, engine: Engine, state: AssetState, orders: _Fixed, running: Expr) -> Expr:
    started = model.switch(0, 1, engine.max_kw)
    stopped = started - running.change(since=bool(state.running))
    model.require(stopped, low=0)
    model.add_cost(started * (engine.start_cost / model.step_hours))
    recent_starts = _recent(started, _steps(engine.min_up_hours, model.step_hours), unless=orders.off)
    recent_stops = _recent(stopped, _steps(engine.min_down_hours, model.step_hours), unless=orders.on)
    model.require(running - recent_starts, low=0)
    model.require(running + recent_stops, high=1)
    return started


def _recent(events: Expr, steps: int, unless: Mask) -> Expr:
    """The events of the last so many steps, this one included, less those that `unless` has since cut short."""
    total, cuts = events, np.cumsum(unless)
    for ago in range(1, min(steps, len(unless))):
        total += events.earlier(ago) * (cuts == np.append(np.zeros(ago), cuts[:-ago]))
    return total


def _add_ramps(
    model: Model, engine: Engine, state: AssetState, orders: _Fixed, power: Expr, switches: tuple[Expr, Expr] | None
) -> None:
    ramp_kw = engine.ramp_kw_per_hour * model.step_hours
    applies = ~orders.overruled
    applies[0] &= state.power_kw is not None
    present_kw = min(max(state.power_kw or 0, engine.min_kw), engine.max_kw) if state.running else 0.0
    rise = power.change(since=present_kw)
    if switches is None:
        model.require(rise, -ramp_kw, ramp_kw, where=applies)
        return
    # A start reaches the minimum load, and a stop leaves it, within one step however slow the ramp.
    running, started = switches
    was_running, leap_kw = running.earlier(before=bool(state.running)), max(engine.min_kw - ramp_kw, 0)
    stopped = started - running + was_running
    model.require(rise - running * ramp_kw - started * leap_kw, high=0, where=applies)
    model.require(rise + was_running * ramp_kw + stopped * leap_kw, low=0, where=applies)


def _fuel_cost_hull(engine: Engine) -> list[tuple[float, float]]:
    """(kW, money an hour) along the greatest convex curve under the datasheet's, over the running range."""
    if not engine.fuel:
        return []
    inner_kw = (kw for kw, _ in engine.consumption_curve if engine.min_kw < kw < engine.max_kw)
    powers_kw = np.array(sorted({engine.min_kw, engine.max_kw, *inner_kw}))
    return lower_hull(zip(powers_kw, engine.fuel_per_hour(powers_kw) * engine.fuel.price_per_unit, strict=True))


def lower_hull(points: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """Of points that come in rising order."""
    hull: list[tuple[float, float]] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull


def _slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def _add_fuel_cost(model: Model, hull: list[tuple[float, float]], power: Expr, running: Expr) -> None:
    if not hull:
        return
    slopes = [_slope(left, right) for left, right in pairwise(hull)] or [0.0]
    model.add_cost(running * hull[0][1] + (power - running * hull[0][0]) * slopes[0])
    for (knee_kw, _), (gentler, steeper) in zip(hull[1:], pairwise(slopes), strict=False):
        beyond = model.variable(0, hull[-1][0] - knee_kw, cost=steeper - gentler)
        model.require(beyond - power + running * knee_kw, low=0)


def cost_engine(plan: AssetPlan, engine: Engine, power_kw: Array, on: Array, was_on: bool, hours: float) -> AssetPlan:
    starts = np.diff(on, prepend=was_on) > 0
    cost = engine.cost_per_hour(power_kw) * on * hours + starts * engine.start_cost
    plan = replace(plan, cost=rounded(cost), running=(on > 0).tolist())
    if not engine.fuel:
        return plan
    fuel = engine.fuel_per_hour(power_kw) * on * hours
    return replace(plan, fuel=rounded(fuel), fuel_unit=engine.fuel_unit, co2_kg=rounded(fuel * engine.co2_kg_per_unit))
