"""A lower bound on the cost of any way of running the plant: one LP over the whole period, with hindsight.

Every run's step means are a point of this LP, at a cost no higher than the run's own. For that, the LP leaves out
starts, minimum loads and times, reserves, and the network's limits and losses. It costs an engine by the greatest
convex curve under its own, and it widens any limit to the furthest that one of the given runs went.
"""

from collections.abc import Sequence
from typing import assert_never

import numpy as np
from scipy import optimize, sparse

from edge_runtime.config.assets import Asset, DumpLoad, Engine, FlexibleLoad, Load, Renewable, Storage, Vessel
from edge_runtime.config.assets.loads import Consumer
from edge_runtime.config.cluster import Grid
from edge_runtime.config.windows import covered_share
from edge_runtime.coordination.branch_flow import Branch
from edge_runtime.dispatch.inputs import IslandInputs
from edge_runtime.dispatch.kinds.engine import lower_hull
from edge_runtime.dispatch.model import Expr, Model
from edge_runtime.series.horizon import Array
from edge_runtime.study.backtest.accounts import final_worth_per_kwh, replacement_price
from edge_runtime.study.backtest.logbook import Logbook
from edge_runtime.study.backtest.merit import GRID
from edge_runtime.study.backtest.period import Period
from simulators.plant.conditions import Key

_CURVE_POINTS = 9
_MOST_VOLTAGE_PU = 1.5


def lower_bound(period: Period, logbooks: Sequence[Logbook]) -> float | None:
    """None if the solver proves nothing."""
    program = _Program(period, logbooks)
    problem = program.model.compile()
    rows = sparse.csr_matrix(
        (problem.weights, (problem.rows, problem.columns)), (len(problem.row_low), len(problem.low))
    )
    solved = optimize.milp(
        problem.cost,
        bounds=optimize.Bounds(problem.low, problem.high),
        constraints=(rows, problem.row_low, problem.row_high),
    )
    return float(solved.fun * period.horizon.step_hours + program.fixed_cost) if solved.success else None


class _Program:
    def __init__(self, period: Period, logbooks: Sequence[Logbook]) -> None:
        self.model = model = Model(period.horizon.steps, period.horizon.step_hours)
        self.fixed_cost = 0.0
        self._period, self._logbooks = period, logbooks
        self._runs_kw = [logbook.power_kw() for logbook in logbooks]
        lines = [node.line for node in period.truth.cluster.nodes.values() if node.line]
        most_no_load_kw = _MOST_VOLTAGE_PU**2 * sum(
            (line.parent_shunt_kva + line.child_shunt_kva).real for line in lines
        )
        self._size_kw = np.full(model.steps, float(most_no_load_kw))  # more than could ever flow anywhere
        fed = model.zero
        for node, file in period.truth.islands.items():
            inputs = IslandInputs(file.island, period.horizon, file.forecast_kw(period.horizon))
            for name, asset in file.island.assets.items():
                fed += self._asset(inputs, (node, name), asset)
                rated_kw = max(map(abs, asset.power_range_kw))
                self._size_kw += inputs.forecast_kw[name] if isinstance(asset, Load) else rated_kw
        if grid := period.truth.cluster.grid:
            fed += self._grid(grid)
        # Losses may be as low as nothing, or as high as they could be where it pays to burn power.
        resistance = sum(Branch.of(line).resistance for line in lines)
        model.require(fed, 0, 4 * resistance * self._size_kw**2 + most_no_load_kw)

    def _most_kw(self, key: Key, rated_kw: Array | float, sign: int = 1) -> Array:
        most_kw: Array = np.max(
            [self.model.zero.constant + rated_kw, *(sign * kw[key] for kw in self._runs_kw)], axis=0
        )
        return most_kw

    def _asset(self, inputs: IslandInputs, key: Key, asset: Asset) -> Expr:
        model, name = self.model, key[1]
        present = covered_share(asset.out_of_service, inputs.horizon) <= 0.5  # as the simulated plant has it
        match asset:
            case Load():
                demand_kw = inputs.forecast_kw[name] * present
                return self._unserved(key, asset, demand_kw) - demand_kw
            case FlexibleLoad():
                return self._flexible(inputs, key, asset)
            case DumpLoad():
                return -model.variable(0, asset.rated_kw * present, -asset.value_per_kwh)
            case Renewable():
                available_kw = inputs.forecast_kw[name] * present
                drawn_kw = asset.standby_draw_kw(available_kw) * present
                spared = model.variable(0, drawn_kw * (not self._period.truth.cluster.grid))  # as by a blackout
                return model.variable(0, available_kw, asset.unit_cost_per_kwh) + spared - drawn_kw
            case Engine():
                return self._engine(key, asset, asset.max_kw * present.astype(float))
            case Storage():
                if isinstance(asset, Vessel) and asset.berthed is not None:
                    present &= covered_share(asset.berthed, inputs.horizon) >= 0.5
                return self._stores(key, asset, present.astype(float), inputs.inflow_kw(name))
            case _:
                assert_never(asset)

    def _unserved(self, key: Key, load: Consumer, most_kw: Array) -> Expr:
        """Where it has no price, there may be no more of it than in the worst run."""
        unserved = self.model.variable(0, most_kw, load.shed_cost_per_kwh or 0.0)
        if load.shed_cost_per_kwh is None:
            most_kwh = max((logbook.unserved_kwh(key) for logbook in self._logbooks), default=0.0)
            self.model.require_total(unserved * self.model.step_hours, 0, most_kwh + 1e-6)
        return unserved

    def _flexible(self, inputs: IslandInputs, key: Key, load: FlexibleLoad) -> Expr:
        """A window that is still open at the end is owed nothing."""
        model, duties = self.model, inputs.duties(key[1])
        open_share = np.minimum(sum((duty.share for duty in duties), model.zero.constant), 1)
        drawn = model.variable(0, self._most_kw(key, load.rated_kw * open_share, -1))
        missed = self._unserved(key, load, model.zero.constant + np.inf)
        unclosed = any(opens < inputs.horizon.end < closes for opens, closes in load.window.spans(inputs.horizon))
        for duty in duties[: len(duties) - unclosed]:
            model.require_total((drawn + missed) * (model.step_hours * (duty.share > 0)), duty.energy_kwh, np.inf)
        return -drawn

    def _engine(self, key: Key, engine: Engine, rated_kw: Array) -> Expr:
        knots_kw = [kw for kw, _ in engine.consumption_curve if kw < engine.max_kw] if engine.fuel else []
        powers_kw = np.unique([*np.linspace(0, engine.max_kw, _CURVE_POINTS), *knots_kw])
        # A chord lies above a parabola by up to this much.
        sag = engine.cost_per_kw2h * (engine.max_kw / (_CURVE_POINTS - 1)) ** 2 / 4
        self.fixed_cost -= sag * self.model.step_hours * self.model.steps
        costs = np.where(powers_kw > 0, engine.cost_per_hour(powers_kw), 0.0)
        powers_kw, costs = np.transpose(lower_hull(zip(powers_kw.tolist(), costs.tolist(), strict=True)))
        prices = np.diff(costs) / np.diff(powers_kw)
        power = sum(
            (
                self.model.variable(0, kw * (rated_kw > 0), price)
                for kw, price in zip(np.diff(powers_kw), prices, strict=True)
            ),
            self.model.zero,
        )
        overload = self.model.variable(0, self._most_kw(key, rated_kw) - rated_kw, min(engine.cost_per_kwh or 0.0, 0.0))
        return power + overload - self.model.variable(0, self._most_kw(key, 0.0, -1))

    def _stores(self, key: Key, storage: Storage, present: Array, inflow_kw: Array) -> Expr:
        model, power, price = self.model, self.model.zero, replacement_price(self._period)
        for part, store in storage.stores.items():
            (charge_cost, discharge_cost), size_kwh = store.ac_costs_per_kwh, store.capacity_kwh
            charge = model.variable(0, self._most_kw(key, store.max_charge_kw * present, -1), charge_cost)
            discharge = model.variable(0, self._most_kw(key, store.rated_kw * present), discharge_cost)
            runs = [np.array(logbook.soc[key, part]) for logbook in self._logbooks]
            band = [
                model.zero.constant + min(store.min_soc, store.initial_soc),
                model.zero.constant + max(store.max_soc, store.initial_soc),
            ]
            stored = model.variable(size_kwh * np.min(band + runs, axis=0), size_kwh * np.max(band + runs, axis=0))
            gain = charge * store.charge_efficiency - discharge / store.discharge_efficiency + inflow_kw
            leak = 1 - store.kept_after(model.step_hours)
            # What is spilt, and what the leak may differ by as the charge moves within a step.
            doubt_kwh = (
                leak
                * model.step_hours
                * (store.max_charge_kw + store.rated_kw / store.discharge_efficiency + inflow_kw)
            )
            kept = stored.earlier(before=store.initial_soc * size_kwh) * (1 - leak)
            model.require(kept + gain * model.step_hours - stored, -doubt_kwh, doubt_kwh + inflow_kw * model.step_hours)
            worth = final_worth_per_kwh(store, price)
            model.add_cost(stored * (model.last_step * -worth / model.step_hours))
            self.fixed_cost += worth * store.initial_soc * size_kwh
            power += discharge - charge
        return power

    def _grid(self, grid: Grid) -> Expr:
        model, (buy, sell), horizon = self.model, self._period.tariff, self._period.horizon
        most_kw = 2 * self._size_kw + 1
        bought, sold = model.variable(0, most_kw, buy), model.variable(0, most_kw, -sell)
        model.require(bought + sold, high=most_kw, where=sell > buy)  # a step's time is shared between the two ways
        model.require(
            bought - sold, -self._most_kw(GRID, grid.max_export_kw, -1), self._most_kw(GRID, grid.max_import_kw)
        )
        if grid.peak_price_per_kw_month:
            months = np.array([12 * start.year + start.month for start in horizon.starts])
            opens = np.diff(months, prepend=0) != 0
            peak = model.variable(0, np.inf, opens * grid.peak_price_per_kw_month / model.step_hours)
            model.require_equal(peak.change(since=0), 0, where=~opens)
            model.require(bought - sold - peak, high=0)
        return bought - sold
