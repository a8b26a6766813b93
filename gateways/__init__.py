"""Modbus and OPC UA behind one small device interface."""
