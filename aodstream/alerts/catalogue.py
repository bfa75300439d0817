"""Every cause of an alert: the detectors', those that the arrival of messages shows, and the daemon's own."""

from collections import defaultdict
from collections.abc import Sequence

from aodstream.alerts import arrival_causes, delivery_causes
from aodstream.health import detectors
from aodstream.model.faults import Cause, Fault

_OF_THE_DAEMON = (*arrival_causes.CAUSES, *delivery_causes.CAUSES)
CAUSES = detectors.CAUSES | {(cause.kind, cause.name): cause for cause in _OF_THE_DAEMON}
KINDS = tuple(dict.fromkeys(kind for kind, _ in CAUSES))
RANK = {key: rank for rank, key in enumerate(CAUSES)}  # a cause comes before its symptoms


def cause_of(fault: Fault) -> Cause:
    """Return the `Cause` that a fault names."""
    return CAUSES[fault.kind, fault.cause]


def is_detected(fault: Fault) -> bool:
    """Tell whether a detector found the fault in the data. The daemon sees the other faults as they happen."""
    return (fault.kind, fault.cause) in detectors.CAUSES


def muted_by(fault: Fault, standing: Sequence[Fault], all_channels: Sequence[str]) -> str | None:
    """Return the kind of the standing faults that explain this one in every channel in which it shows, or None.

    A fault that has gone away explains nothing that began after it went.
    """
    explained: dict[str, set[str]] = defaultdict(set)
    for other in standing:
        is_symptom = other.kind != fault.kind and not {fault.kind, fault.cause}.isdisjoint(cause_of(other).mutes)
        if is_symptom and (other.until is None or fault.since <= other.until):
            explained[other.kind].add(other.channel)
    shows_in = {fault.channel} if fault.channel else set(fault.shows_in or all_channels or [""])
    return next((kind for kind, channels in explained.items() if "" in channels or shows_in <= channels), None)
