"""What the operator's notes and calibrations do to the detectors' faults and verdicts."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple, Self

from aodstream.config.history import InService
from aodstream.config.instrument import Instrument
from aodstream.health.detector import ended
from aodstream.health.detectors import CAUSES, DETECTOR_OF, DETECTORS
from aodstream.health.window import Reset
from aodstream.model.faults import Fault
from aodstream.model.messages import Note
from aodstream.model.verdict import FOREVER, Span, Verdict

ENDINGS = {
    "cleaned": "it was cleaned",
    "calibration": "it has a new calibration",
    "maintenance": "it was serviced",
    "good": "the operator has found it good",
}


def _concerns(reset: Reset, fault: Fault | Span) -> bool:
    """Tell whether a reset bears on a fault. One of some channels leaves those of the whole instrument."""
    name = DETECTOR_OF.get((fault.kind, fault.cause))
    return bool(
        name and reset.applies_to(DETECTORS[name].resets) and reset.covers([fault.channel] * bool(fault.channel))
    )


def after_reset(faults: Sequence[Fault], reset: Reset) -> tuple[Fault, ...]:
    """Return the faults, with an end for those that the reset ends."""

    def ends(fault: Fault) -> bool:
        stands = fault.ended is None and fault.since <= reset.time
        return stands and _concerns(reset, fault) and reset.reason not in CAUSES[fault.kind, fault.cause].outlasts

    return tuple(ended(each, reset.time, reset.time, ENDINGS[reset.reason]) if ends(each) else each for each in faults)


class Logbook(NamedTuple):
    """One instrument's notes and calibrations, as the detectors need them."""

    resets: list[Reset]  # in time order
    good: list[Note]
    in_service: InService = InService()

    @classmethod
    def of(cls, instrument: Instrument, notes: Sequence[Note]) -> Self:
        """Collect what the notes and the configuration's calibrations mean for the detectors."""

        def of_some(names: Iterable[str]) -> tuple[str, ...]:
            return () if set(instrument.aerosol_channels) <= set(names) else tuple(names)

        notes = [note._replace(channels=of_some(note.channels)) for note in notes if note.kind in ENDINGS]
        good = [note for note in notes if note.kind == "good"]
        resets = {
            Reset(each.time.timestamp(), "calibration", of_some(each.v0)) for each in instrument.calibrations if each.v0
        }
        resets |= {Reset(note.end, note.kind, note.channels) for note in notes}
        return cls(
            sorted(resets | {Reset(note.start, note.kind, note.channels) for note in good}), good, instrument.in_service
        )

    def between(self, start: float, end: float) -> list[Reset]:
        """Return the resets after one time, and up to another."""
        first, stop = (bisect_right(self.resets, time, key=lambda reset: reset.time) for time in (start, end))
        return self.resets[first:stop]

    def overrules(self, fault: Fault) -> bool:
        """Tell whether a fault was found out of service, or in a period that the operator has noted as good."""
        if not self.in_service.covers(fault.known):
            return True
        within = (note for note in self.good if note.start < fault.known <= note.end)
        return any(_concerns(Reset(note.end, note.kind, note.channels), fault) for note in within)

    def standing(self, faults: Sequence[Fault], start: float = 0, end: float = FOREVER) -> Sequence[Fault]:
        """Return faults as the resets of a stretch of time leave them."""
        for reset in self.between(start, end) if faults else ():
            faults = after_reset(faults, reset)
        return faults

    def cut(self, verdict: Verdict) -> Verdict:
        """End each span that has no end yet at the first reset which the detectors have seen no observation after."""
        later = self.between(verdict.seen_until, FOREVER)

        def end_of(span: Span) -> float:
            sooner = takewhile(lambda reset: reset.time < span.end, later)
            return next((reset.time for reset in sooner if _concerns(reset, span)), span.end)

        return replace(verdict, spans=tuple(replace(span, end=end_of(span)) for span in verdict.spans))
