"""The study's charts: the counterparts of the paper's Figures 4 to 14."""

from collections.abc import Iterator

import numpy as np

from edge_runtime.report.assets import colours, power_stack
from edge_runtime.report.charts import Trace, bar_chart, extent, time_chart, xy_chart
from edge_runtime.report.html import Html
from edge_runtime.study import paper
from edge_runtime.study.experiments import STARTS, Study
from edge_runtime.study.tables import mean_iterations
from edge_runtime.study.trial import AS_PUBLISHED, METHODS
from edge_runtime.whole_cluster.cluster_plan import Plan
from edge_runtime.whole_cluster.strategies import STRATEGIES

MOST_ISLANDS = 8  # that get charts of their own
_COLOURS = {"admm": "blue", "published": "orange"}
_PAPER = "the paper's"
_FLOOR = 1e-6  # residuals below it would only squeeze the rest of the chart


class Figures:
    """Draws the study's charts from its results."""

    def __init__(self, study: Study) -> None:
        self._study, self._horizon = study, study.agents_inputs[0].horizon
        self._plans = {method: plan for method in METHODS if (plan := study.day[method].plan)}
        self._islands = {
            agent_inputs.node: agent_inputs.inputs
            for agent_inputs in study.agents_inputs
            if agent_inputs.inputs and agent_inputs.has_assets
        }
        self.shown = list(self._islands)[:MOST_ISLANDS]

    def forecasts(self) -> Iterator[Html]:
        for name in self.shown:
            inputs = self._islands[name]
            hues = colours({asset: inputs.island.assets[asset].kind for asset in inputs.forecast_kw})
            series = [Trace(asset, inputs.forecast_kw[asset].tolist(), "step", hue) for asset, hue in hues.items()]
            yield time_chart(name, "kW", self._horizon.starts, self._horizon.step_minutes, series)

    def schedule(self, name: str) -> Iterator[Html]:
        def stack(plan: Plan) -> list[Trace]:
            assets = plan.nodes[name].assets
            kinds, power_kw = {n: a.kind for n, a in assets.items()}, {n: a.power_kw for n, a in assets.items()}
            return power_stack(kinds, power_kw, plan.nodes[name].import_kw)

        return self._side_by_side(name, "kW", {method: stack(plan) for method, plan in self._plans.items()})

    def exchanges(self) -> Iterator[Html]:
        def flows(plan: Plan) -> list[Trace]:
            grid = Trace(
                "from the grid", plan.nodes[self._study.agents_inputs[0].node].upstream.power_kw, "step", "ink"
            )
            return [*(Trace(name, plan.nodes[name].import_kw, "bar") for name in self.shown), grid]

        return self._side_by_side("Imports", "kW", {method: flows(plan) for method, plan in self._plans.items()})

    def prices(self) -> Iterator[Html]:
        charts = {
            method: [Trace(name, plan.nodes[name].price, "step") for name in self.shown]
            for method, plan in self._plans.items()
        }
        return self._side_by_side("Nodal prices", f"{self._study.agents_inputs[0].cluster.currency}/kWh", charts)

    def costs(self) -> Html:
        trials = {name: self._study.day[name] for name in STRATEGIES if self._study.day[name].plan}
        labels = [name + " (beyond limits)" * trial.breaks_limits for name, trial in trials.items()]
        series = [Trace("", [trial.cost for trial in trials.values()])]
        return bar_chart("The day's cost", self._study.agents_inputs[0].cluster.currency, labels, series)

    def residuals(self) -> Iterator[Html]:
        by_step, starts = np.array(self._study.day["published"].residuals_by_step), self._horizon.starts
        steps = range(0, len(starts), 180 // self._horizon.step_minutes)
        for row, kind in enumerate(("Primal", "Dual") if len(by_step) else ()):
            series = [Trace(f"{starts[step]:%H:%M}", by_step[:, row, step].tolist()) for step in steps]
            yield _residual_chart(f"{kind} residual, published", "per unit", series, AS_PUBLISHED.tolerance)
        if residuals := self._study.day["admm"].residuals:
            series = [Trace(kind, [pair[row] for pair in residuals]) for row, kind in enumerate(("primal", "dual"))]
            yield _residual_chart("Residuals, admm", "relative, over all steps", series, None)

    def scaling(self) -> Iterator[Html]:
        study, sizes = self._study, self._study.design.sizes
        for method, tolerance in zip(METHODS, (None, AS_PUBLISHED.tolerance), strict=True):
            runs = {size: study.sizes[method, size][0].residuals for size in sizes}
            if series := [Trace(f"{size} islands", list(map(max, run))) for size, run in runs.items() if run]:
                yield _residual_chart(f"The larger residual, {method}", "first network of each size", series, tolerance)
        counts = {method: [mean_iterations(study, method, size) for size in sizes] for method in METHODS}
        lines = [Trace(method, values, colour=_COLOURS[method]) for method, values in counts.items() if any(values)]
        printed = [count for count, _ in paper.SCALING.values()]
        linear = [printed[0] * size / min(paper.SCALING) for size in paper.SCALING]
        lines.append(Trace(_PAPER, printed, colour="grey", xs=list(paper.SCALING)))
        lines.append(Trace(f"{_PAPER}, were it linear", linear, colour="grey", dashed=True, xs=list(paper.SCALING)))
        yield xy_chart("Iterations by size", "mean", "islands", sizes, lines, include=(0,))

    def rhos(self) -> Html:
        study, rhos = self._study, list(self._study.rhos)
        counts = [trial.iterations for trial in study.rhos.values()]
        series = [
            Trace("published", counts, "dots", _COLOURS["published"]),
            Trace("admm, which has no rho", [study.day["admm"].iterations] * len(rhos), colour=_COLOURS["admm"]),
            Trace(_PAPER, list(paper.ITERATIONS_BY_RHO.values()), "dots", "grey", xs=list(paper.ITERATIONS_BY_RHO)),
            Trace(f"{_PAPER} limit", [AS_PUBLISHED.max_iterations] * len(rhos), colour="grey", dashed=True),
        ]
        return xy_chart("Iterations by rho", "", "rho", rhos, series, log_x=True, include=(0,))

    def starts(self) -> Html:
        series = [
            Trace(method, [self._study.starts[method, start].iterations for start in STARTS], colour=_COLOURS[method])
            for method in self._plans
        ]
        series.append(Trace(_PAPER, [paper.ITERATIONS_BY_START[start] for start in STARTS], colour="grey"))
        return bar_chart("Iterations by start", "", STARTS, series)

    def _side_by_side(self, title: str, unit: str, charts: dict[str, list[Trace]]) -> Iterator[Html]:
        horizon, reach = self._horizon, [0.0, *(edge for series in charts.values() for edge in extent(series))]
        for method, series in charts.items():
            yield time_chart(f"{title}, {method}", unit, horizon.starts, horizon.step_minutes, series, include=reach)


def _residual_chart(title: str, unit: str, series: list[Trace], tolerance: float | None) -> Html:
    count = max(len(one.values) for one in series)
    lines = [
        Trace(one.name, [v if v and v > _FLOOR else None for v in one.values], xs=range(1, len(one.values) + 1))
        for one in series
    ]
    if tolerance:
        lines.append(Trace("tolerance", [tolerance] * 2, colour="ink", dashed=True, xs=(1, count)))
    return xy_chart(title, unit, "iteration", (), lines, log=True)
