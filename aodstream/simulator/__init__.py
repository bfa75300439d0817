"""A simulated station, with weather and faults."""
