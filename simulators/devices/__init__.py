"""Simulated devices: profiles served in reverse over Modbus and OPC UA, with the faults of a scenario."""
