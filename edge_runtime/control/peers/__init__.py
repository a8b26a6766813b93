"""The neighbouring controllers: heartbeats, links, and the flows agreed with each."""
