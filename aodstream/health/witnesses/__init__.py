"""The witnesses of an instrument's response. Each file has the name that its witness has in results and alerts.

A transmission T that the calibration does not know of adds −ln T / m to AOD, where m is the air mass. So every witness
estimates each channel's *loss*, −ln T, as m × (AOD − the AOD that it expects). `floor` gives only an upper limit for
the loss. `timing` is no witness itself: it uses the witnesses to measure the clock's error.
"""

from aodstream.health.witnesses import history, neighbour, pyrheliometer, reference, shape, star_pairs, twin

# An alert names the first of these that supports it.
WITNESSES = (
    reference.WITNESS,
    neighbour.WITNESS,
    twin.WITNESS,
    star_pairs.WITNESS,
    shape.WITNESS,
    pyrheliometer.WITNESS,
    history.WITNESS,
)
