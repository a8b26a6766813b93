"""Modbus over TCP, over a serial port, and RTU frames over TCP."""
