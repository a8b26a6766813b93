"""Tell systemd how the daemon is doing. Outside systemd every call does nothing."""

import os
import socket
import time
from contextlib import suppress

_STATUS_CHARACTERS = 300


class SystemdNotifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        self._feed_every_s = int(watchdog_us) / 4e6 if watchdog_us.isdecimal() else None
        self._next_feed_s = 0.0
        self._status = ""

    def ready(self) -> None:
        self._send("READY=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def status(self, text: str) -> None:
        if text != self._status:
            self._status = text
            self._send("STATUS=" + " ".join(text.split())[:_STATUS_CHARACTERS])  # a line break would start a new field

    def feed_watchdog(self) -> None:
        if self._feed_every_s is not None and time.monotonic() >= self._next_feed_s:
            self._next_feed_s = time.monotonic() + self._feed_every_s
            self._send("WATCHDOG=1")

    def _send(self, text: str) -> None:
        if not self._address:
            return
        # Never blocks: if systemd is too busy to listen, control still goes on.
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as channel:
            channel.sendto(text.encode(), self._address)
