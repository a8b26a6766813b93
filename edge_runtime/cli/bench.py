"""Measure the planner beside a central Clarabel solve of the same model. Needs the extra `study`.

Without a folder it grows the example to each size. A re-plan comes an hour later, from the last run's state, with
every forecast value moved by up to 5%. Times are the least CPU time of the repeats; re-plans are the median.

examples:
  skerry bench
  skerry bench --islands 3 20 200 --repeats 1
  skerry bench my-cluster other-cluster --date 2025-06-17 --json
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import msgspec

from edge_runtime.cli import options
from edge_runtime.config.folder import load_folder
from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.study.bench import BenchFigures, measure, rounds_of_script
from edge_runtime.whole_cluster.in_process import briefs_for
from edge_runtime.whole_cluster.plan_text import table
from edge_runtime.whole_cluster.variations import grown
from skerry.bundled import bundled
from skerry.errors import InputError
from skerry.progress import progress


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("clusters", nargs="*", type=Path, metavar="CLUSTER", help="cluster folders")
    add("--date", type=options.day, metavar="DAY", help="the local day to plan (default: today)")
    add("--islands", nargs="+", type=int, default=[3, 5, 10, 20], metavar="N", help="sizes to grow the example to")
    add("--repeats", type=int, default=3, metavar="N", help="(default: %(default)s)")
    add("--delay-ms", type=float, default=300, metavar="MS", help="each way on a slow link (default: %(default)s)")
    add("--reference", type=Path, metavar="SCRIPT", help="a Python script that takes a folder and prints rounds=N")
    add("--json", action="store_true", help="print the figures as JSON")


def run(args: argparse.Namespace) -> int:
    if min(args.repeats, *args.islands) < 1 or not args.delay_ms >= 0:
        raise InputError("--repeats and --islands must be at least 1, and --delay-ms at least 0.")
    if args.reference and not args.clusters:
        raise InputError("--reference runs on cluster folders. Name at least one.")
    figures = []
    with progress() as show:
        for agents_inputs, folder in list(_clusters(args)):
            show(f"Measuring {agents_inputs[0].cluster.name}")
            reference_rounds = rounds_of_script(args.reference, folder) if args.reference else None
            figures.append(measure(agents_inputs, args.repeats, args.delay_ms / 1000, reference_rounds))
    print(msgspec.json.encode(figures).decode() if args.json else _text(figures, args.delay_ms))
    return 0


def _clusters(args: argparse.Namespace) -> Iterator[tuple[list[AgentInputs], Path]]:
    for path in args.clusters or [bundled("examples") / "three-islands"]:
        folder = load_folder(path)
        agents_inputs = briefs_for(folder, options.horizon_of(folder.cluster, args.date))
        for sized in (
            [agents_inputs] if args.clusters else [grown(agents_inputs, islands, seed=0) for islands in args.islands]
        ):
            yield sized, path


def _text(figures: list[BenchFigures], delay_ms: float) -> str:
    rows = {
        "islands": [f"{f.islands}" for f in figures],
        "rounds, cold": [f"{f.rounds}" for f in figures],
        "rounds, reference": [f"{f.reference_rounds}" for f in figures if f.reference_rounds],
        "rounds, re-plan": [f"{f.replan_rounds:g}" for f in figures],
        "kB a line, cold": [f"{f.payload_kb:.0f}" for f in figures],
        "kB a line, re-plan": [f"{f.replan_payload_kb:.0f}" for f in figures],
        "sequential hops": [f"{f.hops}" for f in figures],
        f"s at {delay_ms:g} ms a hop": [f"{f.slow_link_s:.0f}" for f in figures],
        "CPU s": [f"{f.cpu_s:.2f}" for f in figures],
        "CPU s, central": [f"{f.central_cpu_s:.2f}" for f in figures],
        "ratio": [f"{f.cpu_s / f.central_cpu_s:.2f}" for f in figures],
        "ms a node and round": [f"{f.ms_per_node_round:.2f}" for f in figures],
        "kB of memory a node": [f"{f.kb_per_node:.0f}" for f in figures],
        "cost over central, %": [f"{f.gap_percent:.4f}" + " (bound)" * (not f.central_is_exact) for f in figures],
    }
    return table(["", *(f.cluster for f in figures)], [[name, *cells] for name, cells in rows.items() if cells])
