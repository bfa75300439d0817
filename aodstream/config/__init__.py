"""The configuration: its settings, their checks, and the presets of instrument models."""
