"""What both protocols do with a TCP connection."""

import asyncio
import os
import socket
import struct
from contextlib import suppress


def discard(transport: asyncio.Transport) -> None:
    """Close, and drop what is unsent. Otherwise the kernel keeps trying, and delivers an old write when it can."""
    with suppress(OSError):
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    transport.abort()


def explain_os_error(error: OSError) -> str:
    if isinstance(error, socket.gaierror):
        return "the host name is not known"
    return os.strerror(error.errno).lower() if error.errno else str(error) or "the connection was lost"
