"""Every cause of an alert: the detectors', those that the arrival of messages shows, and the daemon's own."""

from collections import defaultdict
from collections.abc import Sequence

from aodstream.alerts import arrival_causes, delivery_causes
from aodstream.health import detectors
from aodstream.model.faults import Cause, Fault

CAUSES = detectors.CAUSES | {(each.kind, each.name): each for each in (*arrival_causes.CAUSES, *delivery_causes.CAUSES)}
KINDS = tuple(dict.fromkeys(kind for kind, _ in CAUSES))
RANK = {key: rank for rank, key in enumerate(CAUSES)}  # a cause comes before its symptoms


def cause_of(fault: Fault) -> Cause:
    return CAUSES[fault.kind, fault.cause]


def is_detected(fault: Fault) -> bool:
    """Tell whether a detector found it in the data. The others are seen by the daemon as they happen."""
    return (fault.kind, fault.cause) in detectors.CAUSES


def muted_by(fault: Fault, standing: Sequence[Fault], all_channels: Sequence[str]) -> str | None:
    """Return the kind of a standing fault that explains this one, in every channel in which this one shows.

    A fault that has gone away explains nothing that began after it went.
    """
    explained: dict[str, set[str]] = defaultdict(set)
    for other in standing:
        is_symptom = other.kind != fault.kind and not {fault.kind, fault.cause}.isdisjoint(cause_of(other).mutes)
        if is_symptom and (other.until is None or fault.since <= other.until):
            explained[other.kind].add(other.channel)
    shows_in = {fault.channel} if fault.channel else set(fault.shows_in or all_channels or [""])
    return next((kind for kind, channels in explained.items() if "" in channels or shows_in <= channels), None)
