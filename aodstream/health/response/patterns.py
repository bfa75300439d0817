"""The ways in which an instrument's channels lose light together."""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats
from aodstream.health.witnesses.witness import FILM_AT_NM, INGAAS_FROM_NM

# Assumed: how often each happens, beside dirt that takes all channels alike.
FILM, ONE_CHANNEL, ONE_DETECTOR, ADJACENT, ANY_TWO = 0.4, 0.1, 0.03, 0.01, 0.003
GAINS, GAINS_IN_ALL = 0.2, 0.01  # assumed: how often some channels gain light, and all of them, beside losing it
MOST_ADJACENT = 5  # channels in a row. More of them are found in two parts


class Pattern(NamedTuple):
    """One way of losing light."""

    shape: tuple[float, ...]  # by channel: the loss for a size of 1
    rarity: float
    gains: float = GAINS


class Patterns(NamedTuple):
    """All the patterns of one instrument. The first takes all channels alike."""

    listed: list[Pattern]
    shapes: Floats  # by pattern and channel


@lru_cache(maxsize=256)
def patterns(wavelength_nm: tuple[float, ...], in_cloud_tests: tuple[bool, ...]) -> Patterns:
    """List an instrument's patterns.

    Dirt takes all channels alike, a film the blue most, and a web one detector's. Filters age alone or in batches.
    """
    nm, count = np.array(wavelength_nm), len(wavelength_nm)
    order, silicon = np.argsort(nm, kind="stable").tolist(), (nm < INGAAS_FROM_NM) & np.array(in_cloud_tests)
    groups = [(list(range(count)), 1.0), *(([column], ONE_CHANNEL) for column in range(count))]
    groups += [(np.flatnonzero(detector).tolist(), ONE_DETECTOR) for detector in (silicon, ~silicon) if detector.any()]
    for length in range(2, min(MOST_ADJACENT, count) + 1):
        groups += [(order[first : first + length], ADJACENT) for first in range(count - length + 1)]
    groups += [(list(pair), ANY_TWO) for pair in combinations(range(count), 2)]
    found: dict[tuple[float, ...], Pattern] = {}
    for columns, rarity in groups:
        shape = tuple(float(column in columns) for column in range(count))
        found.setdefault(shape, Pattern(shape, rarity))
    listed = list(found.values())
    listed[0] = listed[0]._replace(gains=GAINS_IN_ALL)
    if len(set(wavelength_nm)) > 1:  # a gain of this shape is what fine aerosol feigns where it thins out at noon
        listed.append(Pattern(tuple((FILM_AT_NM / nm).tolist()), FILM, gains=0))
    return Patterns(listed, np.array([pattern.shape for pattern in listed]))
