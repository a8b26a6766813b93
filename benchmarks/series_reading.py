"""Time the reading of long files, and of a large cluster's many small ones.

python benchmarks/series_reading.py
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl

from edge_runtime.series.load import load_series
from edge_runtime.series.source import SeriesSource

ZONE = ZoneInfo("Europe/Berlin")
STEP = timedelta(minutes=15)
STEPS_A_YEAR = 35_064


def rows(count: int) -> Iterator[tuple[datetime, datetime, float]]:
    for index in range(count):
        start = datetime(2014, 12, 31, 23, tzinfo=UTC) + index * STEP
        yield start.astimezone(ZONE), (start + STEP).astimezone(ZONE), 1000 + index * 7919 % 100_000 / 100


def write_clean(path: Path, count: int) -> None:
    path.write_text("time,load\n" + "".join(f"{start.isoformat()},{value}\n" for start, _, value in rows(count)))


def write_local(path: Path, count: int) -> None:
    lines = [
        f"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M};" + f"{value:_.2f}".replace(".", ",").replace("_", ".")
        for start, end, value in rows(count)
    ]
    path.write_text("\n".join(["Zeitraum;Load [kWh]", *reversed(lines)]), encoding="utf-16")


def write_workbook(path: Path, count: int) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["time", "load"])
    for start, _, value in rows(count):
        sheet.append([start.replace(tzinfo=None), value])
    book.save(path)


def seconds_to_load(paths: list[Path]) -> float:
    began = time.process_time()
    for path in paths:
        load_series(SeriesSource(file=path.name, column="load"), "power", path.parent, ZONE)
    return time.process_time() - began


def main(folder: Path) -> None:
    forms: dict[str, Callable[[Path, int], None]] = {
        "ISO stamps": write_clean,
        "local ranges, decimal commas, UTF-16, newest first": write_local,
        "xlsx": write_workbook,
    }
    print("Processor seconds to read quarter hours")
    for number, (name, write) in enumerate(forms.items()):
        times = []
        for years in (1, 10):
            write(path := folder / f"{number}-{years}", years * STEPS_A_YEAR)
            times.append(seconds_to_load([path]))
        print(f"  {name}: one year {times[0]:.2f}, ten years {times[1]:.2f} ({times[1] / times[0]:.1f} times)")
    small = [folder / f"small-{index}" for index in range(200)]
    for path in small:
        write_clean(path, 24)
    print(f"  200 files of 24 rows: {seconds_to_load(small):.2f}; again, unchanged: {seconds_to_load(small):.3f}")
    write_clean(path := folder / "traced", 10 * STEPS_A_YEAR)
    tracemalloc.start()
    seconds_to_load([path])
    kept, peak = tracemalloc.get_traced_memory()
    print(f"Memory for ten years with ISO stamps: {peak / 1e6:.0f} MB at the peak, {kept / 1e6:.0f} MB kept")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
