"""Turns the course of an instrument's response into dated calibration blocks, which change nothing outside it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from aodstream.arrays import Floats, Mask, filled, median, runs
from aodstream.calibration.blocks import rounded_v0
from aodstream.calibration.course import Piece
from aodstream.calibration.history import Constants, History, Setting
from aodstream.config.history import Calibration
from aodstream.config.instrument import Instrument

WRONG_SIGMAS = 2  # assumed: a configured V0 is wrong if it lies so many standard uncertainties from the course
UNKNOWN = 1.0  # the relative uncertainty that is written for a V0 which no block can follow
SAME_V0 = 1e-5  # relative: less is rounding


@dataclass(frozen=True)
class Baseline:
    """The calibration at the start of a period. A response is the logarithm of the true V0 over this one's.

    So one course serves every attenuation filter and every star, whose V0 all move together.
    """

    instrument: Instrument
    history: History
    start: float
    new: Sequence[Calibration] = ()  # those of its blocks that are not in the configuration yet, dated at `start`

    def configured(self, setting: Setting, times: Sequence[float] | Floats) -> Constants:
        """Return what a setting's own blocks give at these times."""
        return self.history.own(setting, np.array(times, float))

    @cached_property
    def v0(self) -> dict[Setting, Floats]:
        """Return each setting's V0 by channel. It is NaN where the setting has none of its own."""
        return {setting: self.configured(setting, [self.start]).v0[0] for setting in self.history.settings}

    @cached_property
    def is_new(self) -> Mask:
        """Tell which channels have no calibration in the configuration."""
        return np.array([any(name in block.v0 for block in self.new) for name in self.instrument.channels])

    def response(self, history: History, times: Floats) -> Floats:
        """Return the response that this or another history of calibrations states, by time and channel."""
        found = np.full((len(times), len(self.instrument.channels)), np.nan)
        for setting, v0 in self.v0.items():
            found = np.where(np.isnan(found), np.log(history.own(setting, times).v0 / v0), found)
        return found


def with_water(piece: Piece, instrument: Instrument) -> Piece:
    """Widen a piece from the aerosol channels to all. A water channel takes what its two neighbours have in common.

    That is the dirt on the window. The ageing of its own filter cannot be seen.
    """
    channels = list(instrument.channels.values())
    aerosol = np.array([channel.water is None for channel in channels])
    nm = np.array([channel.wavelength_nm for channel in channels])
    first, last, sigma = np.full((3, len(channels)), np.nan)
    first[aerosol], last[aerosol], sigma[aerosol] = piece.first, piece.last, piece.sigma
    known = np.flatnonzero(~np.isnan(first) & [channel.in_cloud_tests for channel in channels])
    for column in np.flatnonzero(~aerosol) if len(known) > 1 else ():
        beside = known[np.argsort(np.abs(nm[known] - nm[column]))[:2]]
        first[column], last[column] = (np.median([0, *each[beside]]) for each in (first, last))
        sigma[column] = sigma[beside].max()
    return piece._replace(first=first, last=last, sigma=sigma)


class Repair(NamedTuple):
    """A piece of the course, and what becomes of it. The arrays are by channel."""

    piece: Piece
    taken: Mask  # it takes the place of the configured V0
    too_uncertain: Mask  # it would, if it were better known


def _error(baseline: Baseline, piece: Piece) -> Floats:
    """Return, by channel, the most by which the configured V0 departs from a piece."""
    blocks = [time for time in baseline.history.times if piece.start < time < piece.end]
    times = np.array([piece.start, *blocks, piece.end - 1])
    return np.asarray(np.abs(piece.at(times) - baseline.response(baseline.history, times)).max(axis=0))


def repairs(baseline: Baseline, course: Sequence[Piece], limits: Floats) -> list[Repair]:
    """Decide in which pieces and channels the course takes the place of the configured V0.

    A piece confirms the configured V0 if the two agree within its uncertainty, and that is within the `limits`.
    A run of other pieces is repaired if one of them shows the V0 to be wrong, and most of the run is within the limits.
    It is taken whole, since every block makes the detectors start afresh, and they could miss a fault in a short gap.
    What holds for most channels holds for all, so that a repair does not bend the spectrum.
    """
    sigma, length = np.array([piece.sigma for piece in course]), np.array([piece.end - piece.start for piece in course])
    error = np.array([_error(baseline, piece) for piece in course])
    sigmas = np.maximum(error / sigma, filled(median(error / sigma, axis=1))[:, None])
    sigmas[:, baseline.is_new] += np.inf
    is_rough = median(sigma / limits, axis=1) > 1
    taken, too_uncertain = np.zeros((2, *error.shape), bool)
    for column, own in enumerate(sigmas.T):
        for run in (slice(*each) for each in runs((own > 1) | (is_rough & ~np.isnan(own)))):
            if own[run].max() > WRONG_SIGMAS:
                is_good_enough = np.average(is_rough[run], weights=length[run]) <= 0.5
                (taken if is_good_enough else too_uncertain)[run, column] = True
    return list(map(Repair, course, taken, too_uncertain))


def erratic(baseline: Baseline, start: float, end: float, columns: Mask) -> Repair:
    """Return the repair which says that some channels' V0 is unknown for a time, so that their values are flagged."""
    response = baseline.response(baseline.history, np.array([start]))[0]
    return Repair(Piece(start, end, response, response, np.full(len(columns), UNKNOWN)), columns, columns & False)


class _Entry(NamedTuple):
    """One channel's part of a block."""

    time: float
    interpolate: bool
    v0: float
    uncertainty: float  # relative


@dataclass(frozen=True)
class _Channel:
    """Writes the entries of one channel in one setting."""

    baseline: Baseline
    setting: Setting
    column: int
    existing: Sequence[float]  # the times of its blocks

    def _is_ramp_at(self, time: float) -> bool:
        return not np.isnan(self.baseline.configured(self.setting, [time]).next_time[0, self.column])

    def as_configured(self, time: float, *, interpolate: bool = False) -> _Entry:
        """Return an entry with the V0 that the configuration gives at this time."""
        constants = self.baseline.configured(self.setting, [time])
        return _Entry(time, interpolate, constants.v0[0, self.column], constants.uncertainty[0, self.column])

    def as_found(self, piece: Piece, time: float, *, interpolate: bool = False) -> _Entry:
        """Return an entry with the V0 that a piece gives at this time."""
        v0 = self.baseline.v0[self.setting] * np.exp(piece.at(np.array([time]))[0])
        return _Entry(time, interpolate, v0[self.column], piece.sigma[self.column])

    def following(self, piece: Piece) -> Iterator[_Entry]:
        """Yield one piece's entries. A block that lies within it is replaced by an entry of the same time."""
        is_ramp = abs(piece.last[self.column] - piece.first[self.column]) > SAME_V0
        times = {piece.start, *(time for time in self.existing if piece.start < time < piece.end)}
        for time in sorted(times | {piece.end - 1} if is_ramp else times):
            yield self.as_found(piece, time, interpolate=is_ramp and time > piece.start)

    def entries(self, found: Sequence[Repair], holds_on: bool) -> Iterator[_Entry]:
        """Yield the entries of the pieces that are taken, and those that keep the configured V0 on either side."""
        is_new, taken = self.baseline.is_new[self.column], [each.taken[self.column] for each in found]
        if is_new:
            yield self.as_configured(self.baseline.start)
        for number, piece in ((number, each.piece) for number, each in enumerate(found) if taken[number]):
            # A ramp needs a block at its end, and a channel's first block also serves the time before it.
            is_ramp = self._is_ramp_at(piece.start - 1)
            is_first = min(self.existing, default=np.inf) >= piece.start and not is_new
            if (is_ramp or is_first) and not (number and taken[number - 1]):
                yield self.as_configured(piece.start - 1, interpolate=is_ramp)
            yield from self.following(piece)
            if number + 1 == len(found) and (holds_on or is_new):
                if self._is_ramp_at(piece.end):  # the ramp to a later block begins only here
                    yield self.as_found(piece, piece.end)
            elif number + 1 == len(found) or not taken[number + 1]:
                yield self.as_configured(piece.end)


def blocks(baseline: Baseline, found: Sequence[Repair], *, holds_on: bool) -> list[Calibration]:
    """Return the blocks to append, in time order. If the last piece `holds_on`, it also serves the time after it."""
    tables: dict[tuple[float, bool, Setting], dict[str, Any]] = defaultdict(lambda: defaultdict(dict))
    for setting, v0 in baseline.v0.items():
        own = [each for each in baseline.instrument.calibrations if (each.filter, each.star) == setting]
        fitted_nm = {name: nm for each in baseline.new if each in own for name, nm in each.wavelength_nm.items()}
        for column, name in enumerate(baseline.instrument.channels):
            channel = _Channel(baseline, setting, column, [each.time.timestamp() for each in own if name in each.v0])
            entries = {} if np.isnan(v0[column]) else {each.time: each for each in channel.entries(found, holds_on)}
            for entry in entries.values():
                table = tables[entry.time, entry.interpolate, setting]
                table["v0"][name] = rounded_v0(entry.v0)
                table["uncertainty_pct"][name] = round(100 * float(entry.uncertainty), 2)
                if name in fitted_nm and entry.time == baseline.start:
                    table["wavelength_nm"][name] = fitted_nm[name]
    return [
        Calibration(time=datetime.fromtimestamp(time, UTC), interpolate=interpolate, **setting._asdict(), **table)
        for (time, interpolate, setting), table in sorted(tables.items(), key=lambda item: item[0][0])
    ]
