"""Modbus and OPC UA behind one small device interface. Start at `device` for the types and `gateway` for the I/O."""
