"""OPC UA. Its library costs 50 MB and a second to import, so import this package only when a device needs it."""
