"""Reads the JSON of the requests that write, which are notes and silences. The store checks their other rules."""

from collections.abc import Callable, Collection
from typing import Any, get_args

import orjson
import structlog

from aodstream.config.base import suggestion
from aodstream.config.settings import Config
from aodstream.model import limits
from aodstream.model.errors import InputError
from aodstream.model.messages import Note, NoteKind
from aodstream.model.text import brief, printable
from aodstream.model.times import DAY_S, bound_of, iso
from aodstream.services.clock import Clock
from aodstream.store.database import Database
from aodstream.store.notes import Draft, Wording, add_note
from aodstream.store.records import ANY, Silence
from aodstream.store.silences import ALL, begin_silence, end_silence

LONGEST_SILENCE_S = 3660 * DAY_S  # assumed
USUAL_SILENCE_S = DAY_S  # as for `aodstream alerts --silence`
LATEST_TIME = 7_258_118_400  # assumed: 2200-01-01, beyond which a year has been mistyped
WORDING = Wording("`start`", "`end`")

log = structlog.get_logger()


def note_json(number: int, note: Note) -> dict[str, Any]:
    """Return a note as the API gives it."""
    return note._asdict() | {"number": number, "start": iso(note.start), "end": iso(note.end)}


def silence_json(silence: Silence) -> dict[str, Any]:
    """Return a silence as the API gives it. One of all instruments has no `instrument`."""
    return {
        "instrument": None if silence.instrument == ANY else silence.instrument,
        "kind": ALL if silence.kind == ANY else silence.kind,
        "until": iso(silence.until),
        "reason": silence.reason,
    }


def _fields(body: bytes, keys: Collection[str]) -> dict[str, Any]:
    """Read a JSON object that may have only these keys. A null is the same as a key that is left out."""
    try:
        fields = orjson.loads(body)
    except orjson.JSONDecodeError as error:
        raise InputError(f"the body is not valid JSON: {error}") from None
    if not isinstance(fields, dict):
        raise InputError(f"the body should be a JSON object with the keys {', '.join(keys)}")
    for key in (each for each in fields if each not in keys):
        raise InputError(f"unknown key {brief(key)}{suggestion(key, keys)}")
    return {key: value for key, value in fields.items() if value is not None}


def _text(fields: dict[str, Any], key: str, default: str | None = None) -> str:
    """Return a field that must be text. If there is no default, the field is required."""
    value = fields.get(key, default)
    if not isinstance(value, str):
        raise InputError(f"`{key}` is missing" if value is None else f"`{key}` should be text")
    return printable(value)


def _bound(fields: dict[str, Any], key: str, config: Config, instrument: str) -> float | None:
    """Read `start` or `end` as the command reads --from and --to."""
    if key not in fields:
        return None
    text, longitude = _text(fields, key), config.station_of(instrument).longitude
    try:
        time = bound_of(text, int(key == "end"), longitude, config.instruments[instrument].body)
    except (ValueError, OverflowError):
        raise InputError(f"`{key}` {brief(text)} is not like 2025-07-10 or 2025-07-10T08:30:00Z") from None
    if not limits.EARLIEST_TIME <= time <= LATEST_TIME:
        raise InputError(f"`{key}` {brief(text)} is not between the years 1990 and 2200")
    return time


class StoreWrites:
    """Writes through the daemon's own connection, between two of its steps. `wake` tells the daemon of a new note."""

    def __init__(self, db: Database, clock: Clock, config: Callable[[], Config], wake: Callable[[], object]) -> None:
        self.db, self.clock, self.config, self.wake = db, clock, config, wake

    def note(self, body: bytes) -> dict[str, Any]:
        """Add the note in a request's body, and return it as it was stored."""
        config, fields = self.config(), _fields(body, Draft._fields)
        config.instrument(instrument := _text(fields, "instrument"))
        kinds: dict[str, NoteKind] = {each: each for each in get_args(NoteKind)}
        if (kind := _text(fields, "kind")) not in kinds:
            raise InputError(f"unknown kind of note {brief(kind)}{suggestion(kind, kinds)}")
        channels = fields.get("channels", [])
        if not isinstance(channels, list) or not all(isinstance(each, str) for each in channels):
            raise InputError('`channels` should be a list of names, like ["440", "500"]')
        start, end = (_bound(fields, key, config, instrument) for key in ("start", "end"))
        if kind == "cleaned" and end is None:  # a cleaning that is noted late did not last until now
            end = start
        draft = Draft(instrument, kinds[kind], start, end, _text(fields, "text", ""), list(dict.fromkeys(channels)))
        number, note = add_note(config, self.db, self.clock.now(), draft, WORDING)
        log.info("a note was added over HTTP", number=number, instrument=instrument, kind=kind)
        self.wake()
        return note_json(number, note)

    def silence(self, body: bytes) -> dict[str, Any]:
        """Set the silence in a request's body and return it. A duration of zero ends the silence."""
        fields, now = _fields(body, ("instrument", "kind", "duration_s", "reason")), self.clock.now()
        instrument = _text(fields, "instrument") if "instrument" in fields else None
        if instrument is not None:
            self.config().instrument(instrument)
        kind, duration_s = _text(fields, "kind"), fields.get("duration_s", USUAL_SILENCE_S)
        if type(duration_s) not in (int, float) or not 0 <= duration_s <= LONGEST_SILENCE_S:
            raise InputError("`duration_s` should be a number of seconds up to ten years, or 0 to end the silence")
        if duration_s:
            silence = begin_silence(self.db, instrument, kind, now + duration_s, _text(fields, "reason", ""))
        else:
            end_silence(self.db, instrument, kind, now)
            silence = Silence(instrument or ANY, kind, now, "")
        log.info("a silence was changed over HTTP", instrument=instrument, kind=kind, until=iso(silence.until))
        return silence_json(silence)
