"""What is measured: the state of each asset and of the island."""
