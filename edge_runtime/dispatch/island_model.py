"""An island's whole problem: its assets, what it holds back, and the import that balances them."""

from dataclasses import dataclass
from functools import cached_property
from typing import assert_never

import numpy as np

from edge_runtime.config.assets import Asset, DumpLoad, Engine, FlexibleLoad, Load, Renewable, Storage
from edge_runtime.dispatch.costing import cost_asset
from edge_runtime.dispatch.hedges import add_hedges
from edge_runtime.dispatch.inputs import IslandInputs, Mask
from edge_runtime.dispatch.kinds.dump_load import add_dump_load
from edge_runtime.dispatch.kinds.engine import add_engine, needs_commitment, share_load
from edge_runtime.dispatch.kinds.flexible_load import add_flexible_load
from edge_runtime.dispatch.kinds.load import add_load
from edge_runtime.dispatch.kinds.renewable import add_renewable
from edge_runtime.dispatch.kinds.storage import add_storage
from edge_runtime.dispatch.model import Expr, Model, Slack
from edge_runtime.dispatch.part import Context, Part, StorePart
from edge_runtime.dispatch.penalties import Penalties
from edge_runtime.dispatch.problem import Index, Problem
from edge_runtime.dispatch.reserve import add_security
from edge_runtime.dispatch.schedule import Concession, Schedule
from edge_runtime.series.horizon import Array


@dataclass(frozen=True)
class IslandModel:
    """The problem's first columns are the active import of each step, then the reactive."""

    inputs: IslandInputs
    problem: Problem
    parts: dict[str, Part]
    slacks: list[Slack]
    tie_breaks: Expr

    def cost_per_hour(self, solution: Array) -> float:
        """Summed over the steps, with the penalties of limits that gave way."""
        return self.problem.objective(solution) - float(self.tie_breaks.value(solution).sum())

    @property
    def stores(self) -> list[StorePart]:
        return [store for part in self.parts.values() for store in part.stores.values()]

    @cached_property
    def directions(self) -> Index:
        """The charging columns of all stores, over the discharging columns of the same steps."""
        pairs = [[part.charge.columns, part.discharge.columns] for part in self.stores]
        return np.concatenate(pairs, axis=1) if pairs else np.empty((2, 0), np.intp)

    @cached_property
    def forming_switches(self) -> Index:
        """The on/off columns of each set that can form the grid, by step."""
        assets = self.inputs.island.assets
        sets = [part.running for name, part in self.parts.items() if part.running and can_form_grid(assets[name])]
        return np.array([running.columns for running in sets], np.intp).reshape(-1, self.inputs.horizon.steps)

    @cached_property
    def ready_formers(self) -> Mask:
        """The steps in which a store, or a set with no on/off choice, is there to form the grid."""
        ready = np.zeros(self.inputs.horizon.steps, bool)
        for name, part in self.parts.items():
            if not part.running and can_form_grid(self.inputs.island.assets[name]):
                ready |= self.inputs.in_service(name) if part.stores else self.problem.high[part.power.columns] > 0
        return ready

    def slack_columns(self, *limits: str) -> Index:
        """Of those limits: a row for each subject, and a column for each step."""
        columns = [slack.amount.columns for slack in self.slacks if slack.limit in limits]
        return np.array(columns, np.intp).reshape(-1, self.inputs.horizon.steps)

    def both_ways(self, solution: Array, noise_kw: float) -> Mask:
        """Mark the lesser direction wherever a store charges and discharges at once, which only burns energy."""
        charge, discharge = self.directions
        smaller = np.where(solution[charge] < solution[discharge], charge, discharge)
        lesser = np.zeros(len(solution), bool)
        lesser[smaller] = solution[smaller] > noise_kw
        return lesser


def build_model(
    inputs: IslandInputs, base_price: float, reference: Array | None = None, *, committing: bool = False
) -> IslandModel:
    """Models of the same inputs have the same columns, so one's solution can be read by another."""
    model = Model(inputs.horizon.steps, inputs.horizon.step_hours)
    context = Context(model, inputs, base_price, Penalties.of(inputs.island, base_price, inputs.tie_price), reference)
    active, reactive = model.variable(-np.inf, np.inf), model.variable(-np.inf, np.inf)
    parts = {name: _add_asset(context, name, asset) for name, asset in inputs.island.assets.items()}
    add_hedges(context, parts)
    share_load(context, parts, committing=committing)
    add_security(context, parts, active, committing=committing)
    model.require_equal(sum((part.power for part in parts.values()), active), 0)
    model.require_equal(sum((part.reactive for part in parts.values()), reactive), 0)
    return IslandModel(inputs, model.compile(), parts, model.slacks, model.tie_breaks)


def has_choices(inputs: IslandInputs) -> bool:
    """Whether its problem has on/off columns."""
    return any(
        needs_commitment(inputs, name, asset)
        if isinstance(asset, Engine)
        else isinstance(asset, Storage) and any(store.has_min_power for store in asset.stores.values())
        for name, asset in inputs.island.assets.items()
    )


def can_form_grid(asset: Asset) -> bool:
    """A battery can, though it is not marked so."""
    if isinstance(asset, Storage):
        return asset.grid_forming or asset.ANSWERS_AT_ONCE
    return isinstance(asset, Engine) and asset.grid_forming


def shifts_energy(inputs: IslandInputs) -> bool:
    return any(isinstance(asset, Storage | FlexibleLoad) for asset in inputs.island.assets.values())


def _add_asset(context: Context, name: str, asset: Asset) -> Part:
    match asset:
        case Load():
            return add_load(context, name, asset)
        case FlexibleLoad():
            return add_flexible_load(context, name, asset)
        case DumpLoad():
            return add_dump_load(context, name, asset)
        case Renewable():
            return add_renewable(context, name, asset)
        case Engine():
            return add_engine(context, name, asset)
        case Storage():
            return add_storage(context, name, asset)
        case _:
            assert_never(asset)


def read_schedule(model: IslandModel, solution: Array, *, idling: bool = False) -> Schedule:
    """With `idling`, sets that can form the grid and cost nothing to keep on are running wherever they may."""

    def running(name: str, part: Part) -> Array | None:
        asset = model.inputs.island.assets[name]
        if idling and not part.running and isinstance(asset, Engine) and asset.grid_forming:
            return (model.problem.high[part.power.columns] > 0).astype(float)
        return part.running.value(solution) if part.running else None

    assets = {
        name: cost_asset(
            model.inputs,
            name,
            part.power.value(solution),
            part.reactive.value(solution),
            running(name, part),
            {store: (held.discharge - held.charge).value(solution) for store, held in part.stores.items()},
        )
        for name, part in model.parts.items()
    }
    gave_way = [
        concession
        for slack in model.slacks
        for concession in Concession.of(
            slack.limit, slack.subject, slack.amount.value(solution), slack.unit, slack.noise
        )
    ]
    return Schedule(assets, gave_way)
