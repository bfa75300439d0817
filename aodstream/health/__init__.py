"""The detectors of faults."""
