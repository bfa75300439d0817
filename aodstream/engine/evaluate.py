"""Turns observations into screened results. The live and the settled results both come from `evaluate`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aodstream.arrays import Floats, Ints, Mask
from aodstream.calibration.history import History
from aodstream.config.instrument import Instrument, Station
from aodstream.engine.archive import Inputs
from aodstream.model.flags import ChannelFlag, Flag, Remark, Source
from aodstream.model.messages import READINGS, Note, Observation
from aodstream.model.results import DECIMALS, Results, merge
from aodstream.retrieval.aod import Retrieval
from aodstream.retrieval.derived import angstrom_exponents, derived
from aodstream.retrieval.methods import Run, default_v0, retrieve_run
from aodstream.retrieval.optics import optics
from aodstream.retrieval.scans import readings_of
from aodstream.screening import channels
from aodstream.screening.scene import Scene
from aodstream.screening.screens import screen
from aodstream.version import __version__

EXPONENT_SIGMAS = 4  # assumed: without a calibration, an exponent needs AOD of so many times its uncertainty


@dataclass(frozen=True)
class Photometer:
    """An instrument at its station."""

    name: str
    instrument: Instrument
    station: Station
    toa_v0: tuple[float, ...] = ()  # V0 by channel, if it is taken from a top-of-atmosphere spectrum

    @cached_property
    def history(self) -> History:
        """Return the instrument's calibrations as a function of time."""
        return History(self.instrument, default_v0(self.instrument, self.toa_v0))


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


def _screened(photometer: Photometer, results: Results, found: Retrieval, scans: Ints, inputs: Inputs) -> Results:
    """Add the flags to results. Bad channels are found first, so that they are not mistaken for cloud."""
    instrument, wavelength = photometer.instrument, np.array(results.wavelength_nm)
    channel_flags = found.channel_flags.copy()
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
    """Return results with their Ångström exponents and other derived values, from the unflagged channels."""
    values = derived(np.where(results.channel_flags, np.nan, results["aod"]), np.array(results.wavelength_nm))
    return results.having(**{name: column.round(DECIMALS) for name, column in values.items()})


def _columns(found: Retrieval) -> dict[str, NDArray[Any]]:
    """Return a retrieval's arrays under their names in `Results`, rounded as they are stored."""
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
    """Retrieve and screen some observations, which are distinct, in time order and of one body.

    The whole-day cloud tests run only if the day is `settled`.
    """
    instrument, readings = photometer.instrument, readings_of(observations)
    time, scans = np.array([each.time for each in observations]), np.array([each.scans for each in observations])
    constants = photometer.history.of_observations(observations, time, readings.get("filter"))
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
    operator_flags = _operator_flags(time, instrument, inputs.notes)
    run = Run(observations, time, scans, instrument, photometer.station, bands, inputs.ancillary)
    found, v0 = retrieve_run(run, constants.v0, constants.uncertainty, operator_flags != 0)
    found = found._replace(channel_flags=found.channel_flags | operator_flags)
    if v0 is not None:
        columns["v0"] = v0
    if observations[0].star:
        columns["star"] = np.array([each.star for each in observations])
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
