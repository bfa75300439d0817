"""`calibrate langley` for a star photometer."""

from dataclasses import replace
from datetime import UTC, datetime
from math import hypot

from aodstream.batch.calibrate import FOR_STARS
from aodstream.batch.stretch import Stretch
from aodstream.calibration import stars
from aodstream.calibration.blocks import Block
from aodstream.calibration.estimate import combine
from aodstream.calibration.langley import Criteria
from aodstream.config.history import Calibration
from aodstream.engine.evaluate import Photometer
from aodstream.model.bodies import BODIES, STAR
from aodstream.model.errors import InputError
from aodstream.retrieval.two_star import ANY_V0


def _with_magnitude(photometer: Photometer, channel: str) -> list[str]:
    return [name for name, star in photometer.instrument.stars.items() if channel in star.magnitudes]


def _provisional(photometer: Photometer, observed: set[str]) -> Photometer:
    """Every star has a V0. No screen runs, but cloud bends a line, which is then rejected."""
    instrument = photometer.instrument

    def block(star: str | None) -> Calibration:
        known = instrument.star(star).magnitudes if star else {}
        v0 = {channel: ANY_V0 for channel in instrument.aerosol_channels if channel not in known}
        return Calibration.model_construct(time=datetime.fromtimestamp(0, UTC), v0=v0, star=star)

    changes = {"calibrations": tuple(map(block, (None, *observed))), **FOR_STARS}
    return replace(photometer, instrument=instrument.model_copy(update=changes))


def from_the_stars(stretch: Stretch, criteria: Criteria, min_lines: int) -> list[Block]:
    """A block for a star of magnitude 0, and one for each star without a magnitude."""
    observed = {star for night in stretch.days() for star in night.columns["star"].tolist()}
    nights = stretch.days(_provisional(stretch.photometer, observed))
    criteria = replace(criteria, min_air_mass=stars.MIN_AIR_MASS, min_span=min(criteria.min_span, stars.MIN_SPAN))
    blocks: dict[str, Block] = {}
    for column, channel in enumerate(nights[0].channels):
        for group, lines in stars.lines(nights, column, _with_magnitude(stretch.photometer, channel), criteria).items():
            own = blocks.setdefault(group, Block(float(nights[0].time[0]), {}, star=group or None))
            found = combine(lines, 0, ANY_V0, min_lines)
            # The magnitudes err alike in every line, so the scatter between lines does not show it.
            lasting_pct = 100 * BODIES[STAR].brightness_uncertainty if group == stars.BY_MAGNITUDE else 0
            own.estimates[channel] = replace(found, uncertainty_pct=hypot(found.uncertainty_pct, lasting_pct))
    if not blocks:
        raise InputError("no star was seen often enough for a line")
    return [blocks[group] for group in sorted(blocks)]
