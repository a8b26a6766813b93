"""Log to standard error from a thread, so that a journal that is waiting for the disk cannot hold up the cycle."""

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Full, Queue

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3, logging.CRITICAL: 2}
_OURS = ("edge_runtime", "gateways")
_WAITING_LINES = 2000


def _goes_to_journal() -> bool:
    with suppress(OSError, ValueError):
        stream = os.fstat(sys.stderr.fileno())
        return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    return False


class _Lines(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        self._event_sink = _goes_to_journal()

    def format(self, record: logging.LogRecord) -> str:
        # Text from a device or a peer must not be able to start a line of its own, or drive a terminal.
        lines = ["".join(c if c.isprintable() else " " for c in record.getMessage())]
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        if self._event_sink:  # it adds the time itself, and reads the priority from the prefix
            prefix = f"<{_PRIORITIES.get(record.levelno, 6)}>"
        else:
            prefix = f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {record.levelname.lower():7} "
        return "".join(f"{prefix}{line}\n" for line in lines)


class _Backlog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: Queue[str | None] = Queue(_WAITING_LINES)
        self.setFormatter(_Lines())

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(Full):
            self.lines.put_nowait(self.format(record))

    def write_out(self) -> None:
        for text in iter(self.lines.get, None):
            with suppress(OSError, ValueError):
                sys.stderr.write(text)
                sys.stderr.flush()


@contextmanager
def logging_to_stderr(verbose: bool) -> Iterator[None]:
    backlog, root = _Backlog(), logging.getLogger()
    writer = threading.Thread(target=backlog.write_out, name="log", daemon=True)
    writer.start()
    root.addHandler(backlog)
    # Libraries stay at warnings even when verbose: their debug output holds whole packets, passwords among them.
    for name in _OURS:
        logging.getLogger(name).setLevel(logging.DEBUG if verbose else logging.INFO)
    try:
        yield
    finally:
        root.removeHandler(backlog)
        with suppress(Full):
            backlog.lines.put(None, timeout=1)
        writer.join(2)
