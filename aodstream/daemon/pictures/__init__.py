"""The picture that comes with an alert.

`choice` says which `panels` show each cause, and they read the `record` of the instrument into a `chart`. `painter`
has that drawn by `draw`, which runs as a short-lived process, so the daemon never imports matplotlib.
"""
