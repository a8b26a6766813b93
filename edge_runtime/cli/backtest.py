"""What would Skerry have saved? Replay a cluster's measured series against the simulated plant, in virtual time.

The daemon's own forecaster, planner and control cycle run with no sight of the future. Beside them stand the two rules
that islands run today, load following and cycle charging, each tuned on the same days, and perfect foresight.

  skerry backtest my-cluster --from 2025-01-01 --to 2025-12-31 --report savings.html
  skerry backtest my-cluster --from 2025-06-01 --to 2025-06-07 --rolling-minutes 60 --json
"""

import argparse
import sys
import time
from pathlib import Path

import msgspec

from edge_runtime.cli.options import day
from edge_runtime.config.control import LONGEST_HORIZON_HOURS, ControlSettings
from edge_runtime.config.folder import load_folder
from edge_runtime.study.backtest import report
from edge_runtime.study.backtest.comparison import compare
from edge_runtime.study.backtest.table import render
from skerry.errors import InputError

_ROLLING_MINUTES = 360  # the daemon's 60 is much slower to replay, and was no cheaper on measured days
_LOG_EVERY_S = 30.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cluster", type=Path, help="a cluster folder whose series are measurements")
    parser.add_argument("--from", dest="first", type=day, required=True, metavar="DAY", help="the first local day")
    parser.add_argument("--to", dest="last", type=day, required=True, metavar="DAY", help="the last, included")
    parser.add_argument(
        "--rolling-minutes",
        type=int,
        default=_ROLLING_MINUTES,
        metavar="N",
        help="time between scheduled plans; drift brings others (default: %(default)s)",
    )
    parser.add_argument(
        "--horizon-hours", type=float, default=24, metavar="N", help="length of a plan (default: %(default)s)"
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON, and nothing else")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="also write a page with charts")


def _settings(minutes: int, hours: float) -> ControlSettings:
    if minutes < 1 or 1440 % minutes:
        raise InputError(f"--rolling-minutes is {minutes}, but must divide a day: 60, 240 or 360, say.")
    if not minutes / 30 <= hours <= LONGEST_HORIZON_HOURS:
        raise InputError(
            f"--horizon-hours is {hours:g}, but must be from {minutes / 30:g}, which is twice --rolling-minutes, "
            f"to {LONGEST_HORIZON_HOURS}."
        )
    return ControlSettings(day_ahead_at=(), rolling_minutes=minutes, horizon_hours=hours)


class _Progress:
    """On standard error: one line that is rewritten on a terminal, and a line now and then in a log."""

    def __init__(self) -> None:
        self._began_s = self._said_s = time.monotonic()

    def tell(self, title: str, news: str, done: bool) -> None:
        now_s = time.monotonic()
        minutes, seconds = divmod(int(now_s - self._began_s), 60)
        line = f"[{minutes}:{seconds:02}] {title}: {news}"
        if sys.stderr.isatty():
            print(f"\r{line}\x1b[K", end="\n" * done, file=sys.stderr, flush=True)
        elif done or now_s - self._said_s >= _LOG_EVERY_S:
            self._said_s = now_s
            print(line, file=sys.stderr, flush=True)


def run(args: argparse.Namespace) -> int:
    settings = _settings(args.rolling_minutes, args.horizon_hours)
    if args.report and (args.report.is_dir() or not args.report.parent.is_dir()):  # before a run that may take long
        raise InputError(f"--report is {args.report}, but must name a file in a folder that exists.")
    backtest = compare(load_folder(args.cluster), args.first, args.last, settings, _Progress().tell)
    print(msgspec.json.format(msgspec.json.encode(backtest.result)).decode() if args.json else render(backtest.result))
    if args.report:
        args.report.write_text(report.render(backtest), encoding="utf-8")
        print(f"Wrote {args.report}", file=sys.stderr)
    return 0
