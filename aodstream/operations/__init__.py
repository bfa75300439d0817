"""What an operator does to a station: set it up, check it, reprocess, export, write notes and silence alerts."""
