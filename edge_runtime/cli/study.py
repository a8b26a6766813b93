"""Run the experiments of the paper that Skerry starts from, for its method and for Skerry's own.

Writes DIR/report.html, which needs no other file, and a CSV file for each table. The paper's figures stand beside
the measured ones. The same seed gives the same results, but for the times.

  skerry study --out study                                the example cluster
  skerry study my-cluster --date 2025-06-17 --out study   your own
  skerry study --quick --out study                        fewer scenarios, sizes and values of rho
"""

import argparse
import sys
from importlib.util import find_spec
from pathlib import Path

from edge_runtime.cli.options import day, horizon_of
from edge_runtime.config.folder import load_folder
from edge_runtime.study.experiments import LEFT_OUT, QUICK, Design, run_study
from edge_runtime.study.findings import findings
from edge_runtime.study.report import render
from edge_runtime.study.tables import tables_of
from edge_runtime.study.trial import Trial
from edge_runtime.whole_cluster.in_process import briefs_for
from skerry.bundled import bundled
from skerry.errors import InputError, SkerryError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cluster", nargs="?", type=Path, help="a cluster folder (default: the example)")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write the report and the CSV")
    parser.add_argument("--date", type=day, metavar="DAY", help="the local day to plan (default: today)")
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="of the scenarios and networks (default: 1)")
    parser.add_argument("--quick", action="store_true", help="run a small version")
    parser.add_argument(
        "--minutes",
        type=float,
        default=4.0,
        metavar="N",
        help="processor time after which no trial starts (default: 4)",
    )


def run(args: argparse.Namespace) -> int:
    if args.seed < 0:
        raise InputError(f"--seed is {args.seed}, but must be 0 or more.")
    if not args.minutes > 0:
        raise InputError(f"--minutes is {args.minutes:g}, but must be above 0.")
    folder = load_folder(args.cluster or bundled("examples") / "three-islands")
    agents_inputs = briefs_for(folder, horizon_of(folder.cluster, args.date))
    if not any(agent_inputs.has_assets for agent_inputs in agents_inputs):
        raise InputError(f"{folder.public.path.parent}: no island has an asset, so there is nothing to study.")
    try:
        args.out.mkdir(parents=True, exist_ok=True)  # before the work, not after it
    except OSError as error:
        raise InputError(f"{args.out}: {error.strerror}. Give --out a folder that can be written.") from None
    if not find_spec("clarabel"):
        _say("Clarabel is missing, so the central optimum is left out. Install Skerry with its extra, `study`.")

    study = run_study(agents_inputs, QUICK if args.quick else Design(), args.seed, 60 * args.minutes, _progress)
    tables = tables_of(study) | {"findings": findings(study)}
    for name, table in tables.items():
        (args.out / f"{name}.csv").write_text(table.as_csv(), encoding="utf-8")
    (args.out / "report.html").write_text(render(study, tables), encoding="utf-8")
    if study.left_out:
        _say(f"{len(study.left_out)} trials were left out for lack of time. Raise --minutes to run them.")
    print(f"Wrote {args.out / 'report.html'} and {len(tables)} CSV files.")
    if not study.day["admm"].plan:
        raise SkerryError(study.day["admm"].failure)
    return 0


def _progress(done: int, total: int, name: str, trial: Trial) -> None:
    if trial.failure == LEFT_OUT:
        return
    said = trial.failure
    if plan := trial.plan:
        rounds = f", {plan.rounds} iterations" + " without converging" * (not trial.converged) if plan.rounds else ""
        said = f"{plan.total_cost:,.2f} {plan.currency}{rounds}" + ", beyond network limits" * trial.breaks_limits
    _say(f"[{done:>2}/{total}] {name:<36} {trial.seconds:5.1f} s  {said}")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
