"""What an operator does to a station: check, reprocess, back up, note, silence."""
