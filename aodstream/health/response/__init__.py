"""The history of each channel's response, from what the witnesses say.

`evidence` sums up one day, `patterns` lists the ways in which channels lose light together, and `losses` follows those
patterns through the days.
"""
