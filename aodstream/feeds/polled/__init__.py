"""Outside services that the daemon polls. `Feeds` in config/feeds.py lists them, and each has a module of its name."""
