"""A simulated station with weather and faults, for the demo, the tutorial and the tests."""
