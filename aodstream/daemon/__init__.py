"""Task wiring, shutdown and reload."""
