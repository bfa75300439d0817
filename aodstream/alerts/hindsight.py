"""Alerts about faults that were over before anybody knew of them, as when a reference comes days late.

They go into the history at their own times, and page nobody. `recorded` are the ended faults that the history
has around those times, which decide whether an alert of that kind was firing already.
"""

from collections.abc import Sequence
from dataclasses import replace

from aodstream.alerts.lifecycle import Change, Event, Lifecycle, as_begun, events
from aodstream.model.faults import Fault


def _standing_at(lifecycle: Lifecycle, recorded: Sequence[Fault], time: float) -> list[Fault]:
    """Return the faults that the history has as standing at that time.

    An alert that comes to be the last of its kind must agree with what is firing now, whenever that was found.
    """
    now = [episode.fault for episode in lifecycle.episodes]
    then = [fault for fault in now if fault.known <= time]
    last_kinds = {kind for kind, told in lifecycle.told_until.items() if told <= time} - {fault.kind for fault in then}
    then += [fault for fault in now if fault.kind in last_kinds]
    return then + [as_begun(fault) for fault in recorded if fault.known <= time < (fault.ended or 0)]


def _tell(lifecycle: Lifecycle, recorded: Sequence[Fault], timeline: Sequence[Event]) -> list[Change]:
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
            changes.append(Change(wording.news(time, faults[0], update=any(each.kind == kind for each in others))))
        lifecycle.told_until[kind] = max(time, lifecycle.told_until.get(kind, time))
    return changes


def discovered(lifecycle: Lifecycle, recorded: Sequence[Fault], faults: Sequence[Fault]) -> list[Change]:
    """Tell the beginning and end of faults that the history lacks.

    One that is still taken to stand is left to the review of the latest day, which ends it with this ending.
    """
    unknown = []
    for fault in faults:
        standing = (each for each in lifecycle.episodes if each.fault.key == fault.key)
        if episode := next((each for each in standing if fault.since <= each.fault.known <= (fault.ended or 0)), None):
            episode.ending = fault
        else:
            unknown.append(fault)
    return _tell(lifecycle, recorded, events(unknown, unknown))


def taken_back(lifecycle: Lifecycle, recorded: Sequence[Fault], faults: Sequence[Fault], why: str) -> list[Change]:
    """Add, after the end of faults that the history has, why its entries for them no longer hold."""
    return _tell(lifecycle, recorded, events([], [replace(fault, ending=why) for fault in faults]))
