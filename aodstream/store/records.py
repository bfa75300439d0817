"""The small tables: the history and state of alerts, the logbook, silences, and requests to the daemon."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from aodstream.model.alerts import Alert
from aodstream.model.messages import Note
from aodstream.store.database import Database
from aodstream.store.typed import from_json, to_json

if TYPE_CHECKING:
    from aodstream.alerts.monitor import Monitor

ANY = "*"  # in a silence, every instrument or every kind of alert
ANSWERS_KEPT = 100  # assumed: an answered request is removed once this many later ones have been made


@dataclass(frozen=True)
class Request:
    """A request that the daemon compute stretches of time again."""

    stretches: dict[str, tuple[float, float]]  # by instrument
    resend: bool = False  # send the results to InfluxDB even if they have not changed
    science: str | None = None  # the fingerprint of the configuration that it is meant for


@dataclass(frozen=True)
class Answer:
    """The daemon's answer to a request: how many days and nights it has taken on, or why it refuses."""

    periods: int = 0
    error: str | None = None


class Silence(NamedTuple):
    """An order to send no notifications of one kind of alert, for one instrument, until a time."""

    instrument: str  # or ANY
    kind: str  # or ANY
    until: float
    reason: str

    def covers(self, instrument: str, kind: str) -> bool:
        """Tell whether the silence applies to this instrument and kind of alert."""
        return self.instrument in (ANY, instrument) and self.kind in (ANY, kind)


class Records:
    """The tables `alerts`, `monitors`, `notes`, `silences` and `requests`."""

    def __init__(self, db: Database) -> None:
        self.db = db

    def log_alert(self, stream: str, alert: Alert) -> None:
        """Add a change in an alert to the history."""
        sql = "INSERT INTO alerts (time, stream, alert) VALUES (?, ?, ?)"
        self.db.run(sql, alert.time, stream, json.dumps(alert.as_json()))

    def alert_history(self, count: int, instrument: str | None = None) -> list[dict[str, Any]]:
        """Return the last `count` changes in the alerts of one instrument, or of all, as JSON and the newest first."""
        condition = "?1 IS NULL OR json_extract(alert, '$.instrument') = ?1"
        sql = f"SELECT alert FROM alerts WHERE {condition} ORDER BY time DESC, id DESC LIMIT ?2"
        return [json.loads(row[0]) for row in self.db.rows(sql, instrument, count)]

    def latest_alert_times(self) -> list[tuple[str, str, float]]:
        """Return the time of the latest alert for each stream and kind."""
        return self.db.rows("SELECT stream, json_extract(alert, '$.kind'), max(time) FROM alerts GROUP BY 1, 2")

    def monitors(self) -> dict[str, "Monitor"]:
        """Return, by stream, the monitors, which hold the present state of each instrument's alerts."""
        from aodstream.alerts.monitor import Monitor  # here, so that `status` need not wait for numpy

        return {stream: from_json(Monitor, state) for stream, state in self._monitor_rows()}

    def monitors_as_json(self) -> dict[str, dict[str, Any]]:
        """Return the monitors as plain JSON, which needs no import of the numerical libraries."""
        return {stream: json.loads(state) for stream, state in self._monitor_rows()}

    def _monitor_rows(self) -> list[tuple[str, str]]:
        return self.db.rows("SELECT stream, state FROM monitors")

    def keep_monitor(self, stream: str, monitor: "Monitor") -> None:
        """Store a stream's monitor."""
        self.db.run("INSERT OR REPLACE INTO monitors VALUES (?, ?)", stream, to_json(monitor).decode())

    def remove_monitor(self, stream: str) -> None:
        """Remove a stream's monitor."""
        self.db.run("DELETE FROM monitors WHERE stream = ?", stream)

    def add_note(self, note: Note) -> None:
        """Store a note as it is. `store.notes.add_note` also checks it, and has its period computed again."""
        sql = "INSERT INTO notes (instrument, kind, start, end, text, channels) VALUES (?, ?, ?, ?, ?, ?)"
        self.db.run(sql, *note[:-1], json.dumps(note.channels))

    def notes(self) -> dict[int, Note]:
        """Return all notes by their numbers, in time order."""
        rows = self.db.rows("SELECT id, instrument, kind, start, end, text, channels FROM notes ORDER BY start, id")
        return {id_: Note._make([*fields, tuple(json.loads(channels))]) for id_, *fields, channels in rows}

    def remove_note(self, number: int) -> None:
        """Remove a note, without having its period computed again."""
        self.db.run("DELETE FROM notes WHERE id = ?", number)

    def silence(self, silence: Silence) -> None:
        """Store a silence, in place of any for the same instrument and kind."""
        self.db.run("INSERT OR REPLACE INTO silences VALUES (?, ?, ?, ?)", *silence)

    def unsilence(self, silence: Silence, now: float) -> bool:
        """End the silences that this one covers, and return whether there were any."""
        sql = "DELETE FROM silences WHERE ? IN (instrument, '*') AND ? IN (kind, '*') AND until > ?"
        return self.db.run(sql, silence.instrument, silence.kind, now).rowcount > 0

    def silences(self, now: float) -> list[Silence]:
        """Return the silences in force, the first to end first."""
        return [Silence(*row) for row in self.db.rows("SELECT * FROM silences WHERE until > ? ORDER BY until", now)]

    def request(self, request: Request) -> int:
        """Leave a request for the daemon, which may not be running now. Return the ticket for its answer."""
        return int(self.db.run("INSERT INTO requests (request) VALUES (?)", to_json(request).decode()).lastrowid or 0)

    def open_requests(self) -> list[tuple[int, Request]]:
        """Return the requests without an answer, each after its ticket, oldest first."""
        rows = self.db.rows("SELECT id, request FROM requests WHERE answer IS NULL ORDER BY id")
        return [(ticket, from_json(Request, request)) for ticket, request in rows]

    def answer(self, ticket: int, answer: Answer) -> None:
        """Store the answer to a request, and remove old answered ones."""
        self.db.run("UPDATE requests SET answer = ? WHERE id = ?", to_json(answer).decode(), ticket)
        self.db.run("DELETE FROM requests WHERE id < ? AND answer IS NOT NULL", ticket - ANSWERS_KEPT)

    def answer_to(self, ticket: int) -> Answer | None:
        """Return the answer to a request, or None if there is none yet."""
        answer = self.db.value("SELECT answer FROM requests WHERE id = ?", ticket)
        return None if answer is None else from_json(Answer, answer)
