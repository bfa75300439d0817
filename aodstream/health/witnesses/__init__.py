"""What each witness says about an instrument's response, one a file.

A loss of transmission T adds −ln T / m to AOD. So every witness estimates the *loss*, −ln T, as m × (AOD − expected).
"""

from aodstream.health.witnesses import floor, history, neighbour, pyrheliometer, reference, shape, star_pairs, twin

# An alert names the first of these that supports it.
WITNESSES = (
    reference.WITNESS,
    neighbour.WITNESS,
    twin.WITNESS,
    star_pairs.WITNESS,
    shape.WITNESS,
    pyrheliometer.WITNESS,
    history.COARSE,
    history.FINE,
    floor.WITNESS,
)
