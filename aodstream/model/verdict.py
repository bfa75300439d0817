"""The detectors' conclusions about an instrument's values. They are stored, so a change here is a new format."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from aodstream.model.faults import Fault

FOREVER = 1e12  # the end of a span that has none yet


@dataclass(frozen=True)
class Span:
    """A stretch of time in which one fault spoiled the values, or may have done so."""

    kind: str
    cause: str
    channel: str  # "" for the whole instrument
    start: float
    end: float
    size: float | None = None  # in the cause's own unit; for a change of response, the loss −ln T
    flagged: bool = True  # flagged or not, the values' uncertainty grows by the cause's `aod_error` at this size


@dataclass(frozen=True)
class Verdict:
    """All the spans in which one review found the values of some days to be spoilt or less certain."""

    spans: tuple[Span, ...] = ()
    seen_until: float = 0  # the time of the last observation that the review had

    def within(self, start: float, end: float) -> "Verdict":
        """Return the spans clipped to a stretch of time, so that verdicts which agree on it compare equal."""
        inside = (span for span in self.spans if span.start < end and span.end > start)
        return Verdict(tuple(replace(span, start=max(span.start, start), end=min(span.end, end)) for span in inside))

    def since(self, start: float) -> "Verdict":
        """Return the part of the verdict that applies from `start` onwards."""
        return replace(self.within(start, FOREVER), seen_until=self.seen_until)


def spans_of(fault: Fault) -> Iterator[Span]:
    """Yield the spans in which a fault was present: from its onset to its end, leaving out its absences."""
    starts = (fault.since, *(back for _, back in fault.breaks))
    ends = (*(gone for gone, _ in fault.breaks), fault.until or FOREVER)
    for start, end in zip(starts, ends, strict=True):
        yield Span(fault.kind, fault.cause, fault.channel, start, end, fault.size)
