from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

from edge_runtime.series import zones
from edge_runtime.series.importer.reading import read_column
from edge_runtime.series.load import load_series
from edge_runtime.series.source import SeriesSource
from skerry.schema import convert


@pytest.fixture
def write(tmp_path):
    def write(content):
        """Each call makes a new file of bytes, text or a list of lines."""
        path = tmp_path / f"series-{len(list(tmp_path.iterdir()))}.csv"
        content = "\n".join(content) + "\n" if isinstance(content, list) else content
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    def read(content, column=None, site="Europe/Berlin", **settings):
        path, zone = write(content), ZoneInfo(site)
        source = convert({"file": str(path), "column": column, **settings}, SeriesSource)
        reading = read_column(path, source, zone)
        return SimpleNamespace(
            starts=[zones.shown(start, zone) for start in reading.starts],
            minutes=((reading.edges[1:] - reading.edges[:-1]) / 60).tolist(),
            values=reading.values.tolist(),
            unit=reading.unit,
            notes=" ".join(reading.notes),
        )

    return read


@pytest.fixture
def load(write, tmp_path):
    def load(content, quantity, site="Europe/Berlin", currency=None, **settings):
        if content is not None:
            settings["file"] = write(content).name
        return load_series(convert(settings, SeriesSource), quantity, tmp_path, ZoneInfo(site), currency)

    return load
