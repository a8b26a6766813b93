"""The asyncio shell around the controller: clocks, sockets and the disk."""
