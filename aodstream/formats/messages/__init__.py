"""What arrives from the broker: topics and bytes, to checked messages."""
