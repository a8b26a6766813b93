"""HTML and SVG with no outside resources, for reports and for the daemon's page."""
