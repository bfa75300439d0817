"""Reads files: unpacks them, finds their format and their instrument, and reports what was left out."""
