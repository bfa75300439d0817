"""`calibrate` for an instrument with attenuation filters, such as a Brewer: a block for each filter."""

import numpy as np

from aodstream.arrays import Floats
from aodstream.batch.calibrate import BRIGHTEST_QUANTILE, CLEAN_AOD, with_constants
from aodstream.batch.stretch import Stretch
from aodstream.calibration import filters, matching
from aodstream.calibration.blocks import Block
from aodstream.calibration.estimate import combine
from aodstream.calibration.langley import Criteria
from aodstream.model.errors import InputError
from aodstream.model.results import Results, merge


def has_filters(stretch: Stretch) -> bool:
    """Judged by its latest day."""
    periods = [period for period, names in stretch.archive.periods().items() if stretch.name in names]
    days = [period for period in periods if stretch.photometer.instrument.is_main(period)]
    latest = stretch.archive.observations(stretch.name, max(days)) if days else []
    return any("filter" in (each.readings or {}) for each in latest)


def _provisional(stretch: Stretch) -> tuple[list[Results], Floats]:
    """The days that name their filters, with one rough V0 for all, and that V0. The screen needs no better."""
    whole = merge(stretch.days())
    wavelength_nm, brightest = np.array(whole.wavelength_nm), np.fmax.reduce(whole["signal"])
    brightest = np.where(brightest > 0, brightest, np.nan)
    whole = merge(stretch.days(with_constants(stretch.photometer, brightest, wavelength_nm)))
    usable = whole.measured.all(axis=1) & (whole["air_mass"] <= stretch.photometer.instrument.max_air_mass)
    if "filter" not in whole.columns or not usable.any():
        raise InputError(f"{stretch.name} did not see the Sun in every channel, through a named filter, in that period")
    ln_factor = whole["air_mass"][usable, None] * (CLEAN_AOD - whole["aod"][usable])
    v0 = brightest * np.exp(np.quantile(ln_factor, BRIGHTEST_QUANTILE, axis=0))
    days = stretch.days(with_constants(stretch.photometer, v0, wavelength_nm))
    return [day for day in days if "filter" in day.columns], v0


def from_the_sun(stretch: Stretch, criteria: Criteria, min_lines: int) -> list[Block]:
    days, v0 = _provisional(stretch)
    fitted = [(number, day, line) for day in days for number, line in filters.half_days(day, criteria)]
    blocks = []
    for number in filters.numbers(merge(days)):
        own = [(day, line) for each, day, line in fitted if each == number]
        estimates = {
            name: combine([line for _, line in own], column, v0[column], min_lines)
            for column, name in enumerate(days[0].channels)
        }
        accepted = [(day, line) for day, line in own if not any(line.rejected)]
        blocks.append(Block(float(days[0].time[0]), estimates, accepted, filter=number))
    return blocks


def from_a_reference(stretch: Stretch, other: str | None) -> list[Block]:
    days, v0 = _provisional(stretch)
    whole = merge(days)
    reference = stretch.reference(other, whole.time)
    expected = matching.expected_aod(reference, whole.time, np.array(whole.wavelength_nm), filters.WITHIN_S)
    paired = whole.clear[:, None] & whole.measured & ~np.isnan(expected)
    matching_v0 = v0 * np.exp(whole["air_mass"][:, None] * np.where(paired, expected - whole["aod"], np.nan))
    blocks = []
    for number in filters.numbers(whole):
        own = paired & (whole["filter"] == number)[:, None]
        estimates = {
            name: filters.transfer(whole.time[own[:, column]], matching_v0[own[:, column], column])
            for column, name in enumerate(whole.channels)
        }
        blocks.append(Block(float(whole.time[0]), estimates, filter=number))
    return blocks
