"""Experiments that show what the planner is worth. The daemon imports nothing from here."""
