"""Observations to screened results: the pure function behind both the live and the settled verdict."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aodstream.arrays import Floats, Ints, Mask, interleaved
from aodstream.calibration.history import Constants, History, Setting
from aodstream.config.instrument import Instrument, Station
from aodstream.engine.archive import Inputs
from aodstream.model.flags import ChannelFlag, Flag, Remark, Source
from aodstream.model.messages import READINGS, Note, Observation
from aodstream.model.results import DECIMALS, Results, merge
from aodstream.physics.broadband import SOLAR_CONSTANT_WM2
from aodstream.retrieval import two_star
from aodstream.retrieval.aod import Retrieval, retrieve
from aodstream.retrieval.derived import angstrom_exponents, derived
from aodstream.retrieval.optics import Optics, optics
from aodstream.retrieval.scans import readings_of, stack
from aodstream.screening import channels
from aodstream.screening.scene import Scene
from aodstream.screening.screens import screen
from aodstream.version import __version__

EXPONENT_SIGMAS = 4  # without a calibration, an exponent needs AOD of so many times its uncertainty


@dataclass(frozen=True)
class Photometer:
    """An instrument at its station."""

    name: str
    instrument: Instrument
    station: Station
    toa_v0: tuple[float, ...] = ()  # by channel, from its top-of-atmosphere spectrum

    @cached_property
    def history(self) -> History:
        if self.instrument.by_pairs:
            return History(self.instrument, two_star.default_v0(self.instrument))
        nominal = SOLAR_CONSTANT_WM2 if self.instrument.broadband else np.nan
        return History(self.instrument, np.array(self.toa_v0 or [nominal] * len(self.instrument.channels)))


def noted(time: Floats, names: Sequence[str], notes: Iterable[Note]) -> Mask:
    """Tell, by observation and channel, which values these notes cover."""
    covered = np.zeros((len(time), len(names)), bool)
    first, last = time.min(initial=np.inf), time.max(initial=-np.inf)
    for note in (each for each in notes if each.start <= last and each.end >= first):
        columns = [not note.channels or name in note.channels for name in names]
        covered |= np.outer((time >= note.start) & (time <= note.end), columns)
    return covered


def _operator_flags(time: Floats, instrument: Instrument, notes: Sequence[Note]) -> Ints:
    """Flag, by observation and channel, the values that a note rejects, and those from outside `in_service`."""
    rejecting = (note for note in notes if note.kind not in ("remark", "good"))
    flags = noted(time, instrument.aerosol_channels, rejecting) * ChannelFlag.LOGBOOK.value
    start, end = instrument.in_service.span
    flags[(time < start) | (time >= end)] |= ChannelFlag.OUT_OF_SERVICE.value
    return flags


def _constants(
    photometer: Photometer, observations: list[Observation], time: Floats, filters: Floats | None
) -> Constants:
    if filters is None and not observations[0].star:
        return photometer.history.at(time)
    numbers = [None] * len(time) if filters is None else [None if np.isnan(each) else int(each) for each in filters]
    settings = [Setting(number, each.star or None) for number, each in zip(numbers, observations, strict=True)]
    return photometer.history.of_each(time, settings)


def _retrieved(
    photometer: Photometer,
    observations: list[Observation],
    scans: Ints,
    bands: Optics,
    constants: Constants,
    inputs: Inputs,
) -> Retrieval:
    """Bursts of each length go by themselves, so that memory follows the number of scans."""
    instrument, station = photometer.instrument, photometer.station
    groups = [np.flatnonzero(scans == length) for length in set(scans.tolist())]
    parts = []
    for rows in groups:
        own = stack(observations if len(groups) == 1 else [observations[row] for row in rows.tolist()], station)
        v0, uncertainty = constants.v0[rows], constants.uncertainty[rows]
        parts.append(retrieve(own, instrument, station, bands, v0, uncertainty, inputs.ancillary))
    return parts[0] if len(parts) == 1 else interleaved(parts, np.argsort(np.concatenate(groups)))


def _screened(photometer: Photometer, results: Results, found: Retrieval, scans: Ints, inputs: Inputs) -> Results:
    """First the bad channels are found, so that they do not pass for cloud in the others."""
    instrument, wavelength = photometer.instrument, np.array(results.wavelength_nm)
    channel_flags = found.channel_flags | _operator_flags(results.time, instrument, inputs.notes)
    # A negative AOD is still a fair trace of passing cloud.
    aod = np.where(channel_flags & ~ChannelFlag.NEGATIVE_AOD.value, np.nan, found.aod)
    unsteady = channels.bad_scan(aod, found.range, instrument.noise_pct / 100 / found.air_mass)
    # A channel with a bad scan still counts here: past 16 % in any one, AERONET drops the burst.
    variability = np.where(np.isnan(aod), np.nan, found.variability)
    if unsteady.any():  # in several channels at once, it may be the edge of a cloud
        channel_flags |= unsteady * ChannelFlag.BAD_SCAN.value
        aod = np.where(unsteady & (unsteady.sum(axis=1, keepdims=True) == 1), np.nan, aod)
    angstrom = angstrom_exponents(np.where(channel_flags, np.nan, aod), wavelength)[:, 0]
    if photometer.toa_v0 and not instrument.calibrations:
        # A lamp and a solar spectrum err by several per cent from band to band, which under a clean sky
        # makes any exponent.
        angstrom = np.where((aod < EXPONENT_SIGMAS * found.uncertainty).any(axis=1), np.nan, angstrom)
    outvoted = channels.twin_mismatch(aod, found.air_mass, wavelength, instrument)
    stray = channels.off_spectrum(aod, found.air_mass, wavelength, angstrom)
    if stray.any():
        aod = np.where(stray, np.nan, aod)
        angstrom = angstrom_exponents(aod, wavelength)[:, 0]
    channel_flags |= outvoted * ChannelFlag.TWIN_MISMATCH.value | stray * ChannelFlag.OFF_SPECTRUM.value
    scene = Scene(
        body=results.body,
        time=results.time,
        air_mass=found.air_mass,
        wavelength_nm=wavelength,
        aod=aod,
        range=found.range,
        deviation=np.where(np.isnan(aod), np.nan, found.deviation),
        variability=variability,
        rayleigh=found.rayleigh,
        scans=scans,
        angstrom=angstrom,
        instrument=instrument,
        station=photometer.station,
        ancillary=inputs.ancillary,
        uncertainty=found.uncertainty,
        readings={name: results[name] for name in READINGS.keys() & results.columns.keys()},
        aureoles=inputs.aureoles,
    )
    unusable = (found.flags == 0) & np.isnan(aod).all(axis=1)
    verdict = screen(scene, found.flags | unusable * Flag.NO_USABLE_CHANNEL.value, results.settled)
    remarks = found.remarks | verdict.smoke * Remark.SMOKE_RESTORED.value
    return results.having(flags=verdict.flags, tests=verdict.tests, remarks=remarks, channel_flags=channel_flags)


def with_derived(results: Results) -> Results:
    """The Ångström exponents and the like, from the channels that carry no flag."""
    values = derived(np.where(results.channel_flags, np.nan, results["aod"]), np.array(results.wavelength_nm))
    return results.having(**{name: column.round(DECIMALS) for name, column in values.items()})


def _columns(found: Retrieval) -> dict[str, NDArray[Any]]:
    pressure, ozone, no2, water, _ = found.atmosphere
    numbers = {
        "air_mass": found.air_mass,
        "zenith_deg": found.sky.zenith_deg,
        "azimuth_deg": found.sky.azimuth_deg,
        "hour_angle_deg": found.sky.hour_angle_deg,
        "water_cm": np.where(water.source >= Source.MEASURED.value, water.value, np.nan),
        "pressure_hpa": pressure.value,
        "ozone_du": ozone.value,
        "no2_du": no2.value,
        "ozone_age_h": ozone.age_s / 3600,
        "no2_age_h": no2.age_s / 3600,
        "temperature_c": found.temperature_c,
        "latitude": found.latitude,
        "longitude": found.longitude,
        "altitude_m": found.altitude_m,
        "aod": found.aod,
        "uncertainty": found.uncertainty,
        "range": found.range,
        "circumsolar": found.circumsolar,
    }
    return {
        "signal": found.signal,
        "pressure_source": pressure.source,
        "ozone_source": ozone.source,
        "no2_source": no2.source,
        "water_source": water.source,
        **{name: column.round(DECIMALS) for name, column in numbers.items()},
    }


def evaluate(photometer: Photometer, observations: list[Observation], inputs: Inputs, *, settled: bool) -> Results:
    """`observations` are distinct, in time order and of one body. Only a settled day gets the daily tests."""
    instrument, readings = photometer.instrument, readings_of(observations)
    time, scans = np.array([each.time for each in observations]), np.array([each.scans for each in observations])
    constants = _constants(photometer, observations, time, readings.get("filter"))
    refitted = np.flatnonzero((constants.wavelength_nm != constants.wavelength_nm[0]).any(axis=1))
    if len(refitted):  # a calibration with another fitted wavelength begins here
        parts = (observations[: refitted[0]], observations[refitted[0] :])
        return merge([evaluate(photometer, part, inputs, settled=settled) for part in parts])

    bands = optics(tuple(instrument.channels.values()), tuple(constants.wavelength_nm[0].tolist()))
    columns = {
        "time": time,
        "calibration_time": np.fmin.reduce(constants.time[:, bands.aerosol], axis=1),
        "next_calibration_time": np.fmax.reduce(constants.next_time[:, bands.aerosol], axis=1),
    }
    if not instrument.by_pairs:  # between two stars, V0 cancels
        columns["v0"] = constants.v0[:, bands.aerosol]
    if observations[0].star:
        columns["star"] = np.array([each.star for each in observations])

    def with_exact(v0: Floats) -> Retrieval:
        exact = constants._replace(v0=v0, uncertainty=np.zeros(v0.shape))
        return _retrieved(photometer, observations, scans, bands, exact, inputs)

    if instrument.by_pairs:
        noted = _operator_flags(time, instrument, inputs.notes) != 0
        found = two_star.from_pairs(with_exact, constants.v0, columns["star"], time, noted, instrument, bands)
    else:
        found = _retrieved(photometer, observations, scans, bands, constants, inputs)
    results = Results(
        instrument.station,
        photometer.name,
        observations[0].body,
        instrument.aerosol_channels,
        tuple(bands.wavelength_nm[bands.aerosol].tolist()),
        settled,
        __version__,
        columns | readings | _columns(found),
    )
    return with_derived(_screened(photometer, results, found, scans, inputs))
