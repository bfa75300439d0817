"""What an operator is told."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

from aodstream.model.times import iso

Kind = Literal[
    "obstruction",
    "calibration_drift",
    "channel_fault",
    "shadow",
    "clock",
    "silent",
    "stale_input",
    "calibration_age",
    "delivery",
    "high_aod",
]
Severity = Literal["info", "warning", "critical"]
State = Literal["firing", "resolved"]


@dataclass
class Alert:
    time: float
    station: str
    instrument: str
    kind: Kind
    state: State
    severity: Severity
    channels: list[str]
    summary: str
    evidence: dict[str, Any]
    advice: str
    since: float
    update: bool = False  # the alert was already firing, and its channels, cause or size changed
    muted_by: str | None = None  # a firing cause of which this is a symptom

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"time": iso(self.time), "since": iso(self.since)}

    @property
    def topics(self) -> set[str]:
        """Its channels and causes."""
        return {*self.channels, *self.evidence["causes"]}

    @property
    def title(self) -> str:
        who = f"{self.instrument} ({self.station})" if self.instrument else "aodstream"
        return f"{who}: {'resolved: ' if self.state == 'resolved' else ''}{self.summary}"

    @property
    def body(self) -> str:
        return "\n".join(part for part in (self.evidence.get("seen"), self.advice) if part) or self.summary


# A cause, and the symptoms that it mutes while it fires on the same channels.
MUTES: dict[Kind, tuple[Kind, ...]] = {
    "clock": ("calibration_drift", "shadow", "high_aod"),
    "channel_fault": ("obstruction", "calibration_drift"),
    "obstruction": ("calibration_drift", "shadow", "high_aod"),
    "silent": ("stale_input",),
}


def muted_by(alert: Alert, firing: Mapping[Kind, Alert]) -> Kind | None:
    for kind, symptoms in MUTES.items():
        cause = firing.get(kind)
        if not cause or alert.kind not in symptoms:
            continue
        # These explain no darkness, and without sunshine they would never end.
        if "beam" in alert.topics and {*cause.evidence["causes"]} <= {"saturated", "noisy"}:
            continue
        if not cause.channels or set(alert.channels) <= set(cause.channels):
            return kind
    return None
