"""Replay measured series against the simulated plant, under Skerry and under the rules that islands run today."""
