"""The logbook. A note that comes or goes has its period computed again, now or when the daemon next runs."""

import time
from collections.abc import Mapping, Sequence
from datetime import datetime

from aodstream.config.settings import Config
from aodstream.model import limits
from aodstream.model.errors import InputError
from aodstream.model.messages import Note, NoteKind
from aodstream.model.text import brief
from aodstream.operations.status import firing
from aodstream.store.database import Database
from aodstream.store.records import Records, Request


def notes(config: Config, instrument: str | None = None) -> dict[int, Note]:
    """By number, in time order."""
    with Database(config.state_dir, "read") as db:
        return {number: note for number, note in Records(db).notes().items() if instrument in (None, note.instrument)}


def notes_within(config: Config, stretches: Mapping[str, tuple[float, float]]) -> dict[int, Note]:
    """Those that overlap their instrument's stretch of time."""

    def overlaps(note: Note) -> bool:
        start, end = stretches[note.instrument]
        return note.end >= start and note.start < end

    return {number: note for number, note in notes(config).items() if note.instrument in stretches and overlaps(note)}


def _onset(config: Config, instrument: str, channels: Sequence[str], end: float) -> float:
    """Return when the earliest of the standing faults began that a `good` note for these channels would end."""
    from aodstream.health.detectors import DETECTOR_OF, DETECTORS  # here, so that other notes need not wait for numpy
    from aodstream.health.window import Reset

    good = Reset(end, "good")
    of_all = not channels or set(config.instruments[instrument].aerosol_channels) <= set(channels)
    onsets = [
        datetime.fromisoformat(fault["since"]).timestamp()
        for alert in firing(config, instrument)
        for fault in alert["faults"]
        if fault["state"] != "ended"
        and (detector := DETECTOR_OF.get((alert["kind"], fault["cause"])))
        and good.applies_to(DETECTORS[detector].resets)
        and (of_all or set(channels) & set(fault["channels"]))
    ]
    if min(onsets, default=end) >= end:
        where = f" in {', '.join(channels)}" if channels else ""
        which = "began before --to" if onsets else "a good note would end"
        raise InputError(f"{instrument} has no firing alert{where} that {which}: give the period's start with --from")
    return min(onsets)


def add(
    config: Config,
    instrument: str,
    kind: NoteKind,
    *,
    start: float | None,
    end: float | None,
    text: str,
    channels: Sequence[str],
) -> Note:
    """Store a note and return it. Without an end, its period runs to now.

    Without a start, a `good` note begins where the firing alerts began, and any other is the moment of its end.
    """
    for unknown in set(channels) - config.instruments[instrument].channels.keys():
        raise InputError(f"{instrument} has no channel {brief(unknown)}")
    if len(text) > limits.NOTE_CHARACTERS:
        raise InputError(f"the text is longer than the limit of {limits.NOTE_CHARACTERS} characters")
    if kind == "remark" and not text.strip():
        raise InputError("a remark needs a text")
    if kind == "bad" and start is None:
        raise InputError("a bad period needs --from")
    if end is None:
        end = max(time.time() // 1, start or 0)
    if start is None:
        start = _onset(config, instrument, channels, end) if kind == "good" else end
    if kind == "good" and start >= end:
        raise InputError("a good period must begin before its end, which is now unless --to is given")
    note = Note(instrument, kind, round(start, 3), round(end, 3), text, tuple(channels))  # as an export gives them
    with Database(config.state_dir, "write") as db, db.transaction(durable=True):
        Records(db).add_note(note)
        _compute_again(db, note)
    return note


def remove(config: Config, number: int) -> None:
    with Database(config.state_dir, "write") as db, db.transaction(durable=True):
        records = Records(db)
        if (note := records.notes().get(number)) is None:
            raise InputError(f"there is no note {number}")
        records.remove_note(number)
        _compute_again(db, note)


def _compute_again(db: Database, note: Note) -> None:
    Records(db).request(Request({note.instrument: (note.start, note.end)}))
