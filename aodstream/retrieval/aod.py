"""The Beer-Lambert law, which turns one instrument's scans into AOD, with its uncertainty and its channel flags."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Ints, Mask, log, mean
from aodstream.config.instrument import Broadband, Instrument, Station
from aodstream.model.flags import ChannelFlag, Flag, Remark, Source
from aodstream.model.messages import QUANTITIES
from aodstream.model.series import Series
from aodstream.physics import air, broadband, spectra, sun
from aodstream.retrieval import uncertainty
from aodstream.retrieval.atmosphere import Atmosphere, atmosphere
from aodstream.retrieval.circumsolar import circumsolar_correction
from aodstream.retrieval.geometry import geometry
from aodstream.retrieval.optics import Optics
from aodstream.retrieval.scans import Scans
from aodstream.retrieval.signals import burst_statistics, no_beam, signal_flags

LOWEST_AOD = -0.01  # assumed: a good calibration does not put AOD further below zero
USELESS_V0 = 0.5  # assumed: from this relative uncertainty on, a V0 gives no valid AOD
REFERENCE_TEMPERATURE_C = 25  # assumed: signals are corrected to this temperature, as AERONET's are
WATER_WINDOWS_NM = (430, 890)  # assumed: the channels between these give the aerosol in a water band
_DEFAULT_SITE = Broadband()


class Retrieval(NamedTuple):
    """What the retrieval finds. The arrays are by observation, and by aerosol channel where they have two axes."""

    aod: Floats
    uncertainty: Floats
    range: Floats  # the largest less the smallest of the burst's AODs
    deviation: Floats  # σ of the burst's AODs
    circumsolar: Floats  # the correction that `aod` includes
    signal: Floats  # the burst's mean, corrected for temperature
    variability: Floats  # σ / mean of the burst's signals
    rayleigh: Floats  # optical depth
    air_mass: Floats
    sky: sun.SkyPosition
    atmosphere: Atmosphere
    temperature_c: Floats
    latitude: Floats
    longitude: Floats
    altitude_m: Floats
    flags: Ints
    channel_flags: Ints
    remarks: Ints


def _water(
    depth: Floats, usable: Mask, mass: Floats, water_mass: Floats, instrument: Instrument, optics: Optics
) -> Floats:
    """Return the precipitable water u in cm from the first water channel, whose band transmits exp(−a (m u)^b).

    `depth` is the optical depth of aerosol and water together, by observation and channel.
    """
    column = optics.water[0]
    band = list(instrument.channels.values())[column].water
    assert band is not None
    low, high = WATER_WINDOWS_NM
    windows = np.flatnonzero((optics.wavelength_nm > low) & (optics.wavelength_nm < high))
    if not len(windows):
        return np.full(len(depth), np.nan)
    depth = np.where(usable, depth, np.nan)
    aerosol = spectra.interpolate(depth[:, windows], optics.wavelength_nm[windows], optics.wavelength_nm[column])
    water: Floats = np.exp(log(mass * (depth[:, column] - aerosol) / band.a) / band.b) / water_mass
    return np.where(water < QUANTITIES["water_cm"][1], water, np.nan)


def _broadband_aod(transmittance: Floats, mass: Floats, gases: Atmosphere, site: Broadband) -> Floats:
    """Return a pyrheliometer's AOD at 500 nm, by scan, observation and channel."""
    p2 = broadband.transparency(np.minimum(transmittance, 1), np.minimum(mass, 20)[:, :, None])
    depth = broadband.broadband_aod(p2, gases.water_cm.value[:, None], gases.pressure_hpa.value[:, None])
    return broadband.aod500(depth, site.quadratic, site.linear)


class _Paths(NamedTuple):
    """The air masses, by scan and observation."""

    air: Floats
    ozone: Floats
    water: Floats


def _at_25_degrees(scans: Scans, optics: Optics) -> tuple[Floats, Ints]:
    """Return the signals as they would be at 25 °C, and a remark for each observation that lacks its temperature."""
    if not optics.temperature_coefficients.any():
        return scans.signal, np.zeros(len(scans.time), np.int64)
    excess = np.nan_to_num(scans.temperature_c - REFERENCE_TEMPERATURE_C)[:, None]
    linear, quadratic = optics.temperature_coefficients
    signal = scans.signal / np.maximum(1 + linear * excess + quadratic * excess**2, 0.01)
    return signal, np.isnan(scans.temperature_c) * int(Remark.NO_TEMPERATURE)


def _dry_depth(transmittance: Floats, paths: _Paths, rayleigh: Floats, gases: Atmosphere, optics: Optics) -> Floats:
    """Return each scan's optical depth, less Rayleigh scattering and all gases but water vapour."""
    return np.asarray(
        -log(transmittance) / paths.air[:, :, None]
        - (rayleigh + gases.no2_du.value[:, None] * optics.no2_per_du)
        - (gases.pressure_hpa.value / air.STANDARD_PRESSURE_HPA)[:, None] * optics.mixed_gases
        - (paths.ozone / paths.air * gases.ozone_du.value)[:, :, None] * optics.ozone_per_du
    )


def _vapour_depth(paths: _Paths, gases: Atmosphere, optics: Optics) -> Floats:
    """Return the optical depth that water vapour adds in the infrared windows, by scan, observation and channel."""
    vapour = gases.water_cm.value[:, None] * optics.water_per_cm + optics.water_offset
    return np.asarray((paths.water / paths.air)[:, :, None] * vapour)


def _observation_flags(mass: Floats, zenith_deg: Floats, dark: Mask, v0: Floats) -> Ints:
    """Flag the observations that can give no AOD. The zenith angle is NaN only where ephem or rimopy is missing."""
    return np.asarray(
        (np.isnan(mass) & ~np.isnan(zenith_deg)) * int(Flag.BELOW_HORIZON)
        | np.isnan(zenith_deg) * int(Flag.INSTALL_EXTRA_MOON)
        | dark * int(Flag.NO_BEAM)
        | np.isnan(v0).all(axis=1) * int(Flag.UNCALIBRATED)
    )


def retrieve(
    scans: Scans,
    instrument: Instrument,
    station: Station,
    optics: Optics,
    v0: Floats,
    v0_uncertainty: Floats,
    ancillary: Mapping[str, Series],
) -> Retrieval:
    """Retrieve AOD = [ln(V0 × brightness / V) − Σ m_gas τ_gas] / m, where the sum includes Rayleigh scattering.

    Each scan has its own time and air masses, and an observation's AOD is the mean of its scans' AODs. `v0` and its
    relative uncertainty are by observation and channel. No cloud test is applied here.
    """
    gases = atmosphere(scans, station, ancillary, instrument.broadband or _DEFAULT_SITE)
    sky, brightness = geometry(scans, instrument, optics.wavelength_nm)
    zenith = sky.zenith_deg
    paths = _Paths(air.air_mass(zenith), air.ozone_air_mass(zenith, scans.altitude_m), air.water_air_mass(zenith))
    mass = paths.air.mean(axis=0)

    signal, remarks = _at_25_degrees(scans, optics)
    transmittance = signal / (v0 * brightness)
    channel_flags = signal_flags(scans, transmittance, v0, instrument, optics)
    rayleigh = air.rayleigh_depth(optics.rayleigh_cm2, gases.pressure_hpa.value, scans.latitude, scans.altitude_m)
    if instrument.broadband:
        depth = _broadband_aod(transmittance, paths.air, gases, instrument.broadband)
    else:
        depth = _dry_depth(transmittance, paths, rayleigh, gases, optics)
        if len(optics.water):
            retrieved_cm = _water(mean(depth), channel_flags == 0, mass, paths.water.mean(axis=0), instrument, optics)
            gases = gases._replace(water_cm=gases.water_cm.replaced(retrieved_cm, Source.RETRIEVED))
        depth = depth - _vapour_depth(paths, gases, optics)

    columns = optics.aerosol
    burst = burst_statistics(depth[:, :, columns], signal[:, :, columns])
    channel_flags, rayleigh = channel_flags[:, columns], rayleigh[:, columns]
    channel_flags |= (v0_uncertainty[:, columns] >= USELESS_V0) * int(ChannelFlag.UNCERTAIN_V0)
    correction = circumsolar_correction(burst.aod, mass, instrument, optics.wavelength_nm[columns])
    aod = burst.aod + correction
    terms = uncertainty.Terms(
        aod, rayleigh, burst.standard_error, correction, v0_uncertainty[:, columns], mass, scans.altitude_m
    )
    mean_sky = sun.SkyPosition(zenith.mean(axis=0), sky.azimuth_deg[0], sky.hour_angle_deg[0], sky.distance_au[0])
    dark = no_beam(scans.signal, transmittance, channel_flags, instrument, optics)
    return Retrieval(
        aod=aod,
        uncertainty=uncertainty.combined(terms, gases, optics, instrument, scans.body),
        range=burst.range,
        deviation=burst.standard_error * np.sqrt(len(scans.signal)),
        circumsolar=correction,
        signal=burst.signal,
        variability=burst.variability,
        rayleigh=rayleigh,
        air_mass=mass,
        sky=mean_sky,
        atmosphere=gases,
        temperature_c=scans.temperature_c,
        latitude=scans.latitude,
        longitude=scans.longitude,
        altitude_m=scans.altitude_m,
        flags=_observation_flags(mass, mean_sky.zenith_deg, dark, v0[:, columns]),
        channel_flags=channel_flags | (aod < LOWEST_AOD) * int(ChannelFlag.NEGATIVE_AOD),
        remarks=scans.remarks | remarks | gases.implausible_pressure * int(Remark.IMPLAUSIBLE_PRESSURE),
    )
