"""Alerts about faults that were over before they were detected, as when a reference's data come days late.

Such alerts enter the history at the times of their faults, and notify nobody. Throughout, `recorded` are the ended
faults that the history already has around those times. They decide whether an alert of that kind was firing then.
"""

from collections.abc import Sequence
from dataclasses import replace

from aodstream.alerts.lifecycle import Change, Event, Lifecycle, as_begun, events
from aodstream.model.faults import Fault


def _standing_at(lifecycle: Lifecycle, recorded: Sequence[Fault], time: float) -> list[Fault]:
    """Return the faults that were standing at a past time, according to the history.

    An alert that becomes the latest of its kind must agree with what is firing now. So where no later alert of a kind
    exists, today's faults of that kind count too, whenever they were detected.
    """
    standing_now = [episode.fault for episode in lifecycle.episodes]
    standing_then = [fault for fault in standing_now if fault.known <= time]
    last_kinds = {kind for kind, latest in lifecycle.told_until.items() if latest <= time} - {
        fault.kind for fault in standing_then
    }
    standing_then += [fault for fault in standing_now if fault.kind in last_kinds]
    return standing_then + [as_begun(fault) for fault in recorded if fault.known <= time < (fault.ended or 0)]


def _tell(lifecycle: Lifecycle, recorded: Sequence[Fault], timeline: Sequence[Event]) -> list[Change]:
    """Return an alert for each event of a past timeline, worded among the faults that stood at its time."""
    changes: list[Change] = []
    holding: list[Fault] = []
    for time, is_end, faults in timeline:
        holding = [fault for fault in holding if fault not in faults]
        kind, others = faults[0].kind, [*_standing_at(lifecycle, recorded, time), *map(as_begun, holding)]
        if is_end:
            changes.append(Change(lifecycle.wording(others).end(time, faults), faults))
        else:
            holding += faults
            wording = lifecycle.wording([*others, *map(as_begun, faults)])
            changes.append(Change(wording.news(time, faults[0], update=any(other.kind == kind for other in others))))
        lifecycle.told_until[kind] = max(time, lifecycle.told_until.get(kind, time))
    return changes


def discovered(lifecycle: Lifecycle, recorded: Sequence[Fault], faults: Sequence[Fault]) -> list[Change]:
    """Return the alerts for the beginning and the end of `faults`, which have ended and which the history lacks.

    A fault whose alert is still firing gets none here. Its end is noted on its episode, and the next review of the
    latest day resolves it.
    """
    untold = []
    for fault in faults:
        for episode in lifecycle.episodes:
            if episode.fault.key == fault.key and fault.since <= episode.fault.known <= (fault.ended or 0):
                episode.ending = fault
                break
        else:
            untold.append(fault)
    return _tell(lifecycle, recorded, events(untold, untold))


def taken_back(lifecycle: Lifecycle, recorded: Sequence[Fault], faults: Sequence[Fault], why: str) -> list[Change]:
    """Return alerts that withdraw ended `faults` from the history, each at its fault's end, for the reason `why`."""
    return _tell(lifecycle, recorded, events([], [replace(fault, ending=why) for fault in faults]))
