"""Each of the paper's claims, held against what this study measured."""

from collections.abc import Iterator
from typing import NamedTuple

from edge_runtime.study import paper
from edge_runtime.study.experiments import STARTS, Study
from edge_runtime.study.tables import ResultTable, kilobytes, mean_iterations, paper_t_tests, percent_over
from edge_runtime.study.trial import AS_PUBLISHED, METHODS, Trial

_NOISE_PERCENT = 0.05
_UNKNOWN_NETWORK = "The count depends on the lines and the per-unit bases, and the paper gives neither."


class Finding(NamedTuple):
    claim: str
    holds: bool | None  # for the published method; None where it could not be tried
    measured: str
    why_not: str


def findings(study: Study) -> ResultTable:
    rows = [
        [claim, {True: "yes", False: "no", None: "not tried"}[holds], measured, why_not if holds is False else ""]
        for claim, holds, measured, why_not in (*_of_cost(study), *_of_convergence(study))
    ]
    return ResultTable("findings", ("the_paper_says", "reproduces", "this_study_measures", "why_not"), rows, 4)


def _by_method(figures: dict[str, str]) -> str:
    return "; ".join(f"{method}: {text}" for method, text in figures.items() if text)


def _against(study: Study, baseline: str) -> tuple[bool | None, str]:
    """A plan that breaks the network's limits wins nothing by being cheap."""
    over = {method: percent_over(study.day[method].cost, study.day[baseline].cost) for method in METHODS}
    words = {
        method: f"{percent:+.3f}%" + ", beyond the network's limits" * study.day[method].breaks_limits
        for method, percent in over.items()
        if percent is not None
    }
    text = _by_method(words) + f" ({baseline} is beyond the network's limits)" * study.day[baseline].breaks_limits
    if over["published"] is None:
        return None, text
    return over["published"] < -_NOISE_PERCENT and not study.day["published"].breaks_limits, text


def _of_cost(study: Study) -> Iterator[Finding]:
    yield Finding(
        "Its method costs 10.3% less than central control.",
        *_against(study, "central"),
        "No valid plan can cost less than the central optimum of the same problem. The paper's baseline must have "
        "been restricted in a way that it does not describe.",
    )
    yield Finding(
        "It costs 2.2% less than the multi-agent strategy.",
        *_against(study, "multi-agent"),
        "The price is set once, before the islands answer it. They all answer alike, and can turn the cluster's import "
        "into an export that the grid pays less for, or overload a cable.",
    )
    sizes = {name: kilobytes(study, name) for name in (*METHODS, "central")}
    published_kb, central_kb = sizes["published"], sizes["central"]
    yield Finding(
        "It sends 83% less than central control: 25 kB against 150 kB.",
        None if published_kb is None or central_kb is None else published_kb < central_kb,
        _by_method({name: f"{size:,.0f} kB" for name, size in sizes.items() if size is not None}),
        "Central control sends each model once. An iterative method sends every step's boundary values in every round.",
    )
    worked_out = [t or 0 for _, t, _ in paper_t_tests().values()]
    printed = [t for _, t, _ in paper.T_TESTS.values()]
    yield Finding(
        f"Its Table 5 gives t = {printed[0]} and {printed[1]}.",
        all(abs(ours / theirs - 1) < 0.05 for ours, theirs in zip(worked_out, printed, strict=True)),
        f"A paired t-test of that table gives {worked_out[0]:.0f} and {worked_out[1]:.0f}.",
        "Table 6 does not follow from Table 5. The differences there are significant either way.",
    )


def _count(trial: Trial) -> str:
    return "" if not trial.plan else str(trial.iterations or f"over {trial.plan.rounds}")


def _of_convergence(study: Study) -> Iterator[Finding]:
    cold = study.starts["published", "zero"]
    yield Finding(
        "It converges in 150 to 200 iterations, and always within 500.",
        (cold.iterations or AS_PUBLISHED.max_iterations) <= 200 if cold.plan else None,
        _by_method({method: _count(study.starts[method, "zero"]) for method in METHODS}),
        f"{_UNKNOWN_NETWORK} Only the small cost of losses pulls a line's current down onto its cone.",
    )
    first, last = study.design.sizes[0], study.design.sizes[-1]
    ends = {method: (mean_iterations(study, method, first), mean_iterations(study, method, last)) for method in METHODS}
    growth = {method: many / few for method, (few, many) in ends.items() if few and many}
    yield Finding(
        "Iterations grow more slowly than the cluster: 1.8 times from 3 islands to 20.",
        growth["published"] < last / first if "published" in growth else None,
        _by_method({method: f"{factor:.1f} times from {first} to {last}" for method, factor in growth.items()}),
        _UNKNOWN_NETWORK,
    )
    counts = {rho: trial.iterations for rho, trial in study.rhos.items() if trial.iterations}
    best = min(counts, key=counts.__getitem__, default=None)
    yield Finding(
        "It is fastest at rho 1, and does not converge at 10.",
        None if best is None else best == 1 and counts.get(10, 501) > AS_PUBLISHED.max_iterations,
        ", ".join(f"{_count(trial)} at {rho:g}" for rho, trial in study.rhos.items() if trial.plan),
        "The best rho moves with the per-unit bases, which the paper does not give.",
    )
    zero, average, historical = (study.starts["published", start].iterations for start in STARTS)
    by_start = {method: [_count(study.starts[method, start]) for start in STARTS] for method in METHODS}
    yield Finding(
        "An average start helps, and a historical one helps more: 175, 168 and 162 iterations.",
        historical <= average <= zero if zero and average and historical else None,
        _by_method({method: ", ".join(texts) for method, texts in by_start.items() if all(texts)}),
        "A start helps only as far as it is near the day's flows, and the paper does not say what its starts were.",
    )
