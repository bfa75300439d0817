"""Tests on the signals themselves: which are no measurement, when there is no beam, and how much a burst varies."""

from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Ints, Mask, mean
from aodstream.config.instrument import Instrument
from aodstream.model.bodies import BODIES
from aodstream.model.flags import ChannelFlag
from aodstream.retrieval.optics import Optics
from aodstream.retrieval.scans import Scans

INFRARED_NM = (850, 1100)  # published (HARMONIA 2024, section 2.1.1): AERONET looks for the beam at 870 and 1020 nm
# Assumed: our own limits for telling that there is no beam.
BRIGHT_TIMES = 20  # a channel that reads so many times `min_signal` sees the beam
NO_LIGHT = 0.01  # if any channel reads nothing, the best one must have this transmittance
LITTLE_LIGHT = 0.05  # if many channels read nothing, it must have this one
MANY_CHANNELS = 0.4  # as a share of all channels


class Burst(NamedTuple):
    """The statistics of each burst's scans, by observation and channel."""

    aod: Floats  # the mean of the scans
    standard_error: Floats
    range: Floats
    signal: Floats
    variability: Floats  # σ / mean of the signals


def burst_statistics(depth: Floats, signal: Floats) -> Burst:
    """Reduce optical depths and signals, which are by scan, observation and channel, over each burst's scans."""
    aod, level = mean(depth), mean(signal)
    return Burst(
        aod,
        np.sqrt(mean((depth - aod) ** 2) / max(len(depth) - 1, 1)),
        np.fmax.reduce(depth) - np.fmin.reduce(depth),
        level,
        np.sqrt(mean((signal - level) ** 2)) / np.where(level > 0, level, np.nan),
    )


def signal_flags(scans: Scans, transmittance: Floats, v0: Floats, instrument: Instrument, optics: Optics) -> Ints:
    """Flag, by observation and channel, the signals that are missing, not positive, faint, saturated or without V0."""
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
    """Tell which observations saw no direct beam.

    That is so if the infrared channels stay at the dark level, `min_signal`, in some scan. An instrument without such
    channels is judged by all of them. Where the dark level is not known, darkness shows as noise around zero: some
    channels read nothing, and none reads much more.
    """
    wavelength = optics.wavelength_nm[optics.aerosol]
    infrared = (wavelength > INFRARED_NM[0]) & (wavelength < INFRARED_NM[1])
    weakest = np.fmin.reduce(raw)[:, optics.aerosol]
    brightest = np.fmax.reduce(weakest, axis=1)
    dark = brightest <= instrument.min_signal
    if infrared.any():  # a dark infrared channel beside a bright visible one is a fault, and not darkness
        in_infrared = np.fmax.reduce(weakest[:, infrared], axis=1)
        dark = (in_infrared <= instrument.min_signal) & (brightest <= BRIGHT_TIMES * instrument.min_signal)
    failing = (flags & int(ChannelFlag.BAD_SIGNAL | ChannelFlag.LOW_SIGNAL) != 0).mean(axis=1)
    best = np.fmax.reduce(transmittance[0], axis=1)
    return np.asarray(dark | ((failing > 0) & (best < NO_LIGHT)) | ((failing > MANY_CHANNELS) & (best < LITTLE_LIGHT)))
