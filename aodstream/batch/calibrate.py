"""Finds V0 from a stretch of a sun photometer's data: from the Sun alone, or from a reference.

An instrument with attenuation filters, such as a Brewer, gets a block for each filter.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aodstream.arrays import Floats, nearest
from aodstream.batch import provisional
from aodstream.batch.calibrate_water import WaterMethod, with_water
from aodstream.batch.stretch import Stretch
from aodstream.calibration import filters, langley, matching, water
from aodstream.calibration.blocks import Block
from aodstream.calibration.clock import against
from aodstream.calibration.estimate import combine
from aodstream.calibration.transfer import Pairs, transfer
from aodstream.config.instrument import Water
from aodstream.model.bodies import SUN
from aodstream.model.errors import InputError
from aodstream.model.results import Results, merge
from aodstream.model.series import Spectra

PASSES = 2  # assumed: the first pass gives a V0 that is good enough to screen the second

AerosolMethod = Callable[[list[Results], Floats], Block]  # takes the screened days, and the V0 that they rest on
LineFit = Callable[[Results, langley.Criteria], list[langley.Line]]


def _iterate(stretch: Stretch, for_aerosol: AerosolMethod, for_water: WaterMethod) -> Block:
    """Screen the days with a guess of V0 and calibrate, and then do both again with the V0 that was found."""
    photometer, instrument = stretch.photometer, stretch.photometer.instrument
    if instrument.broadband:
        raise InputError(f"{stretch.name} is a pyrheliometer: it is calibrated in W/m², by its maker")
    days = stretch.days()
    v0, wavelength_nm = provisional.first_guess(days), np.array(days[-1].wavelength_nm)
    water_v0: dict[str, float] = {}
    for _ in range(PASSES):
        days = stretch.days(provisional.with_constants(photometer, v0, wavelength_nm, water_v0))
        days = [day.having(flags=day.flags & ~provisional.DEPENDS_ON_V0) for day in days]
        block = for_aerosol(days, v0)
        fitted = np.array([(each.v0, each.wavelength_nm) for each in block.estimates.values()], float).T
        v0, wavelength_nm = np.where(np.isnan(fitted), [v0, wavelength_nm], fitted)
        calibrated = provisional.with_constants(photometer, v0, wavelength_nm, water_v0)
        block = with_water(stretch, calibrated, days, block, for_water)
        water_v0 |= {name: each.v0 for name, each in block.accepted.items() if instrument.channels[name].water}
    return replace(block, estimates={name: block.estimates[name] for name in instrument.channels})


def _block_of_lines(
    days: list[Results], lines: list[tuple[Results, langley.Line]], v0: Floats, min_lines: int
) -> Block:
    """Combine Langley lines, each given with its day, into one V0 for each channel. The days rest on `v0`."""
    estimates = {
        name: combine([line for _, line in lines], column, v0[column], min_lines)
        for column, name in enumerate(days[0].channels)
    }
    return Block(float(days[0].time[0]), estimates, [(day, line) for day, line in lines if not all(line.rejected)])


def from_the_sun(stretch: Stretch, fit: LineFit, criteria: langley.Criteria, min_lines: int) -> Block:
    """Calibrate from the lines that `fit` draws through each day. A water channel takes the modified Langley."""
    if stretch.photometer.instrument.body != SUN:
        raise InputError(f"{stretch.name} does not follow the Sun through a day: use `aodstream calibrate langley`")

    def for_aerosol(days: list[Results], v0: Floats) -> Block:
        return _block_of_lines(days, [(day, line) for day in days for line in fit(day, criteria)], v0, min_lines)

    def for_water(days: list[Results], band: Water, v0: float) -> Block:
        lines = [(day, line) for day in days for line in water.half_days(day, band, criteria)]
        return _block_of_lines(days, lines, np.array([v0]), min_lines)

    return _iterate(stretch, for_aerosol, for_water)


def filters_from_the_sun(stretch: Stretch, criteria: langley.Criteria, min_lines: int) -> list[Block]:
    """Calibrate each attenuation filter from Langley lines by half-days, and return a block for each."""
    days, v0 = provisional.through_filters(stretch)
    lines: dict[int, list[tuple[Results, langley.Line]]] = {number: [] for number in filters.numbers(merge(days))}
    for day in days:
        for number, line in filters.half_days(day, criteria):
            lines[number].append((day, line))
    return [replace(_block_of_lines(days, lines[number], v0, min_lines), filter=number) for number in lines]


def from_a_reference(stretch: Stretch, other: str | None, fit_wavelength: bool) -> Block:
    """Calibrate by a transfer from the `other` instrument, or without one from the station's reference."""
    instrument = stretch.photometer.instrument
    noise = instrument.noise_pct / 100

    def for_aerosol(days: list[Results], v0: Floats) -> Block:
        whole = merge(days)
        reference = stretch.reference(other, whole.time)
        index, near = nearest(reference.time, whole.time, matching.WITHIN_S)
        paired = near & whole.clear & (whole["air_mass"] <= matching.MAX_AIR_MASS)
        estimates = {}
        for column, name in enumerate(whole.channels):
            rows = paired & whole.measured[:, column]
            spectra = Spectra(whole.time[rows], reference.wavelength_nm, reference.aod[index[rows]])
            pairs = Pairs(whole.rows(rows), column, v0[column], spectra)
            estimates[name] = transfer(pairs, instrument.channels[name].fwhm_nm, fit_wavelength, noise)
        return Block(float(whole.time[0]), estimates, lag=against(days, reference))

    def for_water(days: list[Results], band: Water, v0: float) -> Block:
        whole = merge(days)
        reference_cm = stretch.reference_water(other, whole.time)
        if np.isnan(reference_cm).all():
            reference_cm = whole["water_cm"]  # from the station's ancillary measurements
        return Block(float(whole.time[0]), {whole.channels[0]: water.transfer(whole, band, v0, reference_cm, noise)})

    return _iterate(stretch, for_aerosol, for_water)


def filters_from_a_reference(stretch: Stretch, other: str | None) -> list[Block]:
    """Calibrate each attenuation filter by a transfer, as `from_a_reference` does, and return a block for each."""
    days, v0 = provisional.through_filters(stretch)
    whole = merge(days)
    reference = stretch.reference(other, whole.time)
    expected = matching.expected_aod(reference, whole.time, np.array(whole.wavelength_nm), filters.WITHIN_S)
    paired = whole.clear[:, None] & whole.measured & ~np.isnan(expected)
    matching_v0 = v0 * np.exp(whole["air_mass"][:, None] * np.where(paired, expected - whole["aod"], np.nan))
    blocks = []
    for number in filters.numbers(whole):
        through_it = paired & (whole["filter"] == number)[:, None]
        estimates = {
            name: filters.transfer(whole.time[rows], values[rows])
            for name, rows, values in zip(whole.channels, through_it.T, matching_v0.T, strict=True)
        }
        blocks.append(Block(float(whole.time[0]), estimates, filter=number))
    return blocks
