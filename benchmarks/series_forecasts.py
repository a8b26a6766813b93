"""Score the forecaster against persistence on a measured series.

    python benchmarks/series_forecasts.py FILE --timezone ZONE load=COLUMN pv=COLUMN wind=COLUMN

It starts with no history, and forecasts 24 hours ahead every few hours from the third day on. Each figure is the root
mean square error over that of the better persistence at that lead: the last value, or the same time yesterday. Below 1
beats both. `wind-speed=COLUMN` turns m/s into the power of a plain turbine first.
"""

import argparse
import os
import time
from datetime import timedelta
from pathlib import Path
from typing import cast
from zoneinfo import ZoneInfo

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from edge_runtime.series import zones
from edge_runtime.series.forecast import forecast
from edge_runtime.series.history import History, Kind
from edge_runtime.series.horizon import Array, Horizon
from edge_runtime.series.importer.reading import read_column
from edge_runtime.series.series import step_means
from edge_runtime.series.source import SeriesSource

LEADS = (1, 3, 6, 12, 24)
EVERY_HOURS = 5  # shares no factor with 24, so that every hour of the day gets its turn


def hourly(args: argparse.Namespace, column: str) -> History:
    source = SeriesSource(
        file=args.file, column=column, timezone=args.file_timezone, stamps=args.stamps, gaps="leave", duplicates="last"
    )
    reading = read_column(Path(args.file), source, args.timezone)
    values = step_means(reading.edges, reading.values, np.arange(reading.edges[0], reading.edges[-1] + 1, zones.HOUR))
    return History(zones.moment(reading.edges[0], args.timezone), 60, np.maximum(values, 0))


def turbine(speed: Array) -> Array:
    """Cut-in at 3 m/s, rated at 12, cut-out at 25."""
    return np.where(speed > 25, 0, np.clip((speed**3 - 3**3) / (12**3 - 3**3), 0, 1))


def score(kind: Kind, history: History, zone: ZoneInfo) -> str:
    values = history.values_kw
    origins = np.arange(48, len(values) - 24, EVERY_HOURS)
    first = zones.moment(int(history.start.timestamp()), ZoneInfo("UTC"))
    moments = [first + timedelta(hours=int(origin)) for origin in origins]
    began = time.process_time()
    forecasts = np.array([forecast(kind, history, Horizon(now, 60, 24, zone), now=now) for now in moments])
    milliseconds = (time.process_time() - began) / len(origins) * 1000
    targets = origins[:, None] + np.arange(24)
    errors = np.array([forecasts, np.broadcast_to(values[origins - 1, None], targets.shape), values[targets - 24]])
    errors -= values[targets]
    errors[:, np.isnan(errors).any(axis=0)] = np.nan
    ours, last, yesterday = np.nanmean(errors**2, axis=1)
    best, mean = np.minimum(last, yesterday), np.nanmean(values)
    by_lead = "".join(f"{np.sqrt(ours / best)[lead - 1]:7.2f}" for lead in LEADS)
    return (
        f"{by_lead}{np.sqrt(ours.sum() / best.sum()):7.2f}{np.sqrt(ours.mean()) / mean:10.0%}"
        f"{np.nanmean(errors[0]) / mean:+8.1%}{milliseconds:8.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file")
    parser.add_argument("series", nargs="+", metavar="KIND=COLUMN")
    parser.add_argument("--timezone", type=ZoneInfo, required=True)
    parser.add_argument("--file-timezone")
    parser.add_argument("--stamps", choices=("start", "end"))
    args = parser.parse_intermixed_args()
    print(f"{'':12}{''.join(f'{lead:5} h' for lead in LEADS)}    all  RMSE/mean   bias  ms/call")
    for name, column in (pair.split("=", 1) for pair in args.series):
        history = hourly(args, column)
        if name == "wind-speed":
            history = History(history.start, 60, turbine(history.values_kw))
        print(f"{name:12}{score(cast(Kind, name.removesuffix('-speed')), history, args.timezone)}")


if __name__ == "__main__":
    main()
