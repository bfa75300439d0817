"""The ways in which an instrument's channels lose light together."""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats
from aodstream.health.witnesses.witness import FILM_AT_NM, INGAAS_FROM_NM, outer

# Assumed: the frequency of each kind of pattern, relative to that of dirt, which dims all channels alike.
FILM, ONE_CHANNEL, ONE_DETECTOR, ADJACENT, ANY_TWO = 0.4, 0.1, 0.03, 0.01, 0.003
# Assumed: the frequency of a gain relative to that of a loss, in some channels and in all of them.
GAINS, GAINS_IN_ALL = 0.2, 0.01
MOST_ADJACENT = 5  # assumed: the most adjacent channels in one pattern. A loss in more is fitted as two patterns


class Pattern(NamedTuple):
    """One way in which channels lose light together."""

    shape: tuple[float, ...]  # by channel: the loss for a size of 1
    frequency: float  # how common the pattern is, relative to dirt in all channels
    gains: float = GAINS  # the frequency of a gain, relative to that of a loss


class Patterns(NamedTuple):
    """All the patterns of one instrument. The first is dirt, which dims all channels alike."""

    listed: list[Pattern]
    shapes: Floats  # by pattern and channel
    products: Floats  # by pattern and pair of channels: the product of their shares in the shape
    log_frequency: Floats  # by pattern


@lru_cache(maxsize=256)
def patterns(wavelength_nm: tuple[float, ...], in_cloud_tests: tuple[bool, ...]) -> Patterns:
    """List the patterns of an instrument with these channels.

    Dirt dims all channels alike, and a film dims the blue most. A web in one collimator dims the channels of one
    detector. Filters age alone or in batches.
    """
    nm, count = np.array(wavelength_nm), len(wavelength_nm)
    order, silicon = np.argsort(nm, kind="stable").tolist(), (nm < INGAAS_FROM_NM) & np.array(in_cloud_tests)
    groups = [(list(range(count)), 1.0), *(([column], ONE_CHANNEL) for column in range(count))]
    groups += [(np.flatnonzero(detector).tolist(), ONE_DETECTOR) for detector in (silicon, ~silicon) if detector.any()]
    for length in range(2, min(MOST_ADJACENT, count) + 1):
        groups += [(order[first : first + length], ADJACENT) for first in range(count - length + 1)]
    groups += [(list(pair), ANY_TWO) for pair in combinations(range(count), 2)]
    by_shape: dict[tuple[float, ...], Pattern] = {}
    for columns, frequency in groups:
        shape = tuple(float(column in columns) for column in range(count))
        by_shape.setdefault(shape, Pattern(shape, frequency))
    listed = list(by_shape.values())
    listed[0] = listed[0]._replace(gains=GAINS_IN_ALL)
    if len(set(wavelength_nm)) > 1:  # a film has no gains, since fine aerosol that thins out at noon would feign one
        listed.append(Pattern(tuple((FILM_AT_NM / nm).tolist()), FILM, gains=0))
    shapes, frequencies = np.array([pattern.shape for pattern in listed]), [pattern.frequency for pattern in listed]
    return Patterns(listed, shapes, outer(shapes).reshape(len(shapes), -1), np.log(frequencies))
