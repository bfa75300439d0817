"""The bodies that an instrument can look at: the Sun, the Moon and the stars."""

from typing import NamedTuple


class Body(NamedTuple):
    """What the retrieval must know about a source of light. The figures in `BODIES` are assumed."""

    by_night: bool  # its observations belong to nights, which run from noon to noon
    brightness_uncertainty: float = 0  # relative, of the light that it sends to the top of the atmosphere
    shortest_nm: float = 0  # it is too faint to measure at shorter wavelengths


SUN, MOON, STAR = "sun", "moon", "star"
# Exports number them in this order.
BODIES = {
    SUN: Body(by_night=False),
    MOON: Body(by_night=True, brightness_uncertainty=0.02, shortest_nm=400),
    STAR: Body(by_night=True, brightness_uncertainty=0.01),
}
