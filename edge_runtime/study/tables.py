"""The study's results as tables, each of which is both a CSV file and a part of the report."""

import csv
import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from scipy import stats

from edge_runtime.study import paper
from edge_runtime.study.disclosure import DISCLOSED, baseline_bytes
from edge_runtime.study.experiments import STARTS, VARIANTS, Study
from edge_runtime.study.trial import AS_PUBLISHED, METHODS, Trial
from edge_runtime.whole_cluster.baselines.appraisal import breaches
from edge_runtime.whole_cluster.strategies import STRATEGIES

Cell = str | int | float | None
OURS, PAPER = "this study", "the paper"
_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class ResultTable:
    """The first `text_columns` hold words. Headings end in their unit; money is in `currency`."""

    name: str
    headings: tuple[str, ...]
    rows: Sequence[Sequence[Cell]]
    text_columns: int

    def as_csv(self) -> str:
        text = io.StringIO()
        rows = ([float(f"{cell:.9g}") if isinstance(cell, float) else cell for cell in row] for row in self.rows)
        csv.writer(text, lineterminator="\n").writerows([self.headings, *rows])
        return text.getvalue()


def tables_of(study: Study) -> dict[str, ResultTable]:
    makers = (costs, island_costs, disclosure, scenarios, t_tests, scaling, rhos, starts, residuals, schedules)
    return {table.name: table for table in (make(study) for make in makers)}


def percent_over(cost: float | None, reference: float | None) -> float | None:
    return None if cost is None or not reference else 100 * (cost - reference) / abs(reference)


def mean_of(values: Sequence[float | None]) -> float | None:
    """None unless all are known: a mean of those that finished would flatter."""
    known = [value for value in values if value is not None]
    return fmean(known) if known and len(known) == len(values) else None


def paired_t_test(first: Sequence[float], second: Sequence[float]) -> tuple[float, float | None, float | None]:
    """The mean difference, t, and the two-sided p. Differences that do not vary have neither."""
    with warnings.catch_warnings(action="ignore"):
        t, p = stats.ttest_rel(first, second)
    difference = fmean(first) - fmean(second)
    return (difference, float(t), float(p)) if np.isfinite(t) else (difference, None, None)


def costs(study: Study) -> ResultTable:
    currency, central, rows = study.agents_inputs[0].cluster.currency, study.day["central"].cost, []
    for name in (*STRATEGIES[:2], *VARIANTS, *STRATEGIES[2:]):
        trial = study.day[name]
        said = (
            " ".join([*trial.plan.notes, *(f"{b}." for b in breaches(trial.plan)[:3])]) if trial.plan else trial.failure
        )
        limits = "" if not trial.plan else "broken" if trial.breaks_limits else "kept"
        rows.append([OURS, name, limits, said, currency, trial.cost, percent_over(trial.cost, central)])
    for name, figures in paper.COSTS.items():
        over = percent_over(figures[-1], paper.COSTS["centralised"][-1])
        rows.append([PAPER, name, "not reported", "", "CNY", figures[-1], over])
    headings = ("source", "strategy", "network_limits", "remarks", "currency", "total_cost", "over_central_percent")
    return ResultTable("costs", headings, rows, 5)


def island_costs(study: Study) -> ResultTable:
    """An island's cost is that of its plant, plus what it pays."""
    rows: list[Sequence[Cell]] = []
    for name in STRATEGIES:
        if (plan := study.day[name].plan) and plan.settlement:
            for island, account in plan.settlement.accounts.items():
                rows.append([OURS, name, island, plan.currency, plan.nodes[island].cost + account.payment])
            rows.append([OURS, name, "(network)", plan.currency, -plan.settlement.network_surplus])
    for name, figures in paper.COSTS.items():
        rows += [[PAPER, name, f"island {number}", "CNY", cost] for number, cost in enumerate(figures[:-1], 1)]
    return ResultTable("island_costs", ("source", "strategy", "island", "currency", "cost"), rows, 4)


def kilobytes(study: Study, strategy: str) -> float | None:
    trial = study.day[strategy]
    if not trial.plan:
        return None
    return (trial.payload_bytes if strategy in METHODS else baseline_bytes(study.agents_inputs, trial.plan)) / 1000


def disclosure(study: Study) -> ResultTable:
    rows: list[Sequence[Cell]] = [
        [OURS, name, *DISCLOSED[name], kilobytes(study, name), study.day[name].hops or None] for name in STRATEGIES
    ]
    rows += [[PAPER, name, *said, None] for name, said in paper.DISCLOSURE.items()]
    headings = ("source", "strategy", "cost_function", "operating_state", "device_limits", "traffic_kb", "hops")
    return ResultTable("disclosure", headings, rows, 5)


def scenarios(study: Study) -> ResultTable:
    count, rows = max(study.design.scenarios, 4), []
    for name, trials in study.scenarios.items():
        totals, broken = [trial.cost for trial in trials], sum(trial.breaks_limits for trial in trials)
        padded = [*totals, *[None] * (count - len(totals))]
        rows.append([OURS, name, study.agents_inputs[0].cluster.currency, *padded, mean_of(totals), broken])
    for name, figures in paper.SCENARIO_COSTS.items():
        rows.append([PAPER, name, "CNY", *figures, *[None] * (count - 4), fmean(figures), None])
    numbered = (f"scenario_{number + 1}" for number in range(count))
    return ResultTable(
        "scenarios", ("source", "strategy", "currency", *numbered, "mean", "plans_beyond_limits"), rows, 3
    )


def t_tests(study: Study) -> ResultTable:
    def row(source: str, one: str, other: str, result: tuple[float, float | None, float | None]) -> Sequence[Cell]:
        return [source, one, other, "yes" if result[2] is not None and result[2] < _SIGNIFICANCE else "no", *result]

    totals = {name: [t.plan.total_cost for t in trials if t.plan] for name, trials in study.scenarios.items()}
    whole = [name for name, values in totals.items() if len(values) == study.design.scenarios]
    rows = [
        row(OURS, one, other, paired_t_test(totals[one], totals[other]))
        for number, one in enumerate(whole)
        for other in whole[number + 1 :]
        if one in METHODS
    ]
    rows += [row(PAPER, "its method", other, printed) for other, printed in paper.T_TESTS.items()]
    rows += [row("worked out from the paper's Table 5", "its method", o, t) for o, t in paper_t_tests().items()]
    return ResultTable(
        "t_tests", ("source", "strategy", "against", "significant", "mean_difference", "t", "p"), rows, 4
    )


def paper_t_tests() -> dict[str, tuple[float, float | None, float | None]]:
    samples = paper.SCENARIO_COSTS
    return {other: paired_t_test(samples["its method"], samples[other]) for other in paper.T_TESTS}


def mean_iterations(study: Study, method: str, size: int) -> float | None:
    return mean_of([trial.iterations for trial in study.sizes[method, size]])


def scaling(study: Study) -> ResultTable:
    rows: list[Sequence[Cell]] = []
    for method, size in sorted(study.sizes):
        trials = study.sizes[method, size]
        counts = [trial.iterations for trial in trials if trial.iterations]
        rounds = mean_of([trial.plan.rounds if trial.plan else None for trial in trials])
        seconds = mean_of([trial.seconds if trial.plan else None for trial in trials])
        hops = mean_of([trial.hops or None for trial in trials])
        pairs = zip(trials, study.sizes["admm", size], strict=True)
        over = mean_of([percent_over(trial.cost, default.cost) for trial, default in pairs])
        spread = min(counts, default=None), max(counts, default=None)
        each = seconds / rounds if seconds and rounds else None
        iterations = mean_iterations(study, method, size)
        shares = (f"{count} of {len(trials)}" for count in (len(counts), sum(trial.breaks_limits for trial in trials)))
        rows.append([OURS, method, *shares, size, iterations, *spread, hops, seconds, each, over])
    for size, (count, took_s) in paper.SCALING.items():
        rows.append([PAPER, "its method", "", "", size, count, None, None, None, took_s, took_s / count, None])
    counted = ("islands", "iterations", "fewest", "most", "hops", "seconds", "seconds_each", "over_admm_percent")
    return ResultTable("scaling", ("source", "strategy", "converged", "beyond_limits", *counted), rows, 4)


def _ending(trial: Trial) -> str:
    if not trial.plan:
        return trial.failure
    if not trial.converged:
        return f"not converged after {trial.plan.rounds}"
    late = trial.residuals_by_step and trial.plan.rounds > AS_PUBLISHED.max_iterations
    return f"converged after the limit of {AS_PUBLISHED.max_iterations}" if late else "converged"


def rhos(study: Study) -> ResultTable:
    rows: list[Sequence[Cell]] = [[OURS, _ending(t), rho, t.iterations, t.cost] for rho, t in study.rhos.items()]
    for rho, count in paper.ITERATIONS_BY_RHO.items():
        rows.append([PAPER, "converged" if count else "not converged after 500", rho, count, None])
    return ResultTable("rho", ("source", "ending", "rho", "iterations", "total_cost"), rows, 2)


def starts(study: Study) -> ResultTable:
    rows: list[Sequence[Cell]] = [
        [OURS, method, start, _ending(trial), trial.iterations, trial.cost]
        for (method, start), trial in study.starts.items()
    ]
    rows += [[PAPER, "its method", start, "converged", paper.ITERATIONS_BY_START[start], None] for start in STARTS]
    return ResultTable("starts", ("source", "strategy", "start", "ending", "iterations", "total_cost"), rows, 4)


def residuals(study: Study) -> ResultTable:
    runs = {("the day", method): study.day[method] for method in METHODS}
    runs |= {(f"{size} islands", method): trials[0] for (method, size), trials in study.sizes.items()}
    rows: list[Sequence[Cell]] = [
        [*run, number, *values] for run, trial in runs.items() for number, values in enumerate(trial.residuals, 1)
    ]
    return ResultTable("residuals", ("experiment", "strategy", "iteration", "primal", "dual"), rows, 2)


def schedules(study: Study) -> ResultTable:
    """Each asset's row, and one for its node's import, which has no asset's name."""
    rows: list[Sequence[Cell]] = []
    for strategy in STRATEGIES:
        plan = study.day[strategy].plan
        for name, node in plan.nodes.items() if plan else ():
            assert plan
            for step, start in enumerate(plan.starts):
                flows = node.import_kw[step], node.upstream.power_kw[step], node.price[step]
                rows.append([strategy, name, None, start, None, None, None, *flows])
                for asset, part in node.assets.items():
                    known = (values[step] if values else None for values in (part.power_kw, part.forecast_kw, part.soc))
                    rows.append([strategy, name, asset, start, *known, None, None, None])
    figures = ("power_kw", "forecast_kw", "soc", "import_kw", "from_parent_kw", "price_per_kwh")
    return ResultTable("schedules", ("strategy", "node", "asset", "start", *figures), rows, 4)
