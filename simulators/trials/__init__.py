"""The real controllers and agents against the simulated plant, in virtual time, through seeded faults."""
