"""Beer-Lambert: from the scans of one instrument to AOD, with its uncertainty and channel flags."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from aodstream.arrays import Floats, Ints, Mask, log, mean
from aodstream.config.instrument import Broadband, Instrument, Station
from aodstream.model.flags import ChannelFlag, Flag, Remark, Source
from aodstream.model.series import Series
from aodstream.physics import air, broadband, moon, spectra, sun
from aodstream.retrieval import uncertainty
from aodstream.retrieval.atmosphere import Atmosphere, atmosphere
from aodstream.retrieval.circumsolar import circumsolar_correction
from aodstream.retrieval.optics import Optics
from aodstream.retrieval.scans import Scans

EXTINCTION_LIMIT = 1500  # AERONET V3: a signal under V0 / 1500 is no measurement of the beam
SHORTEST_LUNAR_NM = 400  # moonlight is too faint below
_DEFAULT_SITE = Broadband()


@dataclass(frozen=True)
class Retrieval:
    """By observation, and by aerosol channel where there is a second axis."""

    wavelength_nm: Floats
    aod: Floats
    uncertainty: Floats
    range: Floats
    circumsolar: Floats
    signal: Floats
    variability: Floats  # σ / mean of the burst's signals
    rayleigh: Floats
    air_mass: Floats
    sky: sun.SkyPosition
    atmosphere: Atmosphere
    flags: Ints
    channel_flags: Ints
    remarks: Ints


def _geometry(scans: Scans, instrument: Instrument, station: Station, optics: Optics) -> tuple[sun.SkyPosition, Floats]:
    """The body's place at each scan, and its brightness in units of the Sun at 1 AU."""
    step = np.minimum(np.arange(len(scans.signal))[:, None], scans.count - 1)
    times = scans.time + instrument.burst_step_s * step
    if scans.body == "sun":
        sky = sun.position(times, scans.latitude, scans.longitude)
        return sky, sky.distance_au[:, :, None] ** -2
    if not moon.available():
        unknown = np.full(times.shape, np.nan)
        return sun.SkyPosition(unknown, unknown, unknown, unknown), unknown[:, :, None]
    sky, ratio = moon.observe(times, station.latitude, station.longitude, station.altitude_m, optics.wavelength_nm)
    return sky, ratio * instrument.moon_gain


def _signal_flags(raw: Floats, transmittance: Floats, v0: Floats, instrument: Instrument) -> Ints:
    lowest, highest = np.fmin.reduce(raw), np.fmax.reduce(raw)
    return np.asarray(
        np.isnan(lowest) * int(ChannelFlag.MISSING)
        | (lowest <= 0) * int(ChannelFlag.BAD_SIGNAL)
        | ((transmittance > 0) & (transmittance < 1 / EXTINCTION_LIMIT)).any(axis=0) * int(ChannelFlag.LOW_SIGNAL)
        | (highest >= (instrument.saturation_signal or np.inf)) * int(ChannelFlag.SATURATED)
        | np.isnan(v0) * int(ChannelFlag.UNCALIBRATED)
    )


def _no_beam(raw: Floats, transmittance: Floats, flags: Ints, instrument: Instrument, optics: Optics) -> Mask:
    """The infrared channels, or without such all channels, stay at the dark level in some scan.

    An instrument without a known dark level shows it by noise: some channels read nothing, and none much more.
    """
    wavelength = optics.wavelength_nm[optics.aerosol]
    infrared = (wavelength > 850) & (wavelength < 1100)
    weakest = np.fmin.reduce(raw)[:, optics.aerosol]
    brightest = np.fmax.reduce(weakest, axis=1)
    dark = brightest <= instrument.min_signal
    if infrared.any():  # but a dead infrared channel beside a bright visible one is a fault of that channel
        in_infrared = np.fmax.reduce(weakest[:, infrared], axis=1)
        dark = (in_infrared <= instrument.min_signal) & (brightest <= 20 * instrument.min_signal)
    failing = (flags & int(ChannelFlag.BAD_SIGNAL | ChannelFlag.LOW_SIGNAL) != 0).mean(axis=1)
    best = np.fmax.reduce(transmittance[0], axis=1)
    return np.asarray(dark | ((failing > 0) & (best < 0.01)) | ((failing > 0.4) & (best < 0.05)))


def _water(
    depth: Floats, usable: Mask, mass: Floats, water_mass: Floats, instrument: Instrument, optics: Optics
) -> Floats:
    """Precipitable water from the first water channel. `depth` is aerosol plus water, by channel."""
    column = optics.water[0]
    band = list(instrument.channels.values())[column].water
    assert band is not None
    windows = np.flatnonzero((optics.wavelength_nm > 430) & (optics.wavelength_nm < 890))
    if not len(windows):
        return np.full(len(depth), np.nan)
    depth = np.where(usable, depth, np.nan)
    aerosol = spectra.interpolate(depth[:, windows], optics.wavelength_nm[windows], optics.wavelength_nm[column])
    water: Floats = np.exp(log(mass * (depth[:, column] - aerosol) / band.a) / band.b) / water_mass
    return np.where(water < 12, water, np.nan)


def _broadband_aod(transmittance: Floats, mass: Floats, gases: Atmosphere, site: Broadband) -> Floats:
    p2 = broadband.transparency(np.minimum(transmittance, 1), np.minimum(mass, 20)[:, :, None])
    depth = broadband.broadband_aod(p2, gases.water_cm.value[:, None], gases.pressure_hpa.value[:, None])
    return broadband.aod500(depth, site.quadratic, site.linear)


def retrieve(
    scans: Scans,
    instrument: Instrument,
    station: Station,
    optics: Optics,
    v0: Floats,
    v0_uncertainty: Floats,
    ancillary: Mapping[str, Series],
) -> Retrieval:
    """Each scan has its own time and air masses; an observation's AOD is the mean of its scans'."""
    gases = atmosphere(scans, station, ancillary, instrument.broadband or _DEFAULT_SITE)
    sky, brightness = _geometry(scans, instrument, station, optics)
    scan_mass = air.air_mass(sky.zenith_deg)
    real = (np.arange(len(scans.signal))[:, None] < scans.count) / scans.count

    def per_burst(values: Floats) -> Floats:
        return np.asarray((values * real).sum(axis=0))

    mass = per_burst(scan_mass)
    remarks = scans.remarks | gases.implausible_pressure * int(Remark.IMPLAUSIBLE_PRESSURE)
    signal = scans.signal
    if optics.temperature_coefficients.any():
        remarks = remarks | np.isnan(scans.temperature_c) * int(Remark.NO_TEMPERATURE)
        excess = np.nan_to_num(scans.temperature_c - 25)[:, None]
        linear, quadratic = optics.temperature_coefficients
        signal = signal / np.maximum(1 + linear * excess + quadratic * excess**2, 0.01)
    top = v0 * brightness
    transmittance = signal / top
    channel_flags = _signal_flags(scans.signal, transmittance, v0, instrument)
    if scans.body == "moon":
        channel_flags |= (optics.wavelength_nm < SHORTEST_LUNAR_NM) * int(ChannelFlag.LOW_SIGNAL)

    pressure = gases.pressure_hpa.value
    rayleigh = air.air_column_cm2(pressure, scans.latitude, scans.altitude_m)[:, None] * optics.rayleigh_cm2
    if instrument.broadband:
        depth = _broadband_aod(transmittance, scan_mass, gases, instrument.broadband)
    else:
        ozone_share = air.ozone_air_mass(sky.zenith_deg, scans.altitude_m) / scan_mass
        water_mass = air.water_air_mass(sky.zenith_deg)
        depth = (
            -log(transmittance) / scan_mass[:, :, None]
            - (rayleigh + gases.no2_du.value[:, None] * optics.no2_per_du)
            - (pressure / air.STANDARD_PRESSURE_HPA)[:, None] * optics.mixed_gases
            - (ozone_share * gases.ozone_du.value)[:, :, None] * optics.ozone_per_du
        )
        if len(optics.water):
            own = _water(mean(depth), channel_flags == 0, mass, per_burst(water_mass), instrument, optics)
            gases = gases._replace(water_cm=gases.water_cm.replaced(own, Source.RETRIEVED))
        vapour = gases.water_cm.value[:, None] * optics.water_per_cm + optics.water_offset
        depth = depth - (water_mass / scan_mass)[:, :, None] * vapour

    columns = optics.aerosol
    depth, signal, channel_flags = depth[:, :, columns], signal[:, :, columns], channel_flags[:, columns]
    aod, level = mean(depth), mean(signal)
    correction = circumsolar_correction(aod, mass, instrument, optics.wavelength_nm[columns])
    aod = aod + correction
    scatter = np.sqrt(mean((depth + correction - aod) ** 2) / np.maximum(scans.count - 1, 1)[:, None])
    zenith = per_burst(sky.zenith_deg)
    sigma = uncertainty.combined(
        aod,
        rayleigh[:, columns],
        scatter,
        correction,
        v0_uncertainty[:, columns],
        mass,
        gases,
        optics,
        instrument,
        scans.body,
    )
    channel_flags = channel_flags | (aod < -0.01) * int(ChannelFlag.NEGATIVE_AOD)

    up = ~np.isnan(mass)
    calibrated = ~np.isnan(v0[:, columns]).all(axis=1)
    flags = (
        (~up & ~np.isnan(zenith)) * int(Flag.BELOW_HORIZON)
        | np.isnan(zenith) * int(Flag.INSTALL_EXTRA_MOON)
        | _no_beam(scans.signal, transmittance, channel_flags, instrument, optics) * int(Flag.NO_BEAM)
        | ~calibrated * int(Flag.UNCALIBRATED)
    )
    return Retrieval(
        optics.wavelength_nm[columns],
        aod,
        sigma,
        np.fmax.reduce(depth) - np.fmin.reduce(depth),
        correction,
        level,
        np.sqrt(mean((signal - level) ** 2)) / np.where(level > 0, level, np.nan),
        rayleigh[:, columns],
        mass,
        sun.SkyPosition(zenith, sky.azimuth_deg[0], sky.hour_angle_deg[0], sky.distance_au[0]),
        gases,
        flags,
        channel_flags,
        remarks,
    )
