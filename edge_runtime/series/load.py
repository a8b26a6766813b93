"""Give the series that a configuration value stands for."""

import csv
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from edge_runtime.series.profiles import profile_table
from edge_runtime.series.series import Constant, Profile, Recorded, Series
from edge_runtime.series.source import Quantity, SeriesSource, SeriesValue
from skerry.errors import InputError


def load_series(value: SeriesValue, quantity: Quantity, folder: Path, zone: ZoneInfo) -> Series:
    if not isinstance(value, SeriesSource):
        return Constant(value)
    if value.file is None:
        return Profile(profile_table(value) * value.scale + value.add, zone)
    path = folder / value.file
    try:
        rows = list(csv.DictReader(path.read_text().splitlines()))
        starts = [int(datetime.fromisoformat(row["time"]).timestamp()) for row in rows]
        values = np.array([float(row[value.column or ""]) for row in rows])
        edges = np.array([*starts, 2 * starts[-1] - starts[-2]])
    except (OSError, KeyError, ValueError, IndexError) as error:
        raise InputError(f"{path}: cannot be read as {quantity}: {error}.") from None
    return Recorded(f"{path}, column {value.column}", edges, values * value.scale + value.add)
