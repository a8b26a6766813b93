"""Run an island's daemon: read the devices, agree plans with the neighbours, and write setpoints.

It writes nothing until the site file has control.write = true. SIGHUP reloads the files, and keeps the old
configuration if the new one is bad. SIGTERM and Ctrl-C hand control back to the devices, and stop.

examples:
  skerry run /etc/skerry/site.toml
  skerry run site.toml --verbose
"""

import argparse
import asyncio
import faulthandler
import signal
import sys
from pathlib import Path

from edge_runtime.serve import serve
from edge_runtime.service.host.logs import logging_to_stderr
from edge_runtime.service.site.setup import load_setup


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE", help="the controller's site.toml")
    parser.add_argument("--verbose", action="store_true", help="log every write too")


def run(args: argparse.Namespace) -> int:
    setup = load_setup(args.site, resuming=True)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until the loop listens, a reload must not end the process
    if sys.__stderr__:
        faulthandler.enable(sys.__stderr__)  # the watchdog's SIGABRT then shows where each thread was
    with logging_to_stderr(args.verbose):
        asyncio.run(serve(setup))
    return 0
