"""The sorting of observations into those that saw the direct beam and those that did not."""

from typing import NamedTuple

from aodstream.arrays import Mask
from aodstream.config.instrument import Instrument
from aodstream.model.flags import ChannelFlag, Flag
from aodstream.model.results import Results
from aodstream.screening.channels import twins

MAX_AIR_MASS = 5  # assumed: a lower Sun may be hidden by hills and buildings
DARK_SLANT_DEPTH = 3  # assumed: a dark channel has under 5 % of the beam that clean air would let through
_UNUSABLE = int(ChannelFlag.MISSING | ChannelFlag.LOGBOOK | ChannelFlag.OUT_OF_SERVICE | ChannelFlag.SATURATED)
_FAINT = int(ChannelFlag.BAD_SIGNAL | ChannelFlag.LOW_SIGNAL)


class Light(NamedTuple):
    """Which observations saw the direct beam. One that is neither dark nor lit is no evidence either way."""

    dark: Mask  # by observation: no channel saw the beam
    lit: Mask  # by observation: at least one channel did
    faint: Mask  # by observation and channel: the channel read too little to have seen the beam
    bright: Mask  # by observation and channel: it read more than that


def light(results: Results, instrument: Instrument, sound: Mask | bool = True) -> Light:
    """Sort the observations into dark and lit, by what the `sound` channels read. Saturated readings are ignored."""
    flags, mass = results.channel_flags, results["air_mass"]
    usable = (flags & _UNUSABLE == 0) & sound
    faint = (flags & _FAINT != 0) | (results["signal"] <= instrument.min_signal)
    faint = usable & (faint | (mass[:, None] * results["aod"] > DARK_SLANT_DEPTH))
    bright = usable & ~faint

    sunlit = bright.copy()
    if not (uncalibrated := flags[0] & ChannelFlag.UNCALIBRATED.value != 0).all():
        sunlit[:, uncalibrated] = False  # without a V0, a channel cannot tell the Sun from a bright cloud
    for group in twins(instrument):
        outvoted = faint[:, group].sum(axis=1) > bright[:, group].sum(axis=1)
        sunlit[:, group] &= ~outvoted[:, None]
    lit = sunlit.any(axis=1) & (results.flags & Flag.NO_BEAM.value == 0)
    judged = (mass <= MAX_AIR_MASS) & usable.any(axis=1)
    return Light(judged & ~lit, judged & lit, faint, bright)
