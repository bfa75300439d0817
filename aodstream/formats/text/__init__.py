"""Reads text as people and loggers write it: lines, cells, dates and times."""
