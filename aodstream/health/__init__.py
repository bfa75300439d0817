"""Fault detectors and the alert lifecycle."""
