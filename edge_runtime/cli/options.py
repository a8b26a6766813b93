"""Arguments that several commands share."""

import argparse
from datetime import date, datetime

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


def horizon_of(cluster: Cluster, chosen: date | None) -> Horizon:
    """The chosen day, or else today where the cluster is."""
    return Horizon.of_day(chosen or datetime.now(cluster.zone).date(), cluster.zone, cluster.step_minutes)
