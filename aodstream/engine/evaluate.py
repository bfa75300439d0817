"""Observations to screened results: the pure function behind both the live and the settled verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aodstream.arrays import Floats, Ints
from aodstream.calibration.history import History
from aodstream.config.instrument import Instrument, Station
from aodstream.health.assess import diagnosed_flags
from aodstream.health.memory import Fault
from aodstream.model.flags import DIAGNOSED, ChannelFlag, Flag, Remark, Source
from aodstream.model.messages import Note, Observation
from aodstream.model.results import DECIMALS, Results, merge
from aodstream.model.series import Series
from aodstream.physics.broadband import SOLAR_CONSTANT_WM2
from aodstream.retrieval.aod import Retrieval, retrieve
from aodstream.retrieval.derived import angstrom_exponents, derived
from aodstream.retrieval.optics import optics
from aodstream.retrieval.scans import Scans, stack
from aodstream.screening import channels
from aodstream.screening.scene import Scene
from aodstream.screening.screens import screen
from aodstream.version import __version__


@dataclass(frozen=True)
class Photometer:
    """An instrument at its station."""

    name: str
    instrument: Instrument
    station: Station
    toa_v0: tuple[float, ...] = ()  # by channel, from its top-of-atmosphere spectrum

    @cached_property
    def history(self) -> History:
        nominal = SOLAR_CONSTANT_WM2 if self.instrument.broadband else np.nan
        return History(self.instrument, np.array(self.toa_v0 or [nominal] * len(self.instrument.channels)))


def _logbook_flags(time: Floats, names: Sequence[str], notes: Sequence[Note]) -> Ints:
    flags = np.zeros((len(time), len(names)), np.int64)
    for note in notes:
        if note.kind != "remark":
            columns = [not note.channels or name in note.channels for name in names]
            flags[np.outer((time >= note.start) & (time <= note.end), columns)] = ChannelFlag.LOGBOOK
    return flags


def _screened(
    photometer: Photometer,
    scans: Scans,
    found: Retrieval,
    ancillary: Mapping[str, Series],
    notes: Sequence[Note],
    settled: bool,
) -> dict[str, Ints]:
    instrument, wavelength = photometer.instrument, found.wavelength_nm
    channel_flags = found.channel_flags | _logbook_flags(scans.time, instrument.aerosol_channels, notes)
    # A negative AOD is still a fair trace of passing cloud.
    aod = np.where(channel_flags & ~ChannelFlag.NEGATIVE_AOD.value, np.nan, found.aod)
    angstrom = angstrom_exponents(np.where(channel_flags, np.nan, aod), wavelength)[:, 0]
    if photometer.toa_v0 and not instrument.calibrations:
        # A lamp and a solar spectrum err by several per cent from band to band, which under a clean sky
        # makes any exponent.
        angstrom = np.where((aod < 4 * found.uncertainty).any(axis=1), np.nan, angstrom)
    outvoted = channels.twin_mismatch(aod, found.air_mass, wavelength, instrument)
    stray = channels.off_spectrum(aod, found.air_mass, wavelength, angstrom)
    if stray.any():
        aod = np.where(stray, np.nan, aod)
        angstrom = angstrom_exponents(aod, wavelength)[:, 0]
    unusable = (found.flags == 0) & np.isnan(aod).all(axis=1)
    scene = Scene(
        scans.body,
        scans.time,
        found.air_mass,
        wavelength,
        aod,
        found.range,
        np.where(np.isnan(aod), np.nan, found.variability),
        found.rayleigh,
        scans.count,
        angstrom,
        instrument,
        photometer.station,
        ancillary,
    )
    verdict = screen(scene, found.flags | unusable * Flag.NO_USABLE_CHANNEL.value, settled)
    return {
        "flags": verdict.flags,
        "tests": verdict.tests,
        "remarks": found.remarks | verdict.smoke * Remark.SMOKE_RESTORED.value,
        "channel_flags": channel_flags
        | outvoted * ChannelFlag.TWIN_MISMATCH.value
        | stray * ChannelFlag.OFF_SPECTRUM.value,
    }


def _with_derived(results: Results) -> Results:
    """The Ångström exponents and the like, from the channels that carry no flag."""
    values = derived(np.where(results.channel_flags, np.nan, results["aod"]), np.array(results.wavelength_nm))
    return results.having(**{name: column.round(DECIMALS) for name, column in values.items()})


def with_faults(results: Results, faults: Sequence[Fault]) -> Results:
    """Flag what the detectors found, in place of whatever they had found before."""
    if not faults and not (results.channel_flags & DIAGNOSED).any():
        return results
    flags = diagnosed_flags(results.having(channel_flags=results.channel_flags & ~DIAGNOSED), faults)
    return results if (flags == results.channel_flags).all() else _with_derived(results.having(channel_flags=flags))


def evaluate(
    photometer: Photometer,
    observations: list[Observation],
    ancillary: Mapping[str, Series],
    notes: Sequence[Note] = (),
    *,
    settled: bool,
) -> Results:
    """`observations` are distinct, in time order and of one body. Only a settled day gets the daily tests."""
    instrument = photometer.instrument
    scans = stack(observations, photometer.station)
    constants = photometer.history.at(scans.time)
    refitted = np.flatnonzero((constants.wavelength_nm != constants.wavelength_nm[0]).any(axis=1))
    if len(refitted):  # a calibration with another fitted wavelength begins here
        parts = (observations[: refitted[0]], observations[refitted[0] :])
        return merge([evaluate(photometer, part, ancillary, notes, settled=settled) for part in parts])

    bands = optics(tuple(instrument.channels.values()), tuple(constants.wavelength_nm[0].tolist()))
    found = retrieve(scans, instrument, photometer.station, bands, constants.v0, constants.uncertainty, ancillary)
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
        "temperature_c": scans.temperature_c,
        "latitude": scans.latitude,
        "longitude": scans.longitude,
        "altitude_m": scans.altitude_m,
        "aod": found.aod,
        "uncertainty": found.uncertainty,
        "range": found.range,
        "circumsolar": found.circumsolar,
    }
    results = Results(
        instrument.station,
        photometer.name,
        scans.body,
        instrument.aerosol_channels,
        tuple(found.wavelength_nm.tolist()),
        settled,
        __version__,
        {
            "time": scans.time,
            "calibration_time": constants.time,
            "signal": found.signal,
            "pressure_source": pressure.source,
            "ozone_source": ozone.source,
            "no2_source": no2.source,
            "water_source": water.source,
            **{name: column.round(DECIMALS) for name, column in numbers.items()},
            **_screened(photometer, scans, found, ancillary, notes, settled),
        },
    )
    return _with_derived(results)
