"""Simulated devices, their protocol servers, and the demo."""
