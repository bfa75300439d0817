"""Writes results as files: CSV, netCDF, and the layout of AERONET's files."""
