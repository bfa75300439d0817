"""V0 from a stretch of an instrument's data."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from aodstream.arrays import Floats, nearest
from aodstream.batch.calibrate_water import WaterMethod, with_water
from aodstream.batch.stretch import Stretch
from aodstream.calibration import langley, matching, water
from aodstream.calibration.blocks import Block
from aodstream.calibration.clock import against
from aodstream.calibration.estimate import combine
from aodstream.calibration.matching import MAX_AIR_MASS
from aodstream.calibration.transfer import Pairs, transfer
from aodstream.config.history import Calibration, InService
from aodstream.config.instrument import Water
from aodstream.engine.evaluate import Photometer
from aodstream.model.bodies import STAR, SUN
from aodstream.model.errors import InputError
from aodstream.model.flags import ChannelFlag, Flag
from aodstream.model.results import Results, merge
from aodstream.model.series import Spectra
from aodstream.physics import air

# A wrong V0 sets off these by itself, so they must not choose the data that are to find V0.
DEPENDS_ON_V0 = int(Flag.ANGSTROM | Flag.THREE_SIGMA | Flag.THICK_CLOUD)
# V0 would cancel between two stars, and a screen would take the gap that a wrong one makes between them for cloud.
FOR_STARS = {"star_method": "one-star", "screen": "none"}
# For a first guess of V0, which only has to be good enough for the cloud screen.
CLEAN_AOD, BRIGHTEST_QUANTILE, GUESS_AIR_MASS = 0.08, 0.9, 5


def with_constants(
    photometer: Photometer, v0: Floats, wavelength_nm: Floats, water_v0: Mapping[str, float] = {}
) -> Photometer:
    """With these in place of all its aerosol channels' calibrations. `water_v0` goes before the configured one."""
    names = photometer.instrument.aerosol_channels
    known = ~np.isnan(v0)
    configured = {  # water is part of what 1020 and 1640 nm see
        name: value
        for block in sorted(photometer.instrument.calibrations, key=lambda block: block.time)
        for name, value in block.v0.items()
        if name not in names
    }
    block = Calibration.model_construct(
        time=datetime.fromtimestamp(0, UTC),
        v0=configured
        | dict(water_v0)
        | {name: float(value) for name, value, ok in zip(names, v0, known, strict=True) if ok},
        wavelength_nm=dict(zip(names, wavelength_nm.tolist(), strict=True)),
    )
    changes = {"calibrations": (block,), "in_service": InService()}  # a head may be calibrated before it goes up
    changes |= FOR_STARS if photometer.instrument.body == STAR else {}
    return replace(photometer, instrument=photometer.instrument.model_copy(update=changes))


def _first_guess(days: list[Results]) -> Floats:
    """The brightest steady signals, carried to the top of a fairly clean atmosphere."""
    whole = merge(days)
    column_cm2 = air.air_column_cm2(whole["pressure_hpa"], whole["latitude"], whole["altitude_m"])
    rayleigh = column_cm2[:, None] * air.rayleigh_cross_section_cm2(np.array(whole.wavelength_nm))
    mass, unsaturated = whole["air_mass"][:, None], whole.channel_flags & ChannelFlag.SATURATED.value == 0
    usable = (mass < GUESS_AIR_MASS) & (whole["signal"] > 0) & unsaturated
    top = whole["signal"] * np.exp(np.minimum(mass, GUESS_AIR_MASS) * (rayleigh + CLEAN_AOD))
    columns = (own[rows] for own, rows in zip(top.T, usable.T, strict=True))
    return np.array([np.quantile(own, BRIGHTEST_QUANTILE) if len(own) else np.nan for own in columns])


Method = Callable[[list[Results], Floats], Block]


def _iterate(stretch: Stretch, method: Method, for_water: WaterMethod) -> Block:
    """Screening needs a calibration: begin with a guess, and screen again with what that gives."""
    instrument = stretch.photometer.instrument
    if instrument.broadband:
        raise InputError(f"{stretch.name} is a pyrheliometer: it is calibrated in W/m², by its maker")
    days = stretch.days()
    v0, wavelength_nm = _first_guess(days), np.array(days[-1].wavelength_nm)
    water_v0: dict[str, float] = {}
    for _ in range(2):
        days = stretch.days(with_constants(stretch.photometer, v0, wavelength_nm, water_v0))
        days = [day.having(flags=day.flags & ~DEPENDS_ON_V0) for day in days]
        block = method(days, v0)
        found = np.array([(each.v0, each.wavelength_nm) for each in block.estimates.values()], float).T
        v0, wavelength_nm = np.where(np.isnan(found), [v0, wavelength_nm], found)
        calibrated = with_constants(stretch.photometer, v0, wavelength_nm, water_v0)
        block = with_water(stretch, calibrated, days, block, for_water)
        water_v0 |= {name: each.v0 for name, each in block.accepted.items() if instrument.channels[name].water}
    return replace(block, estimates={name: block.estimates[name] for name in instrument.channels})


def _combined(days: list[Results], lines: list[tuple[Results, langley.Line]], v0: Floats, min_lines: int) -> Block:
    estimates = {
        name: combine([line for _, line in lines], column, v0[column], min_lines)
        for column, name in enumerate(days[0].channels)
    }
    return Block(float(days[0].time[0]), estimates, [pair for pair in lines if not all(pair[1].rejected)])


def from_the_sun(
    stretch: Stretch,
    fit: Callable[[Results, langley.Criteria], list[langley.Line]],
    criteria: langley.Criteria,
    min_lines: int,
) -> Block:
    if stretch.photometer.instrument.body != SUN:
        raise InputError(f"{stretch.name} does not follow the Sun through a day: use `aodstream calibrate langley`")

    def method(days: list[Results], v0: Floats) -> Block:
        return _combined(days, [(day, line) for day in days for line in fit(day, criteria)], v0, min_lines)

    def for_water(days: list[Results], band: Water, v0: float) -> Block:
        lines = [(day, line) for day in days for line in water.half_days(day, band, criteria)]
        return _combined(days, lines, np.array([v0]), min_lines)

    return _iterate(stretch, method, for_water)


def from_a_reference(stretch: Stretch, other: str | None, fit_wavelength: bool) -> Block:
    instrument = stretch.photometer.instrument

    def method(days: list[Results], v0: Floats) -> Block:
        whole = merge(days)
        reference = stretch.reference(other, whole.time)
        index, near = nearest(reference.time, whole.time, matching.WITHIN_S)
        column_cm2 = air.air_column_cm2(whole["pressure_hpa"], whole["latitude"], whole["altitude_m"])
        estimates = {}
        for column, name in enumerate(whole.channels):
            rows = near & whole.clear & whole.measured[:, column] & (whole["air_mass"] <= MAX_AIR_MASS)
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
        return Block(float(whole.time[0]), estimates, lag=against(days, reference))

    def for_water(days: list[Results], band: Water, v0: float) -> Block:
        whole = merge(days)
        theirs = stretch.reference_water(other, whole.time)
        theirs = whole["water_cm"] if np.isnan(theirs).all() else theirs  # which the station has measured
        found = water.transfer(whole, band, v0, theirs, instrument.noise_pct / 100)
        return Block(float(whole.time[0]), {whole.channels[0]: found})

    return _iterate(stretch, method, for_water)
