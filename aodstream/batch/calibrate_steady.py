"""The methods of calibration, and how one is run on a steady stretch, so that it averages over no change of V0."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from aodstream.batch import calibrate
from aodstream.batch.calibrate_stars import from_the_stars
from aodstream.batch.stretch import Stretch
from aodstream.calibration import langley as lines
from aodstream.calibration import steady
from aodstream.calibration.blocks import Block
from aodstream.model.bodies import STAR
from aodstream.model.errors import InputError

HOURLY_MIN_AIR_MASS, HOURLY_MIN_SPAN = 1.3, 0.3  # assumed: the Sun moves too little in an hour for a half-day's limits


class Method(NamedTuple):
    """One way of finding V0, which chooses the fit that suits the instrument."""

    name: str  # that of its command
    run: Callable[[Stretch], list[Block]]
    has_reference: bool


def transfer(other: str | None, fit_wavelength: bool | None = None) -> Method:
    """Return the transfer from the `other` instrument, or else from the reference.

    If `fit_wavelength` is None, the instrument's setting of that name decides.
    """

    def run(stretch: Stretch) -> list[Block]:
        is_fitted = stretch.photometer.instrument.fit_wavelength if fit_wavelength is None else fit_wavelength
        if not stretch.has_filters():
            return [calibrate.from_a_reference(stretch, other, is_fitted)]
        if is_fitted:
            raise InputError(f"{stretch.name} is calibrated filter by filter, which fits no wavelength")
        return calibrate.filters_from_a_reference(stretch, other)

    return Method("transfer", run, has_reference=True)


def langley(max_aod: float, min_lines: int, *, hourly: bool) -> Method:
    """Return the Langley method, by half-days or by hours, for the Sun or for the stars."""

    def run(stretch: Stretch) -> list[Block]:
        criteria = lines.Criteria(max_aod=max_aod, noise=stretch.photometer.instrument.noise_pct / 100)
        if hourly:
            criteria = replace(criteria, min_air_mass=HOURLY_MIN_AIR_MASS, min_span=HOURLY_MIN_SPAN)
        if stretch.photometer.instrument.body == STAR:
            return from_the_stars(stretch, criteria, min_lines)
        if not stretch.has_filters():
            return [calibrate.from_the_sun(stretch, lines.hours if hourly else lines.half_days, criteria, min_lines)]
        if hourly:
            raise InputError(f"an hour holds too few points for each of {stretch.name}'s filters: omit --hourly")
        return calibrate.filters_from_the_sun(stretch, criteria, min_lines)

    return Method("langley", run, has_reference=False)


def kciclo(max_aod: float, min_lines: int) -> Method:
    """Return the KCICLO method, which finds V0 from the false daily cycle that a wrong V0 gives AOD."""

    def run(stretch: Stretch) -> list[Block]:
        if stretch.has_filters():
            raise InputError(f"{stretch.name} needs a V0 for each filter: use `calibrate langley` or `transfer`")
        noise = max(stretch.photometer.instrument.noise_pct / 100, lines.WHOLE_DAY_SCATTER)
        return [calibrate.from_the_sun(stretch, lines.kciclo, lines.Criteria(max_aod=max_aod, noise=noise), min_lines)]

    return Method("kciclo", run, has_reference=False)


def whole(stretch: Stretch, method: Method) -> tuple[list[Block], list[steady.Steady]]:
    """Run a method on all of a stretch. Return its blocks, and the steady stretches that their single values show."""
    blocks = method.run(stretch)
    return blocks, steady.stretches(
        blocks, stretch.photometer.instrument, stretch.day_of, stretch.marks, has_reference=method.has_reference
    )


def within(stretch: Stretch, method: Method, part: steady.Steady) -> list[Block]:
    """Run a method on one steady part of a stretch."""
    return method.run(replace(stretch, start=max(stretch.start, part.start), end=min(stretch.end, part.end)))


def in_the_longest(stretch: Stretch, method: Method) -> list[Block]:
    """Run a method on the steady stretch that has the most days."""
    blocks, parts = whole(stretch, method)
    return blocks if len(parts) == 1 else within(stretch, method, max(parts, key=lambda part: part.days))
