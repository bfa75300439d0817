"""What an operator is told."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from aodstream.model.times import iso

Severity = Literal["info", "warning", "critical"]
State = Literal["firing", "resolved"]


@dataclass
class Alert:
    time: float
    station: str
    instrument: str
    kind: str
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
