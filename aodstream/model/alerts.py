"""What an operator is told."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from aodstream.model.times import iso

Severity = Literal["info", "warning", "critical"]
State = Literal["firing", "resolved"]


@dataclass
class FaultReport:
    """What an alert says of one of its causes, in all the channels that have it."""

    cause: str
    state: Literal["present", "absent", "ended"]  # one that is absent may return
    severity: Severity
    channels: list[str]
    summary: str
    seen: str
    advice: str
    since: float
    witnesses: list[str]
    change_pct: dict[str, float]  # of the response, by channel
    sizes: dict[str, float]  # of the whole instrument, under names like `error_s`
    muted_by: str | None  # the kind of a firing alert of which it is a symptom


@dataclass
class Alert:
    """The faults of one instrument and kind. Its words are those of the first of its `faults`."""

    time: float
    station: str
    instrument: str
    kind: str
    state: State
    severity: Severity
    channels: list[str]
    summary: str
    evidence: dict[str, Any]  # the figures of its `faults`, as the JSON has them
    advice: str
    since: float
    update: bool = False  # the alert was already firing, and one of its faults has begun, ended, returned or grown
    muted_by: str | None = None  # a firing cause of which this is a symptom
    faults: list[FaultReport] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        faults = [asdict(report) | {"since": iso(report.since)} for report in self.faults]
        return asdict(self) | {"time": iso(self.time), "since": iso(self.since), "faults": faults}

    @property
    def title(self) -> str:
        who = f"{self.instrument} ({self.station})" if self.instrument else "aodstream"
        return f"{who}: {'resolved: ' if self.state == 'resolved' else ''}{self.summary}"

    @property
    def body(self) -> str:
        return "\n".join(part for part in (self.evidence.get("seen"), self.advice) if part) or self.summary
