"""Bringing data in: followed files, serial ports and outside services."""
