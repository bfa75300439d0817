"""Turns the course of an instrument's response into dated calibration blocks, which change nothing outside it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Mask, filled, median, runs
from aodstream.calibration.course import Piece
from aodstream.calibration.history import History, Setting
from aodstream.calibration.splicing import Entry, Timeline, as_blocks
from aodstream.config.history import Calibration
from aodstream.config.instrument import Instrument

WRONG_SIGMAS = 2  # assumed: a configured V0 is wrong if it lies so many standard uncertainties from the course
UNKNOWN = 1.0  # the relative uncertainty that is written for a V0 which no block can follow
SAME_V0 = 1e-5  # relative: a smaller difference is only rounding


@dataclass(frozen=True)
class Baseline:
    """The calibration at the start of a period, against which the response is measured: ln(true V0 / this V0).

    Being a ratio, one response serves every attenuation filter and every star, whose V0 all move together.
    """

    instrument: Instrument
    history: History
    start: float
    new: Sequence[Calibration] = ()  # those of its blocks that are not in the configuration yet, dated at `start`

    @cached_property
    def v0(self) -> dict[Setting, Floats]:
        """Return each setting's V0 by channel. It is NaN where the setting has none of its own."""
        return {setting: self.history.own(setting, np.array([self.start])).v0[0] for setting in self.history.settings}

    @cached_property
    def is_new(self) -> Mask:
        """Tell which channels have no calibration in the configuration."""
        return np.array([any(name in block.v0 for block in self.new) for name in self.instrument.channels])

    def response(self, history: History, times: Floats) -> Floats:
        """Return the response that this or another history of calibrations states, by time and channel."""
        response = np.full((len(times), len(self.instrument.channels)), np.nan)
        for setting, v0 in self.v0.items():
            response = np.where(np.isnan(response), np.log(history.own(setting, times).v0 / v0), response)
        return response


def with_water(piece: Piece, instrument: Instrument) -> Piece:
    """Extend a piece from the aerosol channels to the water channels.

    A water channel takes the change that its two nearest channels have in common, which is that of dirt on the window.
    The ageing of its own filter cannot be seen.
    """
    channels = list(instrument.channels.values())
    aerosol = np.array([channel.water is None for channel in channels])
    nm = np.array([channel.wavelength_nm for channel in channels])
    first, last, sigma = np.full((3, len(channels)), np.nan)
    first[aerosol], last[aerosol], sigma[aerosol] = piece.first, piece.last, piece.sigma
    followed = np.flatnonzero(~np.isnan(first) & [channel.in_cloud_tests for channel in channels])
    for column in np.flatnonzero(~aerosol) if len(followed) > 1 else ():
        beside = followed[np.argsort(np.abs(nm[followed] - nm[column]))[:2]]
        first[column], last[column] = (np.median([0, *each[beside]]) for each in (first, last))
        sigma[column] = sigma[beside].max()
    return piece._replace(first=first, last=last, sigma=sigma)


class Repair(NamedTuple):
    """A piece of the course, with the decision on it. The masks are by channel."""

    piece: Piece
    taken: Mask  # the piece takes the place of the configured V0
    too_uncertain: Mask  # the configured V0 is wrong, but the piece is too uncertain to take its place
    is_rough: bool = False  # it is less certain than the limits, and so confirms no V0


def _error(baseline: Baseline, piece: Piece) -> Floats:
    """Return, by channel, the most by which the configured V0 departs from a piece."""
    blocks = [time for time in baseline.history.times if piece.start < time < piece.end]
    times = np.array([piece.start, *blocks, piece.end - 1])
    return np.asarray(np.abs(piece.at(times) - baseline.response(baseline.history, times)).max(axis=0))


def repairs(baseline: Baseline, course: Sequence[Piece], limits: Floats) -> list[Repair]:
    """Decide in which pieces and channels the course takes the place of the configured V0.

    A piece confirms the configured V0 if the two agree within its uncertainty, and that uncertainty is within the
    `limits`. A run of pieces that do not confirm it is repaired if one of them shows the V0 to be wrong, and most of
    the run is within the limits.

    A run is repaired as a whole, since every block makes the detectors start afresh, and they could miss a fault in a
    short gap. A departure that most channels show is taken to hold for all, so that a repair does not bend the
    spectrum.
    """
    sigma, length = np.array([piece.sigma for piece in course]), np.array([piece.end - piece.start for piece in course])
    error = np.array([_error(baseline, piece) for piece in course])
    sigmas = np.maximum(error / sigma, filled(median(error / sigma, axis=1))[:, None])
    sigmas[baseline.is_new & ~np.isnan(sigmas)] = np.inf  # such a channel has no V0 that could be right
    is_rough = median(sigma / limits, axis=1) > 1
    taken, too_uncertain = np.zeros((2, *error.shape), bool)
    for column, departure in enumerate(sigmas.T):
        for run in (slice(*each) for each in runs((departure > 1) | (is_rough & ~np.isnan(departure)))):
            if departure[run].max() > WRONG_SIGMAS:
                is_good_enough = np.average(is_rough[run], weights=length[run]) <= 0.5
                (taken if is_good_enough else too_uncertain)[run, column] = True
    return list(map(Repair, course, taken, too_uncertain, is_rough.tolist()))


def erratic(baseline: Baseline, start: float, end: float, columns: Mask) -> Repair:
    """Return the repair which says that some channels' V0 is unknown for a time, so that their values are flagged."""
    response = baseline.response(baseline.history, np.array([start]))[0]
    return Repair(Piece(start, end, response, response, np.full(len(columns), UNKNOWN)), columns, columns & False)


def _following(channel: Timeline, piece: Piece, v0: float) -> Iterator[Entry]:
    """Yield one piece's entries. A block that lies within it is replaced by an entry of the same time."""
    column = channel.column
    is_ramp = abs(piece.last[column] - piece.first[column]) > SAME_V0
    times = {piece.start, *(time for time in channel.times if piece.start < time < piece.end)}
    for time in sorted(times | {piece.end - 1} if is_ramp else times):
        repaired_v0 = v0 * np.exp(piece.at(np.array([time]))[0, column])
        interpolate = is_ramp and time > piece.start
        yield channel.at(time)._replace(v0=repaired_v0, uncertainty=piece.sigma[column], interpolate=interpolate)


def _entries(baseline: Baseline, channel: Timeline, decided: Sequence[Repair], holds_on: bool) -> Iterator[Entry]:
    """Yield one channel's entries: those of the pieces that are taken, and those that keep its V0 on either side."""
    is_new, taken = baseline.is_new[channel.column], [False, *(each.taken[channel.column] for each in decided), False]
    if is_new:
        yield channel.at(baseline.start)
    for (piece, *_), before, now, after in zip(decided, taken, taken[1:], taken[2:], strict=False):
        if not now:
            continue
        if not before:
            yield from channel.guard(piece.start, has_earlier_days=not is_new)
        yield from (entries := list(_following(channel, piece, baseline.v0[channel.setting][channel.column])))
        if piece is decided[-1].piece and (holds_on or is_new):
            # V0 may be interpolated towards a later block, such as AERONET's. This entry keeps that off the repair.
            yield from [entries[-1]._replace(time=piece.end)] * (not entries[-1].interpolate)
        elif not after:
            yield channel.at(piece.end)


def blocks(baseline: Baseline, decided: Sequence[Repair], *, holds_on: bool) -> list[Calibration]:
    """Return the blocks to append, in time order. If the last piece `holds_on`, it also serves the time after it."""
    channels = (
        Timeline(baseline.instrument, baseline.history, setting, column)
        for setting, v0 in baseline.v0.items()
        for column in np.flatnonzero(~np.isnan(v0)).tolist()
    )
    return as_blocks(entry for channel in channels for entry in _entries(baseline, channel, decided, holds_on))
