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

# For a channel without calibration any V0 will do, since it cancels. Under this one, no signal counts as too faint.
ANY_V0 = 1e-20
UNEVEN_SKY = 0.03  # how far the AOD towards one star departs from the sky's mean, one standard deviation. Assumed


class Stars(NamedTuple):
    """Observations as the one-star method gives them."""

    name: Texts
    time: Floats
    air_mass: Floats
    aod: Floats  # by observation and channel; NaN where it is unfit for a pair


class Pairs(NamedTuple):
    """By observation and channel. The numbers are NaN where there is no pair."""

    partner: Ints  # the row of the other star's observation
    aod: Floats
    loss: Floats  # −ln of the response against its calibration
    own_mass: Floats
    other_mass: Floats

    @property
    def gap(self) -> Floats:
        return np.abs(self.own_mass - self.other_mass)


def _partners(stars: Stars, usable: Mask, instrument: Instrument) -> tuple[Ints, Mask]:
    """For each observation, the nearest in time of a star at another height; and whether there is one."""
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
    """Each channel pairs by itself, since a star may have a magnitude in some channels only."""
    usable = ~np.isnan(stars.aod) & (stars.air_mass <= instrument.max_air_mass)[:, None]
    rows, found = zip(*(_partners(stars, column, instrument) for column in usable.T), strict=True)
    partner = np.column_stack(rows)
    own_mass = np.where(np.column_stack(found), stars.air_mass[:, None], np.nan)
    other_mass = stars.air_mass[partner]
    slant = stars.air_mass[:, None] * stars.aod
    aod = (slant - np.take_along_axis(slant, partner, axis=0)) / (own_mass - other_mass)
    return Pairs(partner, aod, slant - own_mass * aod, own_mass, other_mass)


def star_variance(instrument: Instrument) -> float:
    """Of one star's ln(signal / V0), from its magnitude and the noise."""
    return BODIES[STAR].brightness_uncertainty ** 2 + (instrument.noise_pct / 100) ** 2


def _uncertainty(own: Retrieval, paired: Pairs, instrument: Instrument) -> Floats:
    """The one star's term gives way to both stars' and the uneven sky's, which a small gap in air mass magnifies."""
    variance = star_variance(instrument)
    uneven = (UNEVEN_SKY * paired.aod) ** 2 * (paired.own_mass**2 + paired.other_mass**2)
    rest = own.uncertainty**2 - variance / paired.own_mass**2
    return np.asarray(np.sqrt(rest + (2 * variance + uneven) / paired.gap**2))


def _worse_of_both(values: Floats, paired: Pairs) -> Floats:
    return np.fmax(values, np.take_along_axis(values, paired.partner, axis=0))


def from_pairs(
    retrieve: Callable[[Floats], Retrieval],
    v0: Floats,
    names: Texts,
    time: Floats,
    noted: Mask,
    instrument: Instrument,
    optics: Optics,
) -> Retrieval:
    """Each pair measures the response at its moment, and the observation is retrieved again with that V0.

    `retrieve` takes V0 as exact. What the logbook has `noted` joins no pair.
    A water channel gets no V0, as its band is not linear in air mass.
    """
    alone = retrieve(v0)
    unfit = noted | (alone.channel_flags & UNMEASURED != 0) | (alone.signal <= instrument.min_signal)
    aod = np.where(unfit | (alone.flags != 0)[:, None], np.nan, alone.aod - alone.circumsolar)
    paired = pairs(Stars(names, time, alone.air_mass, aod), instrument)

    present_v0 = np.full(v0.shape, np.nan)
    present_v0[:, optics.aerosol] = v0[:, optics.aerosol] * np.exp(-paired.loss)
    found = retrieve(present_v0)
    # Only a star without magnitude is uncalibrated, and only the calibration can tell what is too faint.
    reasons = alone.channel_flags & UNMEASURED
    lonely = np.isnan(paired.aod) & (reasons == 0)
    return found._replace(
        uncertainty=_uncertainty(found, paired, instrument),
        range=_worse_of_both(found.range, paired),  # cloud before either star spoils the pair
        variability=_worse_of_both(found.variability, paired),
        flags=alone.flags | (found.flags & Flag.NO_BEAM.value),
        channel_flags=(found.channel_flags & ~ChannelFlag.UNCALIBRATED.value)
        | reasons
        | lonely * ChannelFlag.NO_STAR_PAIR.value,
    )


def default_v0(instrument: Instrument) -> Floats:
    """By channel. Where any block names one, a star without a V0 must not be paired on another scale."""
    calibrated = {name for block in instrument.calibrations for name in block.v0}
    free = [name in instrument.aerosol_channels and name not in calibrated for name in instrument.channels]
    return np.where(free, ANY_V0, np.nan)
