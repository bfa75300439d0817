"""Calibration history and fits."""
