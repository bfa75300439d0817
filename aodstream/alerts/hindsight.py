"""Alerts about faults that were over before anybody knew of them, as when a reference comes days late.

They go into the history at their own times, and page nobody.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from aodstream.alerts.lifecycle import REFUTED, Change, Lifecycle, as_begun, events
from aodstream.model.faults import Fault


def _standing_at(lifecycle: Lifecycle, time: float) -> list[Fault]:
    """Return the faults that stand now, and of which the history has told by that time."""
    faults = (episode.fault for episode in lifecycle.episodes)
    return [fault for fault in faults if min(fault.known, lifecycle.told_until.get(fault.kind, inf)) <= time]


def _tell(lifecycle: Lifecycle, begun: Sequence[Fault], ended: Sequence[Fault]) -> list[Change]:
    changes: list[Change] = []
    holding: list[Fault] = []
    for time, is_end, faults in events(begun, ended):
        kind, before = faults[0].kind, [*_standing_at(lifecycle, time), *holding]
        if is_end:
            holding = [fault for fault in holding if fault not in faults]
            wording = lifecycle.wording([*_standing_at(lifecycle, time), *map(as_begun, holding)])
            changes.append(Change(wording.end(time, faults), faults))
        else:
            holding += faults
            wording = lifecycle.wording([as_begun(fault) for fault in (*before, *faults)])
            changes.append(Change(wording.news(time, faults[0], update=any(each.kind == kind for each in before))))
        lifecycle.told_until[kind] = max(time, lifecycle.told_until.get(kind, time))
    return changes


def discovered(lifecycle: Lifecycle, faults: Sequence[Fault]) -> list[Change]:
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
    return _tell(lifecycle, unknown, unknown)


def refuted(lifecycle: Lifecycle, faults: Sequence[Fault]) -> list[Change]:
    """Add, after the end of faults that the history has, that the data no longer show them."""
    return _tell(lifecycle, [], [replace(fault, ending=REFUTED) for fault in faults])
