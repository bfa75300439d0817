"""Message parsing, file readers and exports."""
