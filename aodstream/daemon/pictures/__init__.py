"""The picture that comes with an alert.

`choice` says which `panels` show each cause. The panels read the instrument's `record` from the store, and make up a
`chart`. `painter` hands the chart to `draw`, which runs as a short-lived process, so that the daemon never imports
matplotlib.
"""
