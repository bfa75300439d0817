"""Lists, adds and removes the logbook's notes.

Adding or removing a note has its period computed again, at once or when the daemon next runs.
"""

import time
from collections.abc import Mapping, Sequence

from aodstream.config.settings import Config
from aodstream.model.messages import Note, NoteKind
from aodstream.store.database import Database
from aodstream.store.notes import Draft, Wording, add_note, remove_note
from aodstream.store.records import Records


def notes(config: Config, instrument: str | None = None) -> dict[int, Note]:
    """Return the notes of one instrument, or of all, by their numbers and in time order."""
    with Database(config.state_dir, "read") as db:
        return {number: note for number, note in Records(db).notes().items() if instrument in (None, note.instrument)}


def notes_within(config: Config, stretches: Mapping[str, tuple[float, float]]) -> dict[int, Note]:
    """Return, by number, the notes that overlap the stretch of time that is given for their instrument."""

    def overlaps(note: Note) -> bool:
        start, end = stretches[note.instrument]
        return note.end >= start and note.start < end

    return {number: note for number, note in notes(config).items() if note.instrument in stretches and overlaps(note)}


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
    """Store a note and return it. `store.notes.Draft` says what a missing start or end stands for."""
    draft = Draft(instrument, kind, start, end, text, channels)
    with Database(config.state_dir, "write") as db:
        return add_note(config, db, time.time(), draft, Wording("--from", "--to"))[1]


def remove(config: Config, number: int) -> None:
    """Remove the note with this number."""
    with Database(config.state_dir, "write") as db:
        remove_note(db, number)
