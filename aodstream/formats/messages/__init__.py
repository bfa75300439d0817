"""The parsers that turn a topic and its bytes, as the broker delivers them, into checked messages."""
