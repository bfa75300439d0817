"""The rules of the logbook, which the command and the status page share.

Adding or removing a note has its period computed again, at once or when the daemon next runs.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from aodstream.config.settings import Config
from aodstream.model import limits
from aodstream.model.errors import InputError
from aodstream.model.messages import Note, NoteKind
from aodstream.model.text import brief
from aodstream.model.times import iso
from aodstream.store.database import Database
from aodstream.store.records import Records, Request
from aodstream.store.status import firing_alerts


class Draft(NamedTuple):
    """A note as an operator gives it, whose times may be missing.

    Without an end, its period runs to now. Without a start, a `good` note begins where the firing alerts began, a `bad`
    note is refused, and any other begins at its end.
    """

    instrument: str
    kind: NoteKind
    start: float | None
    end: float | None
    text: str
    channels: Sequence[str]


class Wording(NamedTuple):
    """The names that error messages use for a period's start and end, such as "--from" and "--to"."""

    start: str
    end: str


def _onset(config: Config, db: Database, now: float, draft: Draft, end: float, words: Wording) -> float:
    """Return the start of the earliest standing fault that this `good` note would end."""
    from aodstream.health.detectors import DETECTOR_OF, DETECTORS  # here, so that other notes need not wait for numpy
    from aodstream.health.window import Reset

    instrument, channels, good = draft.instrument, draft.channels, Reset(end, "good")
    of_all = not channels or set(config.instruments[instrument].aerosol_channels) <= set(channels)
    onsets = [
        datetime.fromisoformat(fault["since"]).timestamp()
        for alert in firing_alerts(config, db, now)
        if alert["instrument"] == instrument
        for fault in alert["faults"]
        if fault["state"] != "ended"
        and (detector := DETECTOR_OF.get((alert["kind"], fault["cause"])))
        and good.applies_to(DETECTORS[detector].resets)
        and (of_all or set(channels) & set(fault["channels"]))
    ]
    if min(onsets, default=end) >= end:
        where = f" in {', '.join(channels)}" if channels else ""
        which = f"began before {words.end}" if onsets else "a good note would end"
        raise InputError(
            f"{instrument} has no firing alert{where} that {which}: give the period's start with {words.start}"
        )
    return min(onsets)


def _completed(config: Config, db: Database, now: float, draft: Draft, words: Wording) -> Note:
    """Check a draft, and fill in the times that it leaves out."""
    instrument, kind, start, end, text, channels = draft
    configured = config.instrument(instrument).channels
    for unknown in (name for name in channels if name not in configured):
        raise InputError(f"{instrument} has no channel {brief(unknown)}")
    if len(text) > limits.NOTE_CHARACTERS:
        raise InputError(f"the text is longer than the limit of {limits.NOTE_CHARACTERS} characters")
    if kind == "remark" and not text.strip():
        raise InputError("a remark needs a text")
    if kind == "bad" and start is None:
        raise InputError(f"a bad period needs {words.start}")
    if end is None:
        end = max(now // 1, start or 0)
    if start is None:
        start = _onset(config, db, now, draft, end, words) if kind == "good" else end
    if kind == "good" and start >= end:
        raise InputError(f"a good period must begin before its end, which is now unless {words.end} is given")
    if kind == "good" and end > now:
        raise InputError(
            f"a good period cannot end in the future, at {iso(end)}, since it would hide faults that are yet to come: "
            f"leave out {words.end}, and it ends now"
        )
    if start > end:
        raise InputError(f"{words.start} lies after {words.end}")
    return Note(instrument, kind, round(start, 3), round(end, 3), text, tuple(channels))  # as an export gives them


def add_note(config: Config, db: Database, now: float, draft: Draft, words: Wording) -> tuple[int, Note]:
    """Check a draft and store it. Return the note's number and the note."""
    note = _completed(config, db, now, draft, words)
    with db.transaction(durable=True):
        Records(db).add_note(note)
        number: int = db.value("SELECT last_insert_rowid()")
        _compute_again(db, note)
    return number, note


def remove_note(db: Database, number: int) -> None:
    """Take a note out of the logbook, and with it all that it did to the results."""
    with db.transaction(durable=True):
        records = Records(db)
        if (note := records.notes().get(number)) is None:
            raise InputError(f"there is no note {number}")
        records.remove_note(number)
        _compute_again(db, note)


def _compute_again(db: Database, note: Note) -> None:
    Records(db).request(Request({note.instrument: (note.start, note.end)}))
