"""Settings and instrument presets."""
