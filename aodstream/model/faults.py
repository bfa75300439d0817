"""What a detector finds, and what that means to an operator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from aodstream.model.alerts import Severity
from aodstream.model.flags import ChannelFlag

if TYPE_CHECKING:
    from aodstream.arrays import Floats, Mask
    from aodstream.model.results import Results

CHANGE_PCT = "change_pct"  # the size of a channel's fault, in per cent of its response
INSTRUMENT = "{instrument}"  # stands for the instrument's name in advice
BEFORE_ONSET = "{before_onset}"  # and for a date some days before the fault began, when the instrument was sound


def command(words: str) -> str:
    """Write a command for the instrument that an alert is about, so that it can be pasted as it is."""
    return f"`aodstream {words} --instrument {INSTRUMENT}`"


@dataclass(frozen=True)
class Fault:
    """Of one channel, or of the whole instrument. It is stored, so a change here is a new format."""

    kind: str  # of the alert that it belongs to
    cause: str  # which of the kind's conditions holds
    channel: str  # "" for the whole instrument
    since: float  # when it seems to have begun
    known: float  # when the evidence was first enough
    seen: str = ""  # the evidence, in words
    witness: str = ""
    size: float | None = None  # per cent of response, or the cause's own unit
    until: float | None = None  # it has been absent from then on
    ended: float | None = None  # when it was known to be over
    ending: str = ""
    breaks: tuple[tuple[float, float], ...] = ()  # its latest absences, after each of which it came back
    advice: str = ""  # for this case, after its cause's usual advice
    which: str = ""  # names one of several things other than channels that can fail in this way
    shows_in: tuple[str, ...] = ()  # the channels that show a fault of the whole instrument, if not all do

    @property
    def began(self) -> float:
        """Return when it began, or last came back."""
        return self.breaks[-1][1] if self.breaks else self.since

    @property
    def key(self) -> tuple[str, ...]:
        """Return what tells it from every other fault of its instrument that can hold at the same time."""
        return self.kind, self.cause, self.channel, self.which

    @property
    def paused(self) -> bool:
        """It is absent, and may return."""
        return self.until is not None and self.ended is None


class Cause(NamedTuple):
    """One condition of one kind of alert."""

    kind: str
    name: str
    severity: Severity
    summary: str  # may use {since}, {channels}, {sizes} and {size}
    likely: str  # what commonly lies behind it
    checks: tuple[str, ...]  # in order of effort
    mutes: tuple[str, ...] = ()  # the kinds and causes that are its symptoms, on the same channels
    flag: ChannelFlag | None = None  # for the values that it spoils
    spoils: "Callable[[Results, float], Mask] | None" = None  # which those are at some size, if not all
    size_key: str = ""  # under which an alert's evidence gives its size. CHANGE_PCT is by channel
    ends: str = ""  # completes the advice's sentence "It ends …"
    aod_error: "Callable[[Results, float], Floats] | None" = None  # that it makes at some size, for the uncertainty
    outlasts: tuple[str, ...] = ()  # those of its detector's resets that do not end it

    def fault(
        self,
        since: float,
        known: float,
        seen: str,
        *,
        channel: str = "",
        witness: str = "",
        size: float | None = None,
        advice: str = "",
        which: str = "",
    ) -> Fault:
        size = None if size is None else float(size)
        since, known = float(since), float(known)
        return Fault(self.kind, self.name, channel, since, known, seen, witness, size, advice=advice, which=which)
