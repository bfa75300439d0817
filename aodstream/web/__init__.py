"""The HTTP server, its API, metrics and page."""
