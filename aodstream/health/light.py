"""Which observations saw the direct beam, and which did not. A broken or saturated channel has no say."""

from typing import NamedTuple

from aodstream.arrays import Mask
from aodstream.config.instrument import Instrument
from aodstream.model.flags import ChannelFlag, Flag
from aodstream.model.results import Results
from aodstream.screening.channels import twins

MAX_AIR_MASS = 5  # assumed: lower down, hills and buildings hide the Sun
DARK_SLANT_DEPTH = 3  # assumed: a dark channel has under 5 % of the beam that clean air would let through
_SILENT = int(ChannelFlag.MISSING | ChannelFlag.LOGBOOK | ChannelFlag.OUT_OF_SERVICE | ChannelFlag.SATURATED)
_FAINT = int(ChannelFlag.BAD_SIGNAL | ChannelFlag.LOW_SIGNAL)


class Light(NamedTuple):
    """An observation that is neither dark nor lit says nothing."""

    dark: Mask
    lit: Mask
    faint: Mask  # by observation and channel
    bright: Mask  # likewise


def light(results: Results, instrument: Instrument, sound: Mask | bool = True) -> Light:
    """Sort the observations into dark and lit, by what the `sound` channels read."""
    flags, mass = results.channel_flags, results["air_mass"]
    speaks = (flags & _SILENT == 0) & sound
    faint = (flags & _FAINT != 0) | (results["signal"] <= instrument.min_signal)
    faint = speaks & (faint | (mass[:, None] * results["aod"] > DARK_SLANT_DEPTH))
    bright = speaks & ~faint

    sunlit = bright.copy()
    if not (uncalibrated := flags[0] & ChannelFlag.UNCALIBRATED.value != 0).all():
        sunlit[:, uncalibrated] = False  # it cannot tell the Sun from a bright cloud
    for group in twins(instrument):
        outvoted = faint[:, group].sum(axis=1) > bright[:, group].sum(axis=1)
        sunlit[:, group] &= ~outvoted[:, None]
    lit = sunlit.any(axis=1) & (results.flags & Flag.NO_BEAM.value == 0)
    judged = (mass <= MAX_AIR_MASS) & speaks.any(axis=1)
    return Light(judged & ~lit, judged & lit, faint, bright)
