"""A sudden loss of response in some or all channels."""

import numpy as np

from aodstream.arrays import Floats, median
from aodstream.health.case import Case
from aodstream.health.memory import Fault, Memory, end, first_run, matrix
from aodstream.health.witnesses import DESCRIPTIONS, NEIGHBOUR, PYRHELIOMETER, REFERENCE

SUSTAINED_BINS = 4


def per_cent(ln_response: float) -> float:
    return round(100 * float(np.expm1(min(ln_response, 10))), 1)


def usual_response(memory: Memory, witness: str, width: int) -> Floats:
    """The response on recent days. Without any, the calibration itself is the baseline."""
    usual: Floats = median(matrix(memory.response.baseline.get(witness, []), width))
    return usual if witness == PYRHELIOMETER else np.nan_to_num(usual)


def cut(case: Case) -> None:
    """For an hour of clear sky, a channel reads well below its usual response."""
    day, memory, heard = case.day, case.memory, case.heard
    if not heard:
        return
    names, channels = list(heard), day.results.channels
    loss = np.array([usual_response(memory, name, len(channels)) - heard[name].response for name in names])
    # A channel that was too bright and is now right has lost nothing.
    absolute = np.array([np.inf if name == PYRHELIOMETER else 0 for name in names])[:, None, None]
    loss = np.minimum(loss, absolute - np.array([heard[name].response for name in names]))
    limit = np.hypot(day.instrument.obstruction_limit, np.array([heard[name].doubt for name in names]))
    excess = np.nan_to_num(loss / limit, nan=-np.inf)
    if REFERENCE in heard:  # it overrules the others, which cannot see which side is wrong
        excess[1:, loss[0] < 0.5 * day.instrument.obstruction_limit] = -np.inf
    strength = excess.max(axis=0)
    heard_of = np.isfinite(strength)

    def accuse(column: int, run: list[int]) -> None:
        votes = (excess[:, run, column] > 0.7).sum(axis=1)
        best = int(np.argmax(votes >= votes.max()))
        size = per_cent(-median(loss[best, run, column]))
        seen = f"Against {DESCRIPTIONS[names[best]]}, under a clear sky"
        start, known = day.bin_start[run[0]], day.bin_end[run[-1]]
        memory.begin(Fault("obstruction", "cut", channels[column], start, known, seen, names[best], size))

    def recovery(fault: Fault, column: int, start: int) -> list[int]:
        """From its accuser or an absolute witness, when that one could have seen the loss."""
        size = min(-np.log1p(max(fault.size or 0, -30) / 100), 3 * day.instrument.obstruction_limit)
        able = np.array([name in (fault.witness, REFERENCE, NEIGHBOUR) for name in names])[:, None]
        doubt_allows = limit[:, :, column] < 1.2 * max(size, day.instrument.obstruction_limit)
        bad = strength[:, column] > 0.7
        good = (able & doubt_allows & (loss[:, :, column] < 0.4 * size)).any(axis=0) & ~bad
        return first_run(good, bad, SUSTAINED_BINS, start)

    starts = [0] * len(channels)
    while (strength > 1).any() or memory.active("obstruction", "cut"):
        changes = []
        for column, channel in enumerate(channels):
            faults = memory.active("obstruction", "cut", channel)
            bad, fine = strength[:, column] > 1, heard_of[:, column] & (strength[:, column] < 0.7)
            run = (
                recovery(faults[0], column, starts[column])
                if faults
                else first_run(bad, fine, SUSTAINED_BINS, starts[column])
            )
            if run:
                changes.append((run[-1], column, run, faults))
        if not changes:
            break
        last, column, run, faults = min(changes, key=lambda change: change[:2])
        if faults:
            end(faults, day.bin_start[run[0]], day.bin_end[last], "its response is back")
            starts[column] = last + 1
            continue
        # Channels that fell with it are named with it, even if they have not quite reached the limit.
        for other in np.flatnonzero((strength[run] > 0.7).sum(axis=0) >= SUSTAINED_BINS - 1).tolist():
            accuse(other, run)
            starts[other] = max(starts[other], last + 1)
