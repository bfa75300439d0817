"""Calibration and comparison from a stretch of an instrument's data."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from aodstream.arrays import Floats, nearest
from aodstream.calibration import langley, matching
from aodstream.calibration.estimate import Estimate, combine
from aodstream.calibration.transfer import Pairs, transfer
from aodstream.config.history import Calibration
from aodstream.engine.archive import Archive
from aodstream.engine.engine import Engine
from aodstream.engine.evaluate import Photometer, evaluate
from aodstream.model.bodies import STAR, SUN
from aodstream.model.errors import InputError
from aodstream.model.flags import ChannelFlag, Flag
from aodstream.model.results import Results, merge
from aodstream.model.series import Spectra, reference_spectra
from aodstream.physics import air
from aodstream.retrieval.scans import distinct

# A wrong V0 sets off these by itself, so they must not choose the data that are to find V0.
_DEPENDS_ON_V0 = int(Flag.ANGSTROM | Flag.THREE_SIGMA | Flag.THICK_CLOUD)
# V0 would cancel between two stars, and a screen would take the gap that a wrong one makes between them for cloud.
FOR_STARS = {"star_method": "one-star", "screen": "none"}


@dataclass(frozen=True)
class Stretch:
    """One instrument between two times."""

    engine: Engine
    archive: Archive
    name: str
    start: float = 0
    end: float = 1e11
    track: Callable[[Sequence[int]], Iterable[int]] = iter  # a progress bar can wrap the days

    @property
    def photometer(self) -> Photometer:
        return self.engine.photometers[self.name]

    def days(self, photometer: Photometer | None = None, *, nights: bool = False) -> list[Results]:
        """Screened by whole days, and then cut to the stretch."""
        periods = [
            period
            for period, names in self.archive.periods().items()
            if self.name in names
            and (nights or self.photometer.instrument.is_main(period))
            and self.start < self.engine.span(self.name, period)[1]
            and self.engine.span(self.name, period)[0] < self.end
        ]
        days = []
        for period in self.track(periods):
            inputs = self.engine.inputs(self.archive, self.name, period)
            if observations := distinct(self.archive.observations(self.name, period)):
                whole = evaluate(photometer or self.photometer, observations, inputs, settled=True)
                days.append(whole.rows((whole.time >= self.start) & (whole.time < self.end)))
        if not any(days):
            raise InputError(f"there are no observations of {self.name} in that period")
        return [day for day in days if len(day)]

    def reference(self, other: str | None, times: Floats) -> Spectra:
        """Another instrument's valid values, or else the station's reference stream."""
        start, end = times[0] - matching.WITHIN_S, times[-1] + matching.WITHIN_S
        if other:
            found = matching.as_spectra(merge(replace(self, name=other, start=start, end=end).days(nights=True)))
        else:
            found = reference_spectra(self.archive.references(self.photometer.instrument.station, start, end))
        if not len(found.time):
            missing = f"{other} has no valid AOD" if other else "there is no reference"
            raise InputError(f"{missing} in that period: give AERONET files, or a calibrated instrument with --against")
        return found


@dataclass(frozen=True)
class Outcome:
    time: float
    estimates: dict[str, Estimate]
    lines: list[tuple[Results, langley.Line]]  # the accepted ones, for the plot


def _with_constants(photometer: Photometer, v0: Floats, wavelength_nm: Floats) -> Photometer:
    names = photometer.instrument.aerosol_channels
    known = ~np.isnan(v0)
    water = {  # its calibration stays, since water is part of what 1020 and 1640 nm see
        name: value
        for block in sorted(photometer.instrument.calibrations, key=lambda block: block.time)
        for name, value in block.v0.items()
        if name not in names
    }
    block = Calibration.model_construct(
        time=datetime.fromtimestamp(0, UTC),
        v0=water | {name: float(value) for name, value, ok in zip(names, v0, known, strict=True) if ok},
        wavelength_nm=dict(zip(names, wavelength_nm.tolist(), strict=True)),
    )
    changes = {"calibrations": (block,), **(FOR_STARS if photometer.instrument.body == STAR else {})}
    return replace(photometer, instrument=photometer.instrument.model_copy(update=changes))


def _first_guess(days: list[Results]) -> Floats:
    """The brightest steady signals, carried to the top of a fairly clean atmosphere."""
    whole = merge(days)
    rayleigh = air.air_column_cm2(whole["pressure_hpa"], 45, 0)[:, None] * air.rayleigh_cross_section_cm2(
        np.array(whole.wavelength_nm)
    )
    usable = (
        (whole["air_mass"] < 5)[:, None]
        & (whole["signal"] > 0)
        & (whole.channel_flags & ChannelFlag.SATURATED.value == 0)
    )
    top = whole["signal"] * np.exp(np.minimum(whole["air_mass"], 5)[:, None] * (rayleigh + 0.08))
    return np.array(
        [np.quantile(own[ok], 0.9) if ok.any() else np.nan for own, ok in zip(top.T, usable.T, strict=True)]
    )


Method = Callable[[list[Results], Floats], Outcome]


def _iterate(stretch: Stretch, method: Method) -> Outcome:
    """Screening needs a calibration: begin with a guess, and screen again with what that gives."""
    instrument = stretch.photometer.instrument
    if instrument.broadband:
        raise InputError(f"{stretch.name} is a pyrheliometer: it is calibrated in W/m², by its maker")
    days = stretch.days()
    v0, wavelength_nm = _first_guess(days), np.array(days[-1].wavelength_nm)
    for _ in range(2):
        days = stretch.days(_with_constants(stretch.photometer, v0, wavelength_nm))
        outcome = method([day.having(flags=day.flags & ~_DEPENDS_ON_V0) for day in days], v0)
        found = np.array([(each.v0, each.wavelength_nm) for each in outcome.estimates.values()], float).T
        v0, wavelength_nm = np.where(np.isnan(found), [v0, wavelength_nm], found)
    water = Estimate(refusal="a water band does not follow Beer-Lambert: take its V0 from the maker or AERONET")
    return replace(outcome, estimates={name: outcome.estimates.get(name, water) for name in instrument.channels})


def from_the_sun(
    stretch: Stretch,
    fit: Callable[[Results, langley.Criteria], list[langley.Line]],
    criteria: langley.Criteria,
    min_lines: int,
) -> Outcome:
    if stretch.photometer.instrument.body != SUN:
        raise InputError(f"{stretch.name} does not follow the Sun through a day: use `aodstream calibrate langley`")

    def method(days: list[Results], v0: Floats) -> Outcome:
        lines = [(day, line) for day in days for line in fit(day, criteria)]
        estimates = {
            name: combine([line for _, line in lines], column, v0[column], min_lines)
            for column, name in enumerate(days[0].channels)
        }
        return Outcome(float(days[0].time[0]), estimates, [pair for pair in lines if not all(pair[1].rejected)])

    return _iterate(stretch, method)


def from_a_reference(stretch: Stretch, other: str | None, fit_wavelength: bool) -> Outcome:
    instrument = stretch.photometer.instrument

    def method(days: list[Results], v0: Floats) -> Outcome:
        whole = merge(days)
        reference = stretch.reference(other, whole.time)
        index, near = nearest(reference.time, whole.time, matching.WITHIN_S)
        column_cm2 = air.air_column_cm2(whole["pressure_hpa"], whole["latitude"], whole["altitude_m"])
        estimates = {}
        for column, name in enumerate(whole.channels):
            rows = near & whole.clear & whole.measured[:, column] & (whole["air_mass"] <= 5)
            pairs = Pairs(
                whole["air_mass"][rows],
                whole["aod"][rows, column],
                v0[column],
                whole.wavelength_nm[column],
                column_cm2[rows],
                whole["ozone_du"][rows],
                whole["no2_du"][rows],
                Spectra(whole.time[rows], reference.wavelength_nm, reference.aod[index[rows]]),
            )
            estimates[name] = transfer(
                pairs, instrument.channels[name].fwhm_nm, fit_wavelength, instrument.noise_pct / 100
            )
        return Outcome(float(whole.time[0]), estimates, [])

    return _iterate(stretch, method)


@dataclass(frozen=True)
class Comparison:
    """One channel's valid values beside the reference's."""

    air_mass: Floats
    aod: Floats
    reference: Floats


def compare(stretch: Stretch, other: str | None, within_s: float) -> dict[str, Comparison]:
    """Before the detectors' flags, since what they would hide is what a comparison is to show."""
    results = merge(stretch.days(nights=True))
    reference = stretch.reference(other, results.time)
    expected = matching.expected_aod(reference, results.time, np.array(results.wavelength_nm), within_s)
    paired = results.valid & ~np.isnan(expected)
    return {
        name: Comparison(results["air_mass"][rows], results["aod"][rows, column], expected[rows, column])
        for column, (name, rows) in enumerate(zip(results.channels, paired.T, strict=True))
    }
