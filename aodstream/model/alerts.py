"""The alerts that an operator receives. They are stored and published, so their fields must not change."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from aodstream.model.times import iso

Severity = Literal["info", "warning", "critical"]
State = Literal["firing", "resolved"]


@dataclass
class FaultReport:
    """The part of an alert that describes one of its causes, in all the channels that have that cause."""

    cause: str
    state: Literal["present", "absent", "ended"]  # an absent fault has gone away, but may return
    severity: Severity
    channels: list[str]
    summary: str
    seen: str  # the evidence, in words
    advice: str
    since: float  # the earliest onset in any of the channels
    witnesses: list[str]
    change_pct: dict[str, float]  # by channel: the change of response
    sizes: dict[str, float]  # the size of a fault of the whole instrument, under its `Cause.size_key`
    muted_by: str | None  # the kind of another firing alert, of which this cause is a symptom


@dataclass
class Alert:
    """One message about all of an instrument's faults of one kind. The first of `faults` gives it its wording."""

    time: float
    station: str
    instrument: str
    kind: str
    state: State
    severity: Severity
    channels: list[str]
    summary: str
    evidence: dict[str, Any]  # a digest of `faults` for the published JSON. Code reads sizes from `faults`
    advice: str
    since: float
    update: bool = False  # the alert was already firing, and one of its faults has begun, ended, returned or grown
    muted_by: str | None = None  # the kind of another firing alert, of which this one is a symptom
    faults: list[FaultReport] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        """Return the alert as it is published, with its times in ISO 8601."""
        faults = [asdict(report) | {"since": iso(report.since)} for report in self.faults]
        return asdict(self) | {"time": iso(self.time), "since": iso(self.since), "faults": faults}

    @property
    def title(self) -> str:
        """Return a notification's first line, which names the instrument and gives the summary."""
        who = f"{self.instrument} ({self.station})" if self.instrument else "aodstream"
        return f"{who}: {'resolved: ' if self.state == 'resolved' else ''}{self.summary}"

    @property
    def body(self) -> str:
        """Return a notification's text, which is the evidence followed by the advice."""
        return "\n".join(part for part in (self.evidence.get("seen"), self.advice) if part) or self.summary
