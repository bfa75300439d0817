"""The records that all packages share: messages, results, flags, alerts and errors."""
