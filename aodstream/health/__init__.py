"""What is wrong with an instrument: `estimates` of its response and clock, and the `detectors` of faults."""
