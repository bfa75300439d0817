"""The state directory, which is one SQLite database, with a module for each of its tables or groups of tables.

Two words recur. A *stream* is "<station>/<source>", where the source is an instrument, or the station's ancillary or
reference data. A *period* is the number of a solar day or of a night. Times are Unix seconds. The tables are defined in
`migrations/`.
"""
