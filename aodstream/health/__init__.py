"""Fault detection: what is wrong with an instrument, since when, and which of its values that spoils.

`assess` takes a `day` through the `detectors`. The `witnesses` say what AOD to expect, and `response` turns their
evidence into each channel's loss of response. `markov` follows a fault's size through a `window` of days. The manual's
page "Detectors" describes the method.

Constants are marked as published (where), tuned (on what data) or assumed.
"""
