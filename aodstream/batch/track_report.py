"""Puts into words what `calibrate track` has found."""

from collections.abc import Iterator

import numpy as np

from aodstream.arrays import Mask
from aodstream.batch.calibrate_track import Tracked
from aodstream.calibration.track import Repair
from aodstream.config.instrument import Instrument
from aodstream.model.times import iso


def _names(instrument: Instrument, columns: Mask) -> str:
    names = [name for name, is_meant in zip(instrument.channels, columns, strict=True) if is_meant]
    return "all channels" if len(names) == len(columns) > 1 else ", ".join(names)


def leading(tracked: Tracked) -> int:
    """Return the column of the channel to report: the one nearest 500 nm, preferring those that need a repair."""
    channels = tracked.baseline.instrument.channels.values()
    apart_nm = np.array([np.inf if each.water else abs(each.wavelength_nm - 500) for each in channels])
    is_wrong = np.any([each.taken | each.too_uncertain for each in tracked.repairs], axis=0)
    is_seen = np.any([~np.isnan(each.piece.first) for each in tracked.repairs], axis=0)
    return int(np.lexsort((apart_nm, ~is_seen, ~(is_wrong & np.isfinite(apart_nm))))[0])


def _piece(repair: Repair, column: int, instrument: Instrument) -> str:
    """Return the report's line for one piece: its times, the response in one channel, and what is done about it."""
    piece, taken, too_uncertain, _ = repair
    ends = dict.fromkeys(f"{100 * np.expm1(each[column]):+.1f}" for each in (piece.first, piece.last))
    size = "not seen" if np.isnan(piece.first[column]) else f"{' to '.join(ends)} ± {100 * piece.sigma[column]:.1f} %"
    outcomes = [f"repaired in {_names(instrument, taken)}"] * bool(taken.any())
    outcomes += [f"too uncertain to repair in {_names(instrument, too_uncertain)}"] * bool(too_uncertain.any())
    return f"  {iso(piece.start)[:16]}Z to {iso(piece.end)[:16]}Z: {size}; {'; '.join(outcomes) or 'left as it is'}"


def lines(tracked: Tracked) -> Iterator[str]:
    """Yield the witnesses, the course of the response, what could not be followed, and the values that come back."""
    instrument, column = tracked.baseline.instrument, leading(tracked)
    name = list(instrument.channels)[column]
    counts = (f"{witness} ({len(points.start)} daily values)" for witness, points in tracked.points.items())
    yield f"The response was followed by {' and '.join(counts)}."
    start = "its longest steady stretch" if tracked.baseline.is_new[column] else "its calibration at the start"
    yield f"That of {name}, against {start}:"
    yield from (_piece(repair, column, instrument) for repair in tracked.repairs)
    for (first, last), columns in tracked.erratic.items():
        when = f"From {iso(first)[:16]}Z to {iso(last)[:16]}Z"
        yield f"{when}, the response is erratic in {_names(instrument, columns)}: flagged `uncertain_v0`."
    if tracked.cleaned and tracked.repairs[-1].taken.any():
        yield (
            f"No clear day has shown the response since the cleaning of {iso(tracked.cleaned)}, so the configured V0 "
            "returns there. Run this again after one."
        )
    elif tracked.blocks and tracked.repairs[-1].taken[column] and tracked.repairs[-1].piece.last[column] < 0:
        yield "If the window is still dirty, this V0 is too low once it is clean. Then note that, and run this again."
    if tracked.blocks:
        aerosol_column = instrument.aerosol_channels.index(name)
        before, after = (
            sum(day.valid[:, aerosol_column].sum() for day in each.days) for each in (tracked.before, tracked.after)
        )
        clear = sum(day.clear.sum() for day in tracked.after.days)
        yield f"Of the period's {clear} clear observations, {after} will be valid in {name}, and {before} are now."
