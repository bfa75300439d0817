"""Says what further calibration blocks will do: what they overrule, and by how much AOD changes on which days."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, filled, mean
from aodstream.batch.stretch import Stretch
from aodstream.calibration import overruling
from aodstream.config.history import Calibration
from aodstream.engine.evaluate import Photometer
from aodstream.model.times import iso, period_date

NOTICEABLE = 0.0005  # assumed: a smaller change of a daily mean is not listed


class _Day(NamedTuple):
    """What the blocks do to one day's clear observations."""

    period: int
    blocks: int  # the number of new blocks that begin before its middle, by which days are grouped
    change: Floats  # of the mean AOD, by channel
    is_first: bool  # some channel gets an AOD for the first time


def _differs(old: Photometer, new: Photometer, start: float, end: float) -> bool:
    """Tell whether any V0 or wavelength differs at some time between these two."""
    times = np.array([start, *new.history.times[(new.history.times > start) & (new.history.times < end)], end])
    pairs = ((old.history.at(times, each), new.history.at(times, each)) for each in new.history.settings)
    return not all(np.allclose(a[:2], b[:2], equal_nan=True) for a, b in pairs)


def _days(old: Stretch, new: Stretch, blocks: Sequence[Calibration]) -> Iterator[_Day]:
    """Compute each day that the blocks bear on, with and without them, and yield the change."""
    starts = sorted(block.time.timestamp() for block in blocks)
    periods = [
        each for each in old.periods() if _differs(old.photometer, new.photometer, *old.engine.span(old.name, each))
    ]
    for period, (before, after) in old.evaluated(periods, old.photometer, new.photometer):
        is_counted = after.measured & after.clear[:, None]
        if is_counted.any():
            change = mean(np.where(is_counted, after["aod"] - before["aod"], np.nan))
            is_first = bool((is_counted & np.isnan(before["aod"])).any())
            yield _Day(period, int(np.searchsorted(starts, np.median(after.time))), change, is_first)


def _dates(days: Sequence[_Day]) -> str:
    first, last = period_date(days[0].period), period_date(days[-1].period)
    return f"{first} to {last} ({len(days)} days)" if len(days) > 1 else str(first)


def _row(days: Sequence[_Day], stretch: Stretch) -> str:
    """Describe the mean change over some days, in the changed channel nearest 500 nm and in the most changed one."""
    instrument, changes = stretch.photometer.instrument, np.array([day.change for day in days])
    names, means = instrument.aerosol_channels, mean(changes)
    apart_nm = np.array([abs(instrument.channels[name].wavelength_nm - 500) for name in names])
    is_changed = (np.abs(changes) >= NOTICEABLE).any(axis=0)
    green, most = int(np.where(is_changed, apart_nm, np.inf).argmin()), int(filled(np.abs(means)).argmax())
    low, high = (f"{extreme.reduce(changes[:, green]):+.3f}" for extreme in (np.fmin, np.fmax))
    text = f"  {_dates(days)}: {means[green]:+.3f} in {names[green]}"
    if low != high:
        text += f" (daily means {low} to {high})"
    if abs(means[most] - means[green]) > NOTICEABLE:
        text += f"; {means[most]:+.3f} in {names[most]}"
    return text


def aod_changes(stretch: Stretch, blocks: Sequence[Calibration]) -> Iterator[str]:
    """Yield lines on how AOD changes, on all of the archive's clear days, whether within the stretch or not."""
    whole = replace(stretch, start=0, end=np.inf)
    days = list(_days(whole, whole.with_blocks(blocks), blocks))
    if first := [day for day in days if day.is_first]:
        yield f"It gives AOD where there was none: {_dates(first)}."
    if changed := [day for day in days if (np.abs(day.change) >= NOTICEABLE).any()]:
        yield "AOD will change on these clear days:"
        yield from (_row(list(alike), whole) for _, alike in groupby(changed, key=lambda day: day.blocks))
    elif not first:
        yield f"No daily mean of AOD in these data will change by {NOTICEABLE} or more."


def on_the_configuration(old: Photometer, new: Photometer, blocks: Sequence[Calibration]) -> Iterator[str]:
    """Yield sentences on what the blocks overrule, what takes over from them, and what stays uncalibrated."""
    yield from overruling.overruled(old.instrument, old.history, new.history)
    last = max(blocks, key=lambda block: block.time)
    alike = (each for each in old.instrument.calibrations if (each.filter, each.star) == (last.filter, last.star))
    if later := [each for each in alike if each.time > last.time and each.v0.keys() & last.v0.keys()]:
        following = min(later, key=lambda each: each.time)
        how = "From there V0 drifts towards" if following.interpolate else "It holds only until"
        yield f"{how} the block of {iso(following.time.timestamp())}: delete that one if this replaces it."
    if lacking := overruling.uncalibrated(new.instrument, new.history):
        yield f"It leaves {', '.join(lacking)} without a V0. They give no AOD, and no help to the cloud tests."
