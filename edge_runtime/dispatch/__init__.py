"""An island's private problem: its assets as a model, and the solvers of that model."""
