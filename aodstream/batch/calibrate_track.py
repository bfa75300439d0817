"""The work of `calibrate track`: dated blocks that follow an instrument's response through a period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, Mask, nearest
from aodstream.batch import calibrate_steady
from aodstream.batch.stretch import Stretch
from aodstream.batch.survey import (
    FEWEST_PAIRS,
    Survey,
    Witness,
    against,
    by_the_detectors,
    erratic_spells,
    neighbour_witness,
    reference_witness,
    survey,
)
from aodstream.calibration import course, track
from aodstream.calibration.blocks import as_calibration
from aodstream.calibration.course import Points, Singles
from aodstream.calibration.history import History
from aodstream.calibration.overruling import uncalibrated
from aodstream.calibration.transfer import erratic_scatter
from aodstream.config.history import Calibration
from aodstream.config.instrument import Instrument
from aodstream.health.witnesses.witness import error_factor
from aodstream.model.errors import InputError
from aodstream.model.times import DAY_S

LONGEST_GAP_S = 4 * DAY_S  # assumed: a lesser witness is used only in longer gaps of the better ones
USUAL_LIMIT = 2  # assumed, in drift limits: the uncertainty up to which a repair is good enough
LONE = "the instrument's own data"  # the witness's name where the detectors' own estimate serves


class Tracked(NamedTuple):
    """What `calibrate track` has found."""

    baseline: track.Baseline
    points: dict[str, Points]  # by the witness that gave them
    repairs: list[track.Repair]
    cleaned: float | None  # the cleaning at which the repairs end, if no day since has shown the response
    erratic: dict[tuple[float, float], Mask]  # by stretch of time, the channels that no block could follow
    blocks: list[Calibration]
    history: History  # of the calibrations, with those blocks
    before: Survey  # the period as the configuration gives it now
    after: Survey  # the period with those blocks


class _Evidence(NamedTuple):
    """The response by day and by observation, against the baseline."""

    points: dict[str, Points]
    singles: Singles


def _witnesses(stretch: Stretch, other: str | None, start: float, end: float) -> list[Witness]:
    """Return the `other` instrument, or else the reference and then the neighbours, as far as they have values."""
    config = stretch.engine.config
    if other:
        witnesses = [neighbour_witness(stretch, other)]
        if not len(witnesses[0].spectra.time):
            raise InputError(f"{other} has no valid AOD in that period")
        return witnesses
    names = [name for name in config.neighbours(stretch.name) if not config.instruments[name].broadband]
    witnesses = [reference_witness(stretch, start, end), *(neighbour_witness(stretch, name) for name in names)]
    return [each for each in witnesses if len(each.spectra.time)]


def _first_calibration(stretch: Stretch, witnesses: Sequence[Witness], start: float) -> list[Calibration]:
    """Calibrate the channels that have no V0 yet, by a transfer in the longest steady stretch. It is dated `start`."""
    instrument, history = stretch.photometer.instrument, stretch.photometer.history
    lacking = uncalibrated(instrument, history)
    if not witnesses and len(lacking) == len(instrument.aerosol_channels):
        raise InputError(
            f"{stretch.name} has no calibration to follow, and no reference or neighbour to find one from: "
            "begin with `aodstream calibrate langley`"
        )
    if not (witnesses and lacking):
        return []
    other = witnesses[0].name if witnesses[0].name in stretch.engine.photometers else None
    transferred = calibrate_steady.in_the_longest(stretch, calibrate_steady.transfer(other))
    new = uncalibrated(instrument, history, water=True)
    dated = (
        replace(each, time=start, estimates={n: e for n, e in each.accepted.items() if n in new})
        for each in transferred
    )
    return [as_calibration(block) for block in dated if block.accepted]


def _in_use(baseline: track.Baseline, stretch: Stretch, time: Floats) -> Floats:
    """Return the response that a stretch's calibration states, by time and aerosol channel."""
    is_aerosol = [channel.water is None for channel in baseline.instrument.channels.values()]
    return baseline.response(stretch.photometer.history, time)[:, is_aerosol]


def _in_long_gaps(time: Floats, covered: Floats, surveyed: Survey, marks: Sequence[float]) -> Mask:
    """Tell which times the better witnesses, which have values at the `covered` times, say nothing about.

    Those are the times within a long gap, and the times between two cleanings that have no covered time between them.
    """
    edges = np.union1d(covered, [surveyed.days[0].time[0] - 1, surveyed.days[-1].time[-1] + 1])
    later = np.searchsorted(edges, time).clip(1, len(edges) - 1)
    is_long = edges[later] - edges[later - 1] > LONGEST_GAP_S
    is_apart = ~np.isin(np.searchsorted(marks, time), np.searchsorted(marks, covered))
    return np.asarray(is_long & ~nearest(covered, time, DAY_S / 2)[1] | is_apart)


def _evidence(
    baseline: track.Baseline, stretch: Stretch, surveyed: Survey, witnesses: Sequence[Witness], lone: Points
) -> _Evidence:
    """Take each day's response from the best witness that was there in those days."""
    most_scatter = erratic_scatter(baseline.instrument.noise_pct / 100)
    wavelength_nm, covered = np.array(surveyed.days[-1].wavelength_nm), np.empty(0)
    points: dict[str, Points] = {}
    taken = [Singles(np.empty(0), np.empty((0, len(wavelength_nm))), np.empty(0, int), np.empty(0))]
    for witness in witnesses:
        singles = against(witness, surveyed, stretch)
        singles = singles._replace(value=singles.value + _in_use(baseline, stretch, singles.time))
        singles = singles.rows(_in_long_gaps(singles.time, covered, surveyed, stretch.marks))
        if len((daily := course.daily(singles, stretch.marks, FEWEST_PAIRS, most_scatter)).start):
            points[witness.name] = daily._replace(lasting=daily.lasting + witness.lasting(wavelength_nm))
            covered, taken = np.union1d(covered, witness.spectra.time), [*taken, singles]
    if len((daily := lone.rows(_in_long_gaps(lone.time, covered, surveyed, stretch.marks))).start):
        points[LONE] = daily
    singles = Singles(*map(np.concatenate, zip(*taken, strict=True)))
    return _Evidence(points, singles.rows(np.argsort(singles.time)))


def _span(stretch: Stretch, surveyed: Survey) -> tuple[tuple[float, float], bool]:
    """Return the start and end of the period's days, and whether the instrument has no later observation."""
    first, last = (stretch.day_of(surveyed.days[side].time[side]) for side in (0, -1))
    start = max(stretch.engine.span(stretch.name, first)[0], stretch.start) // 1
    if stretch.has_observations(stretch.end, np.inf):
        return (start, min(stretch.engine.span(stretch.name, last)[1], stretch.end)), False
    return (start, float(surveyed.days[-1].time[-1]) + 1), True


def _limits(instrument: Instrument, limit_pct: float | None) -> Floats:
    """Return the largest uncertainty that each channel may have. The UV and InGaAs channels are allowed more."""
    factor = error_factor(np.array([channel.wavelength_nm for channel in instrument.channels.values()]))
    usual = USUAL_LIMIT * instrument.drift_limit if limit_pct is None else limit_pct / 100
    return np.hypot(usual, instrument.drift_limit * np.sqrt(factor**2 - 1))


@dataclass(frozen=True)
class _Period:
    """What stays the same while a period is fitted again."""

    stretch: Stretch  # with the configuration as it is
    baseline: track.Baseline
    witnesses: Sequence[Witness]
    lone: Points
    span: tuple[float, float]
    is_last: bool  # no observation follows it
    limits: Floats

    def _pieces(self, evidence: _Evidence) -> tuple[list[course.Piece], float | None]:
        """Return the response's course, and the time of the cleaning at which it ends, or None.

        The course does not reach across a cleaning that lies before its first point or after its last.
        """
        stretch, points, (start, end) = self.stretch, course.joined(list(evidence.points.values())), self.span
        start = max([start, *(mark // 1 for mark in stretch.marks if mark < points.start[0])])
        pieces = course.pieces(points, evidence.singles, stretch.marks, (start, end))
        cleaned = stretch.cleaned_after(pieces[-1].start + 1, points.end[-1])
        if cleaned is None or not (self.is_last or cleaned < end):
            return pieces, None
        return course.pieces(points, evidence.singles, stretch.marks, (start, cleaned)), cleaned

    def fitted(self, blocks: Sequence[Calibration], surveyed: Survey, before: Survey) -> Tracked:
        """Fit the course to a survey that was made with these blocks, and survey the period with the new ones."""
        evidence = _evidence(self.baseline, self.stretch.with_blocks(blocks), surveyed, self.witnesses, self.lone)
        if not evidence.points:
            raise InputError(f"{self.stretch.name} saw too little clear sky in that period to follow its response")
        pieces, cleaned = self._pieces(evidence)
        pieces = [track.with_water(each, self.baseline.instrument) for each in pieces]
        repairs = track.repairs(self.baseline, pieces, self.limits)
        new = track.blocks(self.baseline, repairs, holds_on=self.is_last and not cleaned)
        mended = self.stretch.with_blocks(new)
        after = survey(mended) if new else before
        return Tracked(
            self.baseline, evidence.points, repairs, cleaned, {}, new, mended.photometer.history, before, after
        )

    def with_erratic_days(self, so_far: Tracked) -> Tracked:
        """Add the blocks that flag the days which no V0 can put right."""
        blocks, mended = list(so_far.blocks), self.stretch.with_blocks(so_far.blocks)
        spells = erratic_spells(mended, so_far.after, self.witnesses[0], self.span)
        for (start, end), columns in spells.items():
            baseline = track.Baseline(mended.photometer.instrument, mended.photometer.history, start)
            blocks += track.blocks(baseline, [track.erratic(baseline, start, end, columns)], holds_on=False)
            mended = self.stretch.with_blocks(blocks)
        blocks.sort(key=lambda block: block.time)
        after = survey(mended) if spells else so_far.after
        return so_far._replace(erratic=spells, blocks=blocks, history=mended.photometer.history, after=after)


def tracked(stretch: Stretch, other: str | None, limit_pct: float | None) -> Tracked:
    """Follow the response, and find the blocks that mend the configuration where it is wrong.

    The cloud screen and the detectors need a calibration, so the period is first judged with the configured one. If
    there is a witness, it is then judged again with the blocks of that first fit, and a second fit gives the final
    ones.
    """
    instrument = stretch.photometer.instrument
    if instrument.broadband or instrument.by_pairs:
        why = "is calibrated in W/m², by its maker" if instrument.broadband else "needs no V0 under the two-star method"
        raise InputError(f"{stretch.name} {why}")
    before = survey(stretch)
    span, is_last = _span(stretch, before)
    witnesses = _witnesses(stretch, other, *span)
    new = _first_calibration(stretch, witnesses, span[0])
    calibrated = stretch.with_blocks(new)
    baseline = track.Baseline(calibrated.photometer.instrument, calibrated.photometer.history, span[0], new)
    surveyed = survey(calibrated) if new else before
    lone = by_the_detectors(surveyed, calibrated)
    lone = lone._replace(value=lone.value + _in_use(baseline, calibrated, lone.time))
    period = _Period(stretch, baseline, witnesses, lone, span, is_last, _limits(instrument, limit_pct))
    first = period.fitted(new, surveyed, before)
    return period.with_erratic_days(period.fitted(first.blocks, first.after, before)) if witnesses else first
