"""The daemon's HTTP server, with its JSON API, its Prometheus metrics and its status page."""
