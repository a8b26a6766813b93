"""A line on the terminal that says how a long command is getting on."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_S, _EVERY_S = 0.5, 0.1


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Shows nothing for quick work or where standard error is no terminal, and wipes itself at the end."""
    next_s, shown = time.monotonic() + _QUIET_S, False

    def show(text: str) -> None:
        nonlocal next_s, shown
        if sys.stderr.isatty() and time.monotonic() >= next_s:
            print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)
            next_s, shown = time.monotonic() + _EVERY_S, True

    try:
        yield show
    finally:
        if shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
