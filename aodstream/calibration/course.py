"""The course of an instrument's response through time, as straight pieces with steps between them.

The response is given as a logarithm of V0, by channel. Its single values are first reduced to one point a day. The days
are then divided into the pieces that fit them best, at a price for each step and each slope (optimal partitioning). All
channels share the times of the steps, and each has its own levels and slopes.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Ints, Mask, filled, median, spread
from aodstream.model.times import DAY_S

# All of these are assumed.
LEAST_SIGMA = 0.001  # of one day's response, for each unit of air mass
INDEPENDENT_PER_DAY = 4  # a day's values share their errors, and together count as at most so many
FEWEST_FOR_NOISE = 5  # the days that are needed to measure the scatter from one day to the next
NOTED_SHARE = 0.25  # a step costs this share of its price where the operator has noted a cleaning or maintenance
SLOPE_SHARE = 0.5  # a slope costs this share of the price of a step
SHORTEST_RAMP = 4  # days
STRAY_VALUES = 2  # so many single values may fit the wrong side of a step by chance


class Singles(NamedTuple):
    """Single values of the response, in time order. `value` is by channel too, and NaN where a channel has none."""

    time: Floats
    value: Floats
    day: Ints  # the number of its solar day or night
    air_mass: Floats  # by which an error in AOD is magnified

    def rows(self, which: Mask | Ints | slice) -> "Singles":
        """Return some of the values."""
        return Singles(*(each[which] for each in self))  # type: ignore[arg-type]


class Points(NamedTuple):
    """The response on each day, or on each part of a day between notes. All but the times are by channel too."""

    start: Floats
    end: Floats
    value: Floats  # NaN where a channel has none
    sigma: Floats  # the standard error that changes from day to day
    lasting: Floats  # the standard error that is the same on all days, such as that of the reference's calibration

    @property
    def time(self) -> Floats:
        """Return the middle of each point."""
        return (self.start + self.end) / 2

    @property
    def weight(self) -> Floats:
        """Return the inverse variance, which is zero where there is no value."""
        return np.where(np.isnan(self.value), 0, self.sigma**-2)

    def rows(self, which: Mask | Ints | slice) -> "Points":
        """Return some of the points."""
        return Points(*(each[which] for each in self))


def joined(parts: Sequence[Points]) -> Points:
    """Return the points of several sources in time order."""
    whole = Points(*map(np.concatenate, zip(*parts, strict=True)))
    return whole.rows(np.argsort(whole.start, kind="stable"))


def daily(singles: Singles, marks: Sequence[float], fewest: int = 1, most_scatter: float = np.inf) -> Points:
    """Reduce single values to a median for each day. A day is divided at each of the `marks`, the times of notes.

    The median is that of the half of the values with the lower air mass. A channel has no point on a day with under
    `fewest` values, or whose values scatter by more than `most_scatter`.
    """
    part = np.searchsorted(marks, singles.time, side="right")
    edges = [0, *1 + np.flatnonzero((np.diff(singles.day) != 0) | (np.diff(part) != 0)), len(part)]
    days = [singles.rows(slice(first, stop)) for first, stop in pairwise(edges) if stop > first]
    value, sigma = np.full((2, len(days), singles.value.shape[1]), np.nan)
    for row, day in enumerate(days):
        mass, count = np.median(day.air_mass), (~np.isnan(day.value)).sum(axis=0)
        high, scatter = median(day.value[day.air_mass <= mass]), spread(day.value)
        is_usable = (count >= fewest) & (scatter <= most_scatter)
        value[row] = np.where(is_usable, np.where(np.isnan(high), median(day.value), high), np.nan)
        sigma[row] = np.hypot(LEAST_SIGMA * mass, scatter / np.sqrt(np.clip(count, 1, INDEPENDENT_PER_DAY)))
    start, end = np.array([day.time[[0, -1]] for day in days]).reshape(-1, 2).T
    points = Points(start, end, value, np.hypot(sigma, _day_to_day(value)), np.zeros(value.shape))
    return points.rows(~np.isnan(value).all(axis=1))


def _day_to_day(value: Floats) -> Floats:
    """Return each channel's scatter between successive days, which a few steps or a ramp hardly change.

    A channel with too few days for that is taken to be as noisy as the noisiest of the others.
    """
    present = (column[~np.isnan(column)] for column in value.T)
    scatter = np.array(
        [spread(np.diff(each)) / 2**0.5 if len(each) >= FEWEST_FOR_NOISE else np.nan for each in present]
    )
    return filled(scatter, np.fmax.reduce(scatter, initial=0))


class Piece(NamedTuple):
    """A straight stretch of the response. The arrays are by channel, and NaN where a channel has no point in it."""

    start: float
    end: float
    first: Floats  # the response at its start
    last: Floats  # the response at its end
    sigma: Floats  # the standard uncertainty of the response on one of its days

    def at(self, time: Floats) -> Floats:
        """Return the response by time and channel."""
        share = np.clip((time - self.start) / max(self.end - self.start, 1), 0, 1)
        return self.first + share[:, None] * (self.last - self.first)


def _misfits(sums: Floats) -> tuple[Floats, Floats]:
    """Return the χ² of a level and that of a straight line, from the weighted sums of 1, t, t², y, t y and y²."""
    weight, t, tt, y, ty, yy = sums
    weight = np.maximum(weight, 1e-9)
    level, lever = yy - y**2 / weight, tt - t**2 / weight
    gained = np.where(lever > 1e-6 * weight, (ty - t * y / weight) ** 2 / np.maximum(lever, 1e-9), 0)
    return level.sum(axis=-1), (level - gained).sum(axis=-1)


def partition(points: Points, noted: Mask, shortest: int = 1) -> list[tuple[slice, bool]]:
    """Divide the points into the runs of least χ² plus price, and tell of each run whether it is a ramp.

    `noted` tells which points follow a note. A run has at least `shortest` points, unless a note begins or ends it. The
    price of a step is 2 (ln n + 1) for each channel, with n points. That is a little more than the Bayesian information
    criterion asks for two parameters, a level and a time.
    """
    count, weight, y = len(points.start), points.weight, filled(points.value)
    t = (points.time - points.time.mean())[:, None] / DAY_S
    terms = weight * np.array(np.broadcast_arrays(np.ones(y.shape), t, t**2, y, t * y, y**2))
    sums = np.concatenate([np.zeros_like(terms[:, :1]), terms.cumsum(axis=1)], axis=1)
    price = weight.any(axis=0).sum() * 2 * (np.log(count) + 1)
    step_price, noted = price * np.where(noted, NOTED_SHARE, 1), np.append(noted, False)
    best, last_run = np.zeros(count + 1), {}
    for stop in range(1, count + 1):
        lengths = stop - np.arange(stop)
        level, line = _misfits(sums[:, stop, None] - sums[:, :stop])
        line = np.where(lengths >= SHORTEST_RAMP, line + SLOPE_SHARE * price, np.inf)
        allowed = (lengths >= min(shortest, count)) | noted[:stop] | noted[stop]
        total = np.where(allowed, best[:stop] + step_price[:stop] + np.minimum(level, line), np.inf)
        first = int(total.argmin())
        best[stop], last_run[stop] = total[first], (slice(first, stop), bool(line[first] < level[first]))
    cheapest = [last_run[count]]
    while cheapest[0][0].start:
        cheapest.insert(0, last_run[cheapest[0][0].start])
    return cheapest


def _straight(points: Points, is_ramp: bool) -> Piece:
    """Fit a level or a line to each channel by weighted least squares.

    The piece that is returned reaches beyond the points, on either side, by as long a time as they span.
    """
    weight, y, time = points.weight, filled(points.value), points.time[:, None]
    total = np.where(weight.any(axis=0), weight.sum(axis=0), np.nan)

    def mean(values: Floats) -> Floats:
        return np.asarray((weight * filled(values)).sum(axis=0) / total)

    centre, level, slope = mean(time), mean(y), np.zeros(len(total))
    if is_ramp:
        has_enough = (weight > 0).sum(axis=0) >= SHORTEST_RAMP
        slope = np.where(has_enough, mean((time - centre) * y) / np.maximum(mean((time - centre) ** 2), 1), 0)
    variance = mean((y - level - slope * (time - centre)) ** 2) + 1 / total
    variance += np.where(weight > 0, points.lasting**2, 0).sum(axis=0) / np.maximum((weight > 0).sum(axis=0), 1)
    length_s = max(float(points.end[-1] - points.start[0]), DAY_S)
    start, end = float(points.start[0]) - length_s, float(points.end[-1]) + length_s
    return Piece(start, end, level + slope * (start - centre), level + slope * (end - centre), np.sqrt(variance))


def _gap(before: Piece, after: Piece, near: Singles, between: tuple[float, float]) -> tuple[float, float]:
    """Return the times of the two single values between which the response stepped from one piece to the next.

    The step is put where it gives the least sum of absolute errors in AOD. But a gap in the data of over a day is
    preferred, if only a few stray values speak against it.
    """
    if len(near.time) < 2 or near.time[0] > between[0] or near.time[-1] < between[1]:
        return between
    old, new = (filled(np.abs(near.value - each.at(near.time))).sum(axis=1) / near.air_mass for each in (before, after))
    cost = (old - new).cumsum()[:-1]
    is_likely = cost <= cost.min() + STRAY_VALUES * np.median(np.abs(old - new))
    gaps_s = np.diff(near.time) * is_likely
    place = int(gaps_s.argmax() if gaps_s.max() > DAY_S else cost.argmin())
    return float(near.time[place]), float(near.time[place + 1])


def _between(line: Piece, start: float, end: float) -> list[Piece]:
    """Cut a line to a span of time. Where that reaches beyond a ramp, a level continues it."""
    is_ramp = bool(filled(line.last - line.first).any())
    bends = [time for time in (line.start // 1, line.end // 1) if is_ramp and start < time < end]
    times = [start, *bends, end]
    values = line.at(np.array(times))
    return [Piece(times[n], times[n + 1], values[n], values[n + 1], line.sigma) for n in range(len(bends) + 1)]


def pieces(
    points: Points, singles: Singles, marks: Sequence[float], span: tuple[float, float], shortest: int = 1
) -> list[Piece]:
    """Return the response's course over a span of time that holds the points. Its pieces begin at whole seconds.

    A step lies at a note if there is one between its two days, and else where the single values show it. If those leave
    more than a day open, or there are several notes, a ramp bridges the gap. Half of the step is then added to that
    ramp's uncertainty.
    """
    part = np.searchsorted(marks, points.start, side="right")
    parts = partition(points, np.diff(part, prepend=part[0]) > 0, shortest)
    lines = [_straight(points.rows(run), is_ramp) for run, is_ramp in parts]
    edges = [span[0]]
    for (before, after), (run, _) in zip(pairwise(lines), parts[1:], strict=True):
        old, new = run.start - 1, run.start
        if part[new] > part[old]:
            edges += [marks[part[old]], marks[part[new] - 1]]
            continue
        near = singles.rows((singles.time >= max(points.start[old], edges[-1])) & (singles.time <= points.end[new]))
        early, late = _gap(before, after, near, (points.end[old], points.start[new]))
        edges += [early + 1, late] if late - early > DAY_S else [(early + late) / 2] * 2
    edges = [float(math.floor(each)) for each in (*edges, span[1])]
    course: list[Piece] = []
    for line, start, end in zip(lines, edges[::2], edges[1::2], strict=True):
        cut = _between(line, start, end)
        if course and course[-1].end < start:
            old_level, new_level = course[-1].last, cut[0].first
            sigma = np.hypot(np.maximum(course[-1].sigma, line.sigma), (new_level - old_level) / 2)
            course.append(Piece(course[-1].end, start, old_level, new_level, sigma))
        course += cut
    return [piece for piece in course if piece.end > piece.start]


def along(course: Sequence[Piece], time: Floats) -> Floats:
    """Return the response by time and channel. It holds still before the first piece and after the last."""
    index = np.searchsorted([piece.start for piece in course[1:]], time, side="right")
    values = np.empty((len(time), len(course[0].first)))
    for number, piece in enumerate(course):
        values[index == number] = piece.at(time[index == number])
    return values
