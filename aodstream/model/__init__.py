"""Messages, results, flags, alerts and errors."""
