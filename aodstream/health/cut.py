"""A sudden loss of response in some or all channels."""

from dataclasses import dataclass

import numpy as np

from aodstream.arrays import Floats, median
from aodstream.health.case import Case
from aodstream.health.memory import Fault, Memory, end, first_run, usual
from aodstream.health.witnesses import DESCRIPTIONS, NEIGHBOUR, REFERENCE, SHAPE
from aodstream.model.times import DAY_S

SUSTAINED_BINS = 4
GROUP_WAIT_BINS = 8  # the longest wait to learn whether another channel fell too
RELAPSE_S = 3 * DAY_S
NEARLY = 0.7  # of the limit


def per_cent(ln_response: float) -> float:
    return round(100 * float(np.expm1(min(ln_response, 10))), 1)


def usual_response(memory: Memory, witness: str) -> Floats:
    """The response on recent days. Without any, the calibration itself is the baseline."""
    return usual(memory.response.baseline.get(witness, []), len(memory.channels))


@dataclass(frozen=True)
class _Evidence:
    """By witness, bin and channel."""

    witnesses: list[str]
    loss: Floats
    limit: Floats
    excess: Floats  # loss over limit; minus infinity where the witness is silent or overruled
    strength: Floats  # by bin and channel: the largest excess

    def size(self, column: int, run: list[int]) -> tuple[str, float]:
        """The best witness that accuses the channel, and the loss that it sees."""
        votes = (self.excess[:, run, column] > NEARLY).sum(axis=1)
        best = int(votes.argmax())
        return self.witnesses[best], median(self.loss[best, run, column])


def _evidence(case: Case) -> _Evidence:
    least = case.day.instrument.obstruction_limit
    losses, doubts = [], []
    for name, (response, doubt) in case.heard.items():
        before = usual_response(case.memory, name)
        if name == SHAPE and case.shape_change:
            before, (response, doubt) = np.zeros(len(before)), case.shape_change
        # A channel that was far too bright, and is now right, has lost nothing.
        losses.append(np.minimum(before, 2 * least) - response)
        doubts.append(doubt)
    loss, limit = np.array(losses), np.hypot(least, doubts)
    excess = np.where(np.isnan(loss + limit) | case.memory.broken(), -np.inf, loss / limit)
    if REFERENCE in case.heard:  # it overrules the others, which cannot see which side is wrong
        excess[1:, loss[0] < 0.5 * least] = -np.inf
    return _Evidence(list(case.heard), loss, limit, excess, excess.max(axis=0))


def _onset(case: Case, evidence: _Evidence, column: int, start: int) -> list[int]:
    """The bins that show the loss, drawn out while another channel may have fallen just as far."""
    strength = evidence.strength
    heard = np.isfinite(strength[:, column])
    run = first_run(strength[:, column] > 1, heard & (strength[:, column] < NEARLY), SUSTAINED_BINS, start)
    if not run or case.memory.active("obstruction", "cut"):
        return run
    _, size = evidence.size(column, run)
    later = [row for row in np.flatnonzero(heard).tolist() if row > run[-1]][:GROUP_WAIT_BINS]
    for waited in range(len(later) + 1):
        rows = [*run, *later[:waited]][-SUSTAINED_BINS:]
        accused = (strength[rows] > NEARLY).sum(axis=0) >= SUSTAINED_BINS - 1
        partly = (evidence.loss[:, rows] > 0.35 * size) & np.isfinite(evidence.excess[:, rows])
        if not (~accused & (partly.any(axis=0).sum(axis=0) >= 2)).any() or not accused[column]:
            return [*run, *later[: waited - (not accused[column])]]
    return [*run, *later] if case.day.closed or len(later) == GROUP_WAIT_BINS else []


def _recovery(case: Case, evidence: _Evidence, fault: Fault, column: int, start: int) -> list[int]:
    """From its accuser or an absolute witness, at times when that one could have seen the loss."""
    least, strength = case.day.instrument.obstruction_limit, evidence.strength[:, column]
    size = min(-np.log1p(max(fault.size or 0, -30) / 100), 3 * least)
    able = np.array([name in (fault.witness, REFERENCE, NEIGHBOUR) for name in evidence.witnesses])[:, None]
    able = able & (evidence.limit[:, :, column] < 1.2 * max(size, least))
    bad = strength > NEARLY
    good = (able & (np.abs(evidence.loss[:, :, column]) < 0.4 * size)).any(axis=0) & np.isfinite(strength) & ~bad
    relapsed = fault.since - case.memory.recovered_at.get(fault.channel, -np.inf) < RELAPSE_S
    if relapsed and (bad.any() or not case.day.closed):  # what comes and goes needs a whole good day
        return []
    return first_run(good, bad, SUSTAINED_BINS, start)


def cut(case: Case) -> None:
    """For an hour of clear sky, a channel reads well below its usual response."""
    day, memory, channels = case.day, case.memory, case.day.results.channels
    if not case.heard:
        return
    evidence, starts = _evidence(case), [0] * len(channels)
    while (evidence.strength > 1).any() or memory.active("obstruction", "cut"):
        changes = []
        for column, channel in enumerate(channels):
            faults, start = memory.active("obstruction", "cut", channel), starts[column]
            run = (
                _recovery(case, evidence, faults[0], column, start) if faults else _onset(case, evidence, column, start)
            )
            if run:
                changes.append((run[-1], column, run, faults))
        if not changes:
            return
        last, column, run, faults = min(changes, key=lambda change: change[:2])
        starts[column] = last + 1
        if faults:
            end(faults, day.bin_start[run[0]], day.bin_end[last], "its response is back")
            memory.recovered_at[channels[column]] = float(day.bin_start[run[0]])
            continue
        # Channels that fell with it are named with it, even if they have not quite reached the limit.
        latest = run[-SUSTAINED_BINS:]
        fell = (evidence.strength[latest] > NEARLY).sum(axis=0) >= SUSTAINED_BINS - 1
        for other in sorted({column, *np.flatnonzero(fell).tolist()}):
            witness, loss = evidence.size(other, latest)
            since, seen = day.bin_start[run[0]], f"Against {DESCRIPTIONS[witness]}, under a clear sky"
            memory.begin(
                Fault("obstruction", "cut", channels[other], since, day.bin_end[last], seen, witness, per_cent(-loss))
            )
            starts[other] = max(starts[other], last + 1)
