"""What the detectors conclude about an instrument's values. It is stored, so a change here is a new format."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from aodstream.model.faults import Fault

FOREVER = 1e12  # the end of a span that has none yet


@dataclass(frozen=True)
class Span:
    """A time in which a fault spoiled the values, or may have."""

    kind: str
    cause: str
    channel: str  # "" for the whole instrument
    start: float
    end: float
    size: float | None = None  # in the cause's own unit; of a channel's response, a loss
    flagged: bool = True  # either way, the cause's `aod_error` at this size is added to the values' uncertainty


@dataclass(frozen=True)
class Verdict:
    """The spans of some days, as one review saw them."""

    spans: tuple[Span, ...] = ()
    seen_until: float = 0  # the time of the last observation that the review had

    def within(self, start: float, end: float) -> "Verdict":
        """Keep only what concerns a stretch of time, so that two verdicts that agree on it are equal."""
        inside = (span for span in self.spans if span.start < end and span.end > start)
        return Verdict(tuple(replace(span, start=max(span.start, start), end=min(span.end, end)) for span in inside))

    def since(self, start: float) -> "Verdict":
        """Keep what holds from a time on."""
        return replace(self.within(start, FOREVER), seen_until=self.seen_until)


def spans_of(fault: Fault) -> Iterator[Span]:
    """Yield the times in which a fault held: from its onset to its end, but for its absences."""
    starts = (fault.since, *(back for _, back in fault.breaks))
    ends = (*(gone for gone, _ in fault.breaks), fault.until or FOREVER)
    for start, end in zip(starts, ends, strict=True):
        yield Span(fault.kind, fault.cause, fault.channel, start, end, fault.size)
