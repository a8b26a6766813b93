"""Run the real controllers and agents through seeded faults in virtual time, and check the invariants.

examples:
  python -m simulators.trials                  200 seeds
  python -m simulators.trials --seeds 10000    on every core
  python -m simulators.trials --replay 137     one seed, with its faults and every controller's log
  python -m simulators.trials --slow-link      time to agree a day with 600 ms round trips and 5% loss
"""

import argparse
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from statistics import median

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny; must be set before numpy loads

from simulators.trials.slow_link import ALLOWED_S, seconds_to_agree
from simulators.trials.trial import run_trial
from skerry.progress import progress


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text} is not a whole number above 0")
    return int(text)


def replay(seed: int) -> int:
    verdict = run_trial(seed, print)
    print(f"seed {seed}, trace {verdict.trace}: {verdict.violation or 'every invariant held'}")
    return int(bool(verdict.violation))


def campaign(seeds: range, jobs: int) -> int:
    seen: Counter[str] = Counter()
    longest_s: Counter[str] = Counter()
    failed, started_s = [], time.monotonic()
    with ProcessPoolExecutor(jobs) as pool, progress() as show:
        for done, verdict in enumerate(pool.map(run_trial, seeds), 1):
            seen, longest_s = seen + verdict.seen, longest_s | verdict.longest_s
            if verdict.violation:
                failed.append(verdict.seed)
                print("\n" * sys.stderr.isatty() + f"seed {verdict.seed} FAILED {verdict.violation}", flush=True)
            news = f"{done} of {len(seeds)} seeds, {len(failed)} failed"
            show(news)
            if done % 100 == 0 and not sys.stderr.isatty():  # a log gets a line now and then
                print(news, file=sys.stderr, flush=True)
    print(f"{len(seeds)} seeds in {time.monotonic() - started_s:.0f} s, {len(failed)} failed")
    print("".join(f"  {name}: {count}\n" for name, count in sorted(seen.items())), end="")
    print("".join(f"  longest, {name}: {seconds} s\n" for name, seconds in sorted(longest_s.items())), end="")
    if failed:
        print(f"See the first again with: python -m simulators.trials --replay {failed[0]}")
    return int(bool(failed))


def slow_link(seeds: range, jobs: int) -> int:
    times_s = []
    with ProcessPoolExecutor(jobs) as pool, progress() as show:
        for seconds in pool.map(seconds_to_agree, seeds):
            times_s.append(seconds)
            show(f"{len(times_s)} of {len(seeds)} seeds")
    print(f"{len(seeds)} seeds, from a cold start to an agreed day, in virtual time:")
    print(f"  median {median(times_s):.0f} s, longest {max(times_s):.0f} s, allowed {ALLOWED_S:.0f} s")
    return int(max(times_s) > ALLOWED_S)


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        "python -m simulators.trials", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=_count, default=200, help="how many to run (default: 200)")
    parser.add_argument("--first", type=int, default=0, help="the seed to start from (default: 0)")
    parser.add_argument("--jobs", type=_count, default=os.cpu_count() or 1, help="processes (default: one a core)")
    parser.add_argument("--replay", type=int, metavar="SEED", help="run one seed and tell its story")
    parser.add_argument("--slow-link", action="store_true", help="time the example cluster on a bad link instead")
    args = parser.parse_args(words)
    seeds = range(args.first, args.first + args.seeds)
    if args.slow_link:
        return slow_link(seeds, args.jobs)
    if args.replay is not None:
        return replay(args.replay)
    return campaign(seeds, args.jobs)


if __name__ == "__main__":
    sys.exit(main())
