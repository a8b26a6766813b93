"""A whole cluster on one machine: a broker, a bench, and one real daemon for each island, kept in step."""
