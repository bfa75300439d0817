"""Runs a method of calibration on a stretch in which the response held still, so that it averages over no change."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from aodstream.batch import calibrate_filters
from aodstream.batch.calibrate import from_a_reference, from_the_sun
from aodstream.batch.calibrate_stars import from_the_stars
from aodstream.batch.stretch import Stretch
from aodstream.calibration import langley as lines
from aodstream.calibration import steady
from aodstream.calibration.blocks import Block
from aodstream.model.bodies import STAR
from aodstream.model.errors import InputError


class Method(NamedTuple):
    """One way of finding V0."""

    run: Callable[[Stretch], list[Block]]
    by_the_sky: bool  # it has no reference to go by


def transfer(other: str | None, fit_wavelength: bool) -> Method:
    """Return the transfer from the `other` instrument, or else from the reference."""

    def run(stretch: Stretch) -> list[Block]:
        if not calibrate_filters.has_filters(stretch):
            return [from_a_reference(stretch, other, fit_wavelength)]
        if fit_wavelength:
            raise InputError(f"{stretch.name} is calibrated filter by filter, which fits no wavelength")
        return calibrate_filters.from_a_reference(stretch, other)

    return Method(run, by_the_sky=False)


def langley(max_aod: float, min_lines: int, *, hourly: bool) -> Method:
    """Return the Langley method, by half-days or by hours, for the Sun or for the stars."""

    def run(stretch: Stretch) -> list[Block]:
        criteria = lines.Criteria(max_aod=max_aod, noise=stretch.photometer.instrument.noise_pct / 100)
        if hourly:
            criteria = replace(criteria, min_air_mass=1.3, min_span=0.3)
        if stretch.photometer.instrument.body == STAR:
            return from_the_stars(stretch, criteria, min_lines)
        if not calibrate_filters.has_filters(stretch):
            return [from_the_sun(stretch, lines.hours if hourly else lines.half_days, criteria, min_lines)]
        if hourly:
            raise InputError(f"an hour holds too few points for each of {stretch.name}'s filters: omit --hourly")
        return calibrate_filters.from_the_sun(stretch, criteria, min_lines)

    return Method(run, by_the_sky=True)


def kciclo(max_aod: float, min_lines: int) -> Method:
    """Return the method of the false daily cycle."""

    def run(stretch: Stretch) -> list[Block]:
        if calibrate_filters.has_filters(stretch):
            raise InputError(f"{stretch.name} needs a V0 for each filter: use `calibrate langley` or `transfer`")
        noise = max(stretch.photometer.instrument.noise_pct / 100, lines.WHOLE_DAY_SCATTER)
        return [from_the_sun(stretch, lines.kciclo, lines.Criteria(max_aod=max_aod, noise=noise), min_lines)]

    return Method(run, by_the_sky=True)


def whole(stretch: Stretch, method: Method) -> tuple[list[Block], list[steady.Steady]]:
    """Run a method on all of a stretch. Return its blocks, and the steady stretches that their single values show."""
    found = method.run(stretch)
    return found, steady.stretches(
        found, stretch.photometer.instrument, stretch.day_of, stretch.marks, by_the_sky=method.by_the_sky
    )


def within(stretch: Stretch, method: Method, part: steady.Steady) -> list[Block]:
    """Run a method on one steady part of a stretch."""
    return method.run(replace(stretch, start=max(stretch.start, part.start), end=min(stretch.end, part.end)))


def in_the_longest(stretch: Stretch, method: Method) -> list[Block]:
    """Run a method on the steady stretch that has the most days."""
    found, parts = whole(stretch, method)
    return found if len(parts) == 1 else within(stretch, method, max(parts, key=lambda part: part.days))
