"""One negotiation between neighbours, with no I/O."""
