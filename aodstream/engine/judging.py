"""Applies the detectors' verdict to results. It changes flags and uncertainties, and never an AOD."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aodstream.arrays import Floats, Ints, filled, nearest
from aodstream.engine.evaluate import noted, with_derived
from aodstream.health.detectors import CAUSES
from aodstream.model.flags import DIAGNOSED
from aodstream.model.messages import Note
from aodstream.model.results import DECIMALS, OWN_UNCERTAINTY, Results
from aodstream.model.verdict import Verdict


def _with(results: Results, flags: Ints, added: Floats) -> Results:
    """Return results with these detector flags and this added uncertainty, in place of any that they had."""
    columns = {name: column for name, column in results.columns.items() if name != OWN_UNCERTAINTY}
    columns["uncertainty"] = retrieved = results.own_uncertainty
    if added.any():
        columns |= {OWN_UNCERTAINTY: retrieved, "uncertainty": np.hypot(retrieved, added).round(DECIMALS)}
    columns["channel_flags"] = results.channel_flags & ~DIAGNOSED | flags
    new = replace(results, columns=columns)
    return new if (new.channel_flags == results.channel_flags).all() else with_derived(new)


def judged(results: Results, verdict: Verdict, notes: Sequence[Note] = ()) -> Results:
    """Return results with this verdict in place of any earlier one. A `good` note exempts its period from it."""
    if not (verdict.spans or OWN_UNCERTAINTY in results.columns or (results.channel_flags & DIAGNOSED).any()):
        return results
    flags, variance = np.zeros(results.channel_flags.shape, np.int64), np.zeros(results.channel_flags.shape)
    unchecked = ~noted(results.time, results.channels, [note for note in notes if note.kind == "good"])
    for span in verdict.spans:
        cause, rows = CAUSES[span.kind, span.cause], (results.time >= span.start) & (results.time < span.end)
        within = np.outer(rows, [span.channel in ("", name) for name in results.channels]) & unchecked
        if span.flagged and cause.flag and rows.any():
            flags |= (within & cause.spoils(results, span.size or 0) if cause.spoils else within) * cause.flag.value
        if span.size and cause.aod_error and rows.any():  # this applies to unflagged values too
            variance += within * filled(cause.aod_error(results, span.size)) ** 2
    return _with(results, flags, np.sqrt(variance))


def with_verdict_of(results: Results, other: Results, columns: Ints) -> Results:
    """Return results with the detectors' flags and added uncertainty of `other` results, at equal times.

    `columns` gives, for each channel, the channel of `other` from which it takes them.
    """
    rows, present = nearest(other.time, results.time, 0)
    flags = other.channel_flags[np.ix_(rows, columns)] & DIAGNOSED
    variance = filled(other["uncertainty"] ** 2 - other.own_uncertainty**2)[np.ix_(rows, columns)]
    return _with(results, flags * present[:, None], np.sqrt(variance * present[:, None]))


def with_earlier_verdict(results: Results, earlier: Results) -> Results:
    """Return results with the verdict of their earlier version, which holds until the next review."""
    same_channels = earlier.channels == results.channels
    return with_verdict_of(results, earlier, np.arange(len(results.channels))) if same_channels else results
