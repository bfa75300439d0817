"""Finds the stretches in which the response held still, from the single values of V0 that a calibration rests on."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from aodstream.arrays import filled, median
from aodstream.calibration import course
from aodstream.calibration.blocks import Block
from aodstream.calibration.transfer import erratic_scatter
from aodstream.config.instrument import Instrument

# All of these are assumed.
STEADY_SHARE = 0.5  # the response may move by this share of `drift_limit_pct` within a steady stretch
NOISE_SIGMAS = 2  # or it may move by so many times one day's standard error, if that is more
SKY_SIGMA = 0.01  # the least standard error of one day's Langley lines
SKY_SHORTEST = 3  # days: a shorter change in Langley lines is put down to aerosol, unless a note explains it


class Steady(NamedTuple):
    """A stretch in which the response held still."""

    start: float  # 0 for the first
    end: float  # infinite for the last
    days: int


def _singles(blocks: Sequence[Block], instrument: Instrument, day_of: Callable[[float], int]) -> course.Singles:
    """Put the single values of all the blocks' aerosol channels side by side."""
    series = [
        estimate.points
        for block in blocks
        for name, estimate in block.estimates.items()
        if estimate.points and name in instrument.aerosol_channels
    ]
    time = np.unique(np.concatenate([[], *(times for times, _ in series)]))
    value = np.full((len(time), len(series)), np.nan)
    for column, (times, v0) in enumerate(series):
        value[np.searchsorted(time, times), column] = np.log(v0 / median(v0))
    return course.Singles(time, value, np.array([day_of(each) for each in time.tolist()], int), np.ones(len(time)))


def stretches(
    blocks: Sequence[Block],
    instrument: Instrument,
    day_of: Callable[[float], int],
    marks: Sequence[float],
    *,
    has_reference: bool,
) -> list[Steady]:
    """Divide the data of these blocks into steady stretches, working back from the last day.

    `marks` are the times of cleanings and maintenance. A mark divides the data only if the response changed there.
    Unless the method `has_reference`, its values are trusted less, since aerosol can bias them for days on end.
    """
    singles = _singles(blocks, instrument, day_of)
    points = course.daily(singles, marks, most_scatter=erratic_scatter(instrument.noise_pct / 100))
    if not len(points.start):
        return [Steady(0, np.inf, 0)]
    points = points._replace(sigma=np.hypot(points.sigma, 0 if has_reference else SKY_SIGMA))
    span = points.start[0], points.end[-1] + 1
    pieces = course.pieces(points, singles, marks, span, 1 if has_reference else SKY_SHORTEST)
    fitted = course.along(pieces, points.time)
    noise = median(np.where(np.isnan(points.value), np.nan, points.sigma))
    tolerance = np.fmax(STEADY_SHARE * instrument.drift_limit, NOISE_SIGMAS * noise)
    steady, end, last = [], np.inf, len(fitted) - 1
    for row in range(last - 1, -1, -1):
        if (filled(np.abs(fitted[row] - fitted[last])) > tolerance).any():
            steps = (piece.start for piece in pieces if points.time[row] < piece.start <= points.time[row + 1])
            start = max(steps, default=float(points.start[row + 1]))
            steady.append(Steady(start, end, last - row))
            end, last = start, row
    return [Steady(0, end, last + 1), *reversed(steady)]
