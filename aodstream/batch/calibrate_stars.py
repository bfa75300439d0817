"""Finds a star photometer's V0 from Langley lines through its stars."""

from dataclasses import replace
from math import hypot

from aodstream.batch import provisional
from aodstream.batch.stretch import Stretch
from aodstream.calibration import stars
from aodstream.calibration.blocks import Block
from aodstream.calibration.estimate import combine
from aodstream.calibration.langley import Criteria
from aodstream.model.bodies import BODIES, STAR
from aodstream.model.errors import InputError
from aodstream.retrieval.two_star import ANY_V0


def from_the_stars(stretch: Stretch, criteria: Criteria, min_lines: int) -> list[Block]:
    """Return a block for a star of magnitude 0, which serves all stars of known magnitude, and one for each other."""
    observed = {star for night in stretch.days() for star in night.columns["star"].tolist()}
    nights = stretch.days(provisional.with_every_star(stretch.photometer, observed))
    criteria = replace(criteria, min_air_mass=stars.MIN_AIR_MASS, min_span=min(criteria.min_span, stars.MIN_SPAN))
    blocks: dict[str, Block] = {}
    for column, channel in enumerate(nights[0].channels):
        with_magnitude = [
            name for name, star in stretch.photometer.instrument.stars.items() if channel in star.magnitudes
        ]
        for group, lines in stars.lines(nights, column, with_magnitude, criteria).items():
            block = blocks.setdefault(group, Block(float(nights[0].time[0]), {}, star=group or None))
            estimate = combine(lines, 0, ANY_V0, min_lines)
            # The magnitudes' errors are the same in every line, so the scatter between lines does not show them.
            magnitude_pct = 100 * BODIES[STAR].brightness_uncertainty if group == stars.BY_MAGNITUDE else 0
            block.estimates[channel] = replace(estimate, uncertainty_pct=hypot(estimate.uncertainty_pct, magnitude_pct))
    if not blocks:
        raise InputError("no star was seen often enough for a line")
    return [blocks[group] for group in sorted(blocks)]
