"""The live driver: from the broker to the journal, through the engine, and out."""
