"""Arguments that several commands share."""

import argparse
import os
from datetime import date, datetime
from pathlib import Path

from edge_runtime.config.cluster import Cluster
from edge_runtime.series.horizon import Horizon


def day(text: str) -> date:
    try:
        parsed = date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text} is not a date. Write it as 2025-06-17.") from None
    if not 1900 <= parsed.year <= 2200:
        raise argparse.ArgumentTypeError(f"{text} is not between the years 1900 and 2200.")
    return parsed


def folder_to_write(text: str) -> Path:
    """Refused before the work, not after it. The folder need not exist yet, and is not made here."""
    path = Path(text)
    nearest = next(place for place in (path, *path.parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise argparse.ArgumentTypeError(f"{nearest} is not a folder. Choose another.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise argparse.ArgumentTypeError(f"{nearest} may not be written by this user. Choose another folder.")
    return path


def horizon_of(cluster: Cluster, chosen: date | None) -> Horizon:
    """The chosen day, or else today where the cluster is."""
    return Horizon.of_day(chosen or datetime.now(cluster.zone).date(), cluster.zone, cluster.step_minutes)
