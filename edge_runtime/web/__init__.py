"""The daemon's HTTP server: the operator's page, the JSON API and the metrics."""
