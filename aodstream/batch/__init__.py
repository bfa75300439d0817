"""Files through the engine, with no service and no state."""
