"""The one engine: synchronous, with no clock and no I/O."""
