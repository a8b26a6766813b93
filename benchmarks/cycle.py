"""The processor time of one control cycle on an off-grid island of 20 devices.

    python -m benchmarks.cycle [--minutes 30]

The island has six sets, three batteries, six renewables and five loads. Its load and weather change every second, and a
set trips half-way. Polling and planning are not counted: they run beside the cycle. Exits 1 if the mean is above 5 ms.
"""

import argparse
import math
import os
import sys
import time
from random import Random

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from tests.control.realtime.power_management.rig import Station, battery, genset, pv, town

TARGET_MS = 5.0


def island():
    sizes_kw = (500.0, 500.0, 400.0, 400.0, 250.0, 150.0)
    assets = {f"set{n}": genset(kw, running=n < 3) for n, kw in enumerate(sizes_kw)}
    assets |= {f"battery{n}": battery(150.0, forms=False) for n in range(3)}
    assets |= {f"pv{n}": pv(200.0, 120.0) for n in range(6)}
    return assets | {f"town{n}": town(300.0) for n in range(5)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=int, default=30)
    seconds, random, times_ms = 60 * parser.parse_args().minutes, Random(1), []
    station = Station(isle=island())
    controller = station.stations["isle"].controller
    cycle = controller.cycle

    def timed(*arguments):
        began_s = time.process_time()
        effects = cycle(*arguments)
        times_ms.append(1000 * (time.process_time() - began_s))
        return effects

    controller.cycle = timed
    for second in range(seconds):
        station.scale(f"town{second % 5}", 1 + 0.2 * math.sin(second / 200) + random.gauss(0, 0.02))
        station.scale(f"pv{second % 6}", 1 + 0.6 * math.sin(second / 70 + second % 6))
        if second == seconds // 2:
            station.impair(next(f"set{n}" for n in range(6) if station.on_line(f"set{n}")), tripped=True)
        station.run(1)
    mean_ms, (median_ms, high_ms) = np.mean(times_ms), np.percentile(times_ms, [50, 99])
    print(f"{len(times_ms)} cycles: mean {mean_ms:.2f} ms, median {median_ms:.2f}, 99th percentile {high_ms:.2f}")
    return int(mean_ms > TARGET_MS)


if __name__ == "__main__":
    sys.exit(main())
