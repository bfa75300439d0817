"""The effect of the operator's notes and calibrations on the detectors' faults and verdicts."""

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

# The reason that an alert gives for its end, by `Reset.reason`.
ENDINGS = {
    "cleaned": "it was cleaned",
    "calibration": "it has a new calibration",
    "maintenance": "it was serviced",
    "good": "the operator has found it good",
}


def _concerns(reset: Reset, fault: Fault | Span) -> bool:
    """Tell whether a reset applies to a fault. A reset of some channels leaves faults of the whole instrument alone."""
    name = DETECTOR_OF.get((fault.kind, fault.cause))
    return bool(
        name and reset.applies_to(DETECTORS[name].resets) and reset.covers([fault.channel] * bool(fault.channel))
    )


def after_reset(faults: Sequence[Fault], reset: Reset) -> tuple[Fault, ...]:
    """Return the faults, after ending those that the reset applies to."""

    def ends(fault: Fault) -> bool:
        stands = fault.ended is None and fault.since <= reset.time
        return stands and _concerns(reset, fault) and reset.reason not in CAUSES[fault.kind, fault.cause].outlasts

    why = ENDINGS[reset.reason]
    return tuple(ended(fault, reset.time, reset.time, why) if ends(fault) else fault for fault in faults)


class Logbook(NamedTuple):
    """One instrument's notes and calibrations, as the detectors need them."""

    resets: list[Reset]  # in time order
    good: list[Note]  # the periods in which the operator found the instrument sound
    in_service: InService = InService()

    @classmethod
    def of(cls, instrument: Instrument, notes: Sequence[Note]) -> Self:
        """Build the logbook from an instrument's notes and the calibrations in its configuration."""

        def unless_all(names: Iterable[str]) -> tuple[str, ...]:
            """Return the channels' names, or () if they are all of the instrument's."""
            return () if set(instrument.aerosol_channels) <= set(names) else tuple(names)

        notes = [note._replace(channels=unless_all(note.channels)) for note in notes if note.kind in ENDINGS]
        good = [note for note in notes if note.kind == "good"]
        resets = {
            Reset(block.time.timestamp(), "calibration", unless_all(block.v0))
            for block in instrument.calibrations
            if block.v0
        }
        resets |= {Reset(note.end, note.kind, note.channels) for note in notes}
        return cls(
            sorted(resets | {Reset(note.start, note.kind, note.channels) for note in good}), good, instrument.in_service
        )

    def between(self, start: float, end: float) -> list[Reset]:
        """Return the resets with start < time ≤ end."""
        first, stop = (bisect_right(self.resets, time, key=lambda reset: reset.time) for time in (start, end))
        return self.resets[first:stop]

    def overrules(self, fault: Fault) -> bool:
        """Tell whether a fault was found out of service, or in a period that the operator has noted as good."""
        if not self.in_service.covers(fault.known):
            return True
        within = (note for note in self.good if note.start < fault.known <= note.end)
        return any(_concerns(Reset(note.end, note.kind, note.channels), fault) for note in within)

    def standing(self, faults: Sequence[Fault], start: float = 0, end: float = FOREVER) -> Sequence[Fault]:
        """Return the faults after applying to them each reset between two times."""
        for reset in self.between(start, end) if faults else ():
            faults = after_reset(faults, reset)
        return faults

    def cut(self, verdict: Verdict) -> Verdict:
        """End the verdict's spans at the first reset that applies to them after its last observation.

        The detectors have seen no data since such a reset, so the fault is taken to have been mended.
        """
        later = self.between(verdict.seen_until, FOREVER)

        def end_of(span: Span) -> float:
            sooner = takewhile(lambda reset: reset.time < span.end, later)
            return next((reset.time for reset in sooner if _concerns(reset, span)), span.end)

        return replace(verdict, spans=tuple(replace(span, end=end_of(span)) for span in verdict.spans))
