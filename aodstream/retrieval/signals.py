"""What the signals say by themselves: which are no measurement, when there is no beam, and how a burst varies."""

from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Ints, Mask, mean
from aodstream.config.instrument import Instrument
from aodstream.model.bodies import BODIES
from aodstream.model.flags import ChannelFlag
from aodstream.retrieval.optics import Optics
from aodstream.retrieval.scans import Scans

INFRARED_NM = (850, 1100)  # AERONET looks for the beam at 870 and 1020 nm
# Our own limits.
BRIGHT_TIMES = 20  # `min_signal`: a channel that reads so much sees the beam
NO_LIGHT, LITTLE_LIGHT = 0.01, 0.05  # the best channel's transmittance, if any channel reads nothing, and if many do
MANY_CHANNELS = 0.4  # as a share of all


class Burst(NamedTuple):
    """By observation and channel."""

    aod: Floats  # the mean of the scans
    standard_error: Floats
    range: Floats
    signal: Floats
    variability: Floats  # σ / mean of the signals


def burst_statistics(depth: Floats, signal: Floats) -> Burst:
    aod, level = mean(depth), mean(signal)
    return Burst(
        aod,
        np.sqrt(mean((depth - aod) ** 2) / max(len(depth) - 1, 1)),
        np.fmax.reduce(depth) - np.fmin.reduce(depth),
        level,
        np.sqrt(mean((signal - level) ** 2)) / np.where(level > 0, level, np.nan),
    )


def signal_flags(scans: Scans, transmittance: Floats, v0: Floats, instrument: Instrument, optics: Optics) -> Ints:
    lowest, highest = np.fmin.reduce(scans.signal), np.fmax.reduce(scans.signal)
    faint = ((transmittance > 0) & (transmittance < 1 / instrument.extinction_limit)).any(axis=0)
    faint |= optics.wavelength_nm < BODIES[scans.body].shortest_nm
    return np.asarray(
        np.isnan(lowest) * int(ChannelFlag.MISSING)
        | (lowest <= 0) * int(ChannelFlag.BAD_SIGNAL)
        | faint * int(ChannelFlag.LOW_SIGNAL)
        | (highest >= (instrument.saturation_signal or np.inf)) * int(ChannelFlag.SATURATED)
        | np.isnan(v0) * int(ChannelFlag.UNCALIBRATED)
    )


def no_beam(raw: Floats, transmittance: Floats, flags: Ints, instrument: Instrument, optics: Optics) -> Mask:
    """The infrared channels, or without such all channels, stay at the dark level in some scan.

    An instrument without a known dark level shows it by noise: some channels read nothing, and none much more.
    """
    wavelength = optics.wavelength_nm[optics.aerosol]
    infrared = (wavelength > INFRARED_NM[0]) & (wavelength < INFRARED_NM[1])
    weakest = np.fmin.reduce(raw)[:, optics.aerosol]
    brightest = np.fmax.reduce(weakest, axis=1)
    dark = brightest <= instrument.min_signal
    if infrared.any():  # but a dead infrared channel beside a bright visible one is a fault of that channel
        in_infrared = np.fmax.reduce(weakest[:, infrared], axis=1)
        dark = (in_infrared <= instrument.min_signal) & (brightest <= BRIGHT_TIMES * instrument.min_signal)
    failing = (flags & int(ChannelFlag.BAD_SIGNAL | ChannelFlag.LOW_SIGNAL) != 0).mean(axis=1)
    best = np.fmax.reduce(transmittance[0], axis=1)
    return np.asarray(dark | ((failing > 0) & (best < NO_LIGHT)) | ((failing > MANY_CHANNELS) & (best < LITTLE_LIGHT)))
