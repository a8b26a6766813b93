"""Plan one day of a cluster in one process, with the same agents that the daemons run.

examples:
  skerry plan examples/three-islands
  skerry plan my-cluster --date 2025-06-17 --json > plan.json
  skerry plan my-cluster --report plan.html
  skerry plan my-cluster --strategy central
"""

import argparse
import sys
from pathlib import Path

import msgspec

from edge_runtime.cli import options
from edge_runtime.config.advice import advice
from edge_runtime.config.folder import load_folder
from edge_runtime.coordination.messages import Envelope
from edge_runtime.whole_cluster.in_process import briefs_for
from edge_runtime.whole_cluster.plan_text import plan_text
from edge_runtime.whole_cluster.strategies import STRATEGIES, plan_with
from skerry.errors import InputError
from skerry.progress import progress


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cluster", type=Path, metavar="CLUSTER", help="the folder that holds cluster.toml")
    parser.add_argument("--date", type=options.day, metavar="DAY", help="the local day to plan (default: today)")
    parser.add_argument("--strategy", choices=STRATEGIES, default=STRATEGIES[0], help="(default: %(default)s)")
    parser.add_argument(
        "--month-peak-kw",
        type=float,
        default=0.0,
        metavar="KW",
        help="under a peak price: the month's highest import so far, which is paid for already (default: 0)",
    )
    parser.add_argument("--json", action="store_true", help="print the plan as JSON, and nothing else")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="also write a page with charts")


def run(args: argparse.Namespace) -> int:
    if not 0 <= args.month_peak_kw < 1e9:
        raise InputError(f"--month-peak-kw is {args.month_peak_kw:g}, but must be an import of 0 kW or more.")
    folder = load_folder(args.cluster)
    agents_inputs = briefs_for(folder, options.horizon_of(folder.cluster, args.date), args.month_peak_kw)
    for warning in advice(folder):
        print(f"Warning: {warning}", file=sys.stderr)
    with progress() as show:

        def overhear(envelope: Envelope) -> None:
            show(f"Negotiating: round {envelope.message.sweep}")

        plan = plan_with(args.strategy, agents_inputs, overhear)
    print(msgspec.json.encode(plan).decode() if args.json else plan_text(plan))
    if args.report:
        from edge_runtime.report.plan_report import render

        args.report.write_text(render(plan), encoding="utf-8")
        print(f"Wrote {args.report}", file=sys.stderr)
    return 0
