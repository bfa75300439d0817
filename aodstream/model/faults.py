"""The faults that detectors find, and the causes that describe each kind of fault to an operator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from aodstream.model.alerts import Severity
from aodstream.model.flags import ChannelFlag

if TYPE_CHECKING:
    from aodstream.arrays import Floats, Mask
    from aodstream.model.results import Results

CHANGE_PCT = "change_pct"  # the name of a size that is a change of one channel's response, in per cent
INSTRUMENT = "{instrument}"  # in advice, this is replaced by the instrument's name
BEFORE_ONSET = "{before_onset}"  # and this by a date some days before the fault began


def command(words: str) -> str:
    """Write a command for the instrument that an alert is about, so that it can be pasted as it is."""
    return f"`aodstream {words} --instrument {INSTRUMENT}`"


@dataclass(frozen=True)
class Fault:
    """One fault of one channel, or of the whole instrument, from its onset to its end.

    Times are Unix times. The class is stored, so a change here is a new format.
    """

    kind: str  # the kind of alert that reports it, such as "obstruction"
    cause: str  # the name of its `Cause` within that kind
    channel: str  # "" for the whole instrument
    since: float  # its likeliest onset
    known: float  # when it was detected, that is, when the evidence first sufficed
    seen: str = ""  # the evidence, in words
    witness: str = ""  # the name of the witness that shows it
    size: float | None = None  # a change of response in per cent, or a value in the cause's own unit
    until: float | None = None  # when it went away. It may still return, unless `ended` is set
    ended: float | None = None  # when the detector concluded that it was over
    ending: str = ""  # why it went away, in words
    breaks: tuple[tuple[float, float], ...] = ()  # the start and end of each of its latest absences
    advice: str = ""  # particular to this fault; it follows the cause's general advice
    which: str = ""  # what failed, if that is one of several things other than channels
    shows_in: tuple[str, ...] = ()  # the channels that show a fault of the whole instrument, if not all do

    @property
    def began(self) -> float:
        """Return the time of the fault's onset or, if it has been absent since, of its latest return."""
        return self.breaks[-1][1] if self.breaks else self.since

    @property
    def key(self) -> tuple[str, ...]:
        """Return a key that differs between any two faults that one instrument can have at the same time."""
        return self.kind, self.cause, self.channel, self.which

    @property
    def paused(self) -> bool:
        """Tell whether the fault has gone away but may still return."""
        return self.until is not None and self.ended is None


class Cause(NamedTuple):
    """One condition that raises an alert, with its wording and its effect on the values.

    `spoils` and `aod_error` take a day's results and the fault's size. They return an array by observation and channel.
    """

    kind: str
    name: str
    severity: Severity
    summary: str  # a template, which may use {since}, {channels}, {sizes}, {size} and {fast_or_slow}
    likely: str  # completes the advice's sentence "Likely causes: …"
    checks: tuple[str, ...]  # what the operator should check, easiest first
    mutes: tuple[str, ...] = ()  # the kinds and causes that are mere symptoms of this one in the same channels
    flag: ChannelFlag | None = None  # is set on the values that the fault spoils
    spoils: "Callable[[Results, float], Mask] | None" = None  # selects those values; None selects all
    size_key: str = ""  # the name of the fault's size in an alert's evidence. CHANGE_PCT is given by channel
    ends: str = ""  # completes the advice's sentence "It ends …"
    aod_error: "Callable[[Results, float], Floats] | None" = None  # is added to the values' uncertainty
    outlasts: tuple[str, ...] = ()  # reasons for a reset that end its detector's other faults, but not this one

    def fault(
        self,
        since: float,
        detected_at: float,
        seen: str,
        *,
        channel: str = "",
        witness: str = "",
        size: float | None = None,
        advice: str = "",
        which: str = "",
    ) -> Fault:
        """Return a fault of this cause that began at `since`, with the evidence `seen` in words."""
        size = None if size is None else float(size)
        since, detected_at = float(since), float(detected_at)
        return Fault(self.kind, self.name, channel, since, detected_at, seen, witness, size, advice=advice, which=which)
