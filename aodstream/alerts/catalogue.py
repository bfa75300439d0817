"""Every cause of an alert: the detectors', those that the arrival of messages shows, and the daemon's own."""

from collections.abc import Mapping

from aodstream.alerts import arrival_causes, delivery_causes
from aodstream.health import detectors
from aodstream.model.alerts import Alert

CAUSES = detectors.CAUSES | {(each.kind, each.name): each for each in (*arrival_causes.CAUSES, *delivery_causes.CAUSES)}
KINDS = tuple(dict.fromkeys(kind for kind, _ in CAUSES))
DAILY_KINDS = tuple(dict.fromkeys(kind for kind, _ in detectors.CAUSES))


def muted_by(alert: Alert, firing: Mapping[str, Alert]) -> str | None:
    """The kind of a firing alert of which this one is a symptom, on all its channels."""
    for kind, other in firing.items():
        causes = (CAUSES.get((kind, name)) for name in other.evidence["causes"])
        symptoms = {symptom for cause in causes if cause for symptom in cause.mutes}
        is_symptom = alert.kind in symptoms or set(alert.evidence["causes"]) <= symptoms
        if is_symptom and kind != alert.kind and (not other.channels or set(alert.channels) <= set(other.channels)):
            return kind
    return None
