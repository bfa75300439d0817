"""The two-star method: τ = Δ(m τ) / Δm between a high and a low star, measured minutes apart.

The instrument's response cancels in that difference, and with it any dirt on the window. What remains is the
assumption that both stars shine through the same air.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Ints, Mask, Texts, nearest
from aodstream.config.instrument import Instrument
from aodstream.model.bodies import BODIES, STAR
from aodstream.model.flags import UNMEASURED, ChannelFlag, Flag
from aodstream.retrieval.aod import Retrieval
from aodstream.retrieval.optics import Optics

# For a channel without calibration any V0 will do, since it cancels. This one is so small that no signal seems faint.
ANY_V0 = 1e-20
UNEVEN_SKY = 0.03  # assumed: the relative standard deviation of the AOD towards one star, about the sky's mean


class Stars(NamedTuple):
    """Observations of stars, with their AOD by the one-star method."""

    name: Texts
    time: Floats
    air_mass: Floats
    aod: Floats  # by observation and channel; NaN where it is unfit for a pair


class Pairs(NamedTuple):
    """Each observation's pair and what it gives, by observation and channel. The numbers are NaN without a pair."""

    partner: Ints  # the row of the other star's observation
    aod: Floats
    loss: Floats  # −ln of the response against its calibration
    own_mass: Floats
    other_mass: Floats

    @property
    def gap(self) -> Floats:
        """Return the difference in air mass between the two stars."""
        return np.abs(self.own_mass - self.other_mass)


def _partners(stars: Stars, usable: Mask, instrument: Instrument) -> tuple[Ints, Mask]:
    """Return each observation's partner, and whether it has one.

    The partner is the nearest observation in time of another star, at least `pair_air_mass_gap` away in air mass.
    """
    time, mass = stars.time, stars.air_mass
    partner, apart_s = np.arange(len(time)), np.full(len(time), np.inf)
    for name in np.unique(stars.name[usable]):
        theirs = np.flatnonzero(usable & (stars.name == name))
        index, near = nearest(time[theirs], time, instrument.pair_within_s)
        other = theirs[index]
        suits = usable & near & (stars.name != name) & (np.abs(mass[other] - mass) >= instrument.pair_air_mass_gap)
        better = suits & (np.abs(time[other] - time) < apart_s)
        partner[better], apart_s[better] = other[better], np.abs(time[other] - time)[better]
    return partner, np.isfinite(apart_s)


def pairs(stars: Stars, instrument: Instrument) -> Pairs:
    """Pair each observation with one of another star, and solve both for their AOD and the loss of response.

    Each channel is paired separately, since a star may have a magnitude in some channels only.
    """
    usable = ~np.isnan(stars.aod) & (stars.air_mass <= instrument.max_air_mass)[:, None]
    rows, is_paired = zip(*(_partners(stars, column, instrument) for column in usable.T), strict=True)
    partner = np.column_stack(rows)
    own_mass = np.where(np.column_stack(is_paired), stars.air_mass[:, None], np.nan)
    other_mass = stars.air_mass[partner]
    slant = stars.air_mass[:, None] * stars.aod
    aod = (slant - np.take_along_axis(slant, partner, axis=0)) / (own_mass - other_mass)
    return Pairs(partner, aod, slant - own_mass * aod, own_mass, other_mass)


def star_variance(instrument: Instrument) -> float:
    """Return the variance of one star's ln(signal / V0), which comes from its magnitude and from the noise."""
    return BODIES[STAR].brightness_uncertainty ** 2 + (instrument.noise_pct / 100) ** 2


def _uncertainty(retrieval: Retrieval, paired: Pairs, instrument: Instrument) -> Floats:
    """Return the uncertainty of a pair's AOD.

    In the retrieval's own uncertainty, the term for one star is replaced by those for both stars and for an uneven sky.
    These are divided by the gap in air mass, so a small gap magnifies them.
    """
    variance = star_variance(instrument)
    uneven = (UNEVEN_SKY * paired.aod) ** 2 * (paired.own_mass**2 + paired.other_mass**2)
    rest = retrieval.uncertainty**2 - variance / paired.own_mass**2
    return np.asarray(np.sqrt(rest + (2 * variance + uneven) / paired.gap**2))


def _worse_of_both(values: Floats, paired: Pairs) -> Floats:
    return np.fmax(values, np.take_along_axis(values, paired.partner, axis=0))


def from_pairs(
    retrieve: Callable[[Floats], Retrieval],
    v0: Floats,
    names: Texts,
    time: Floats,
    rejected: Mask,
    instrument: Instrument,
    optics: Optics,
) -> Retrieval:
    """Retrieve by the two-star method: each pair measures the V0 of its moment, with which AOD is retrieved again.

    `retrieve` must take its V0 as exact. A value that the operator has `rejected` joins no pair. A water channel gets
    no V0, as its absorption is not linear in air mass.
    """
    alone = retrieve(v0)
    unfit = rejected | (alone.channel_flags & UNMEASURED != 0) | (alone.signal <= instrument.min_signal)
    aod = np.where(unfit | (alone.flags != 0)[:, None], np.nan, alone.aod - alone.circumsolar)
    paired = pairs(Stars(names, time, alone.air_mass, aod), instrument)

    present_v0 = np.full(v0.shape, np.nan)
    present_v0[:, optics.aerosol] = v0[:, optics.aerosol] * np.exp(-paired.loss)
    again = retrieve(present_v0)
    # The reasons come from the first retrieval. In the second, every value without a pair would seem uncalibrated.
    reasons = alone.channel_flags & UNMEASURED
    lonely = np.isnan(paired.aod) & (reasons == 0)
    return again._replace(
        uncertainty=_uncertainty(again, paired, instrument),
        range=_worse_of_both(again.range, paired),  # cloud before either star spoils the pair
        variability=_worse_of_both(again.variability, paired),
        flags=alone.flags | (again.flags & Flag.NO_BEAM.value),
        channel_flags=(again.channel_flags & ~ChannelFlag.UNCALIBRATED.value)
        | reasons
        | lonely * ChannelFlag.NO_STAR_PAIR.value,
    )


def default_v0(instrument: Instrument) -> Floats:
    """Return `ANY_V0` for each aerosol channel that no calibration names, and NaN for the other channels.

    Once a block names a channel, a star without a V0 must stay without one, or it would be paired on another scale.
    """
    calibrated = {name for block in instrument.calibrations for name in block.v0}
    free = [name in instrument.aerosol_channels and name not in calibrated for name in instrument.channels]
    return np.where(free, ANY_V0, np.nan)
