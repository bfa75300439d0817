"""The small tables: alerts and their state, the logbook, silences, and requests to the daemon."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from aodstream.model.alerts import Alert
from aodstream.model.messages import Note
from aodstream.store.database import Database
from aodstream.store.typed import from_json, to_json

if TYPE_CHECKING:
    from aodstream.alerts.monitor import Monitor

ANY = "*"
ANSWERS_KEPT = 100


@dataclass(frozen=True)
class Request:
    """To compute stretches of time again."""

    stretches: dict[str, tuple[float, float]]  # by instrument
    resend: bool = False  # to InfluxDB, also what has not changed
    science: str | None = None  # the fingerprint of the configuration that it is meant for


@dataclass(frozen=True)
class Answer:
    periods: int = 0
    error: str | None = None


class Silence(NamedTuple):
    instrument: str  # or ANY
    kind: str  # or ANY
    until: float
    reason: str

    def covers(self, instrument: str, kind: str) -> bool:
        return self.instrument in (ANY, instrument) and self.kind in (ANY, kind)


class Records:
    def __init__(self, db: Database) -> None:
        self.db = db

    def log_alert(self, stream: str, alert: Alert) -> None:
        sql = "INSERT INTO alerts (time, stream, alert) VALUES (?, ?, ?)"
        self.db.run(sql, alert.time, stream, json.dumps(alert.as_json()))

    def alert_history(self, count: int, instrument: str | None = None) -> list[dict[str, Any]]:
        """Newest first."""
        own = "?1 IS NULL OR json_extract(alert, '$.instrument') = ?1"
        sql = f"SELECT alert FROM alerts WHERE {own} ORDER BY time DESC, id DESC LIMIT ?2"
        return [json.loads(row[0]) for row in self.db.rows(sql, instrument, count)]

    def latest_alert_times(self) -> list[tuple[str, str, float]]:
        """Return the time of the latest alert for each stream and kind."""
        return self.db.rows("SELECT stream, json_extract(alert, '$.kind'), max(time) FROM alerts GROUP BY 1, 2")

    def monitors(self) -> dict[str, "Monitor"]:
        from aodstream.alerts.monitor import Monitor  # here, so that `status` need not wait for numpy

        return {stream: from_json(Monitor, state) for stream, state in self._monitor_rows()}

    def monitors_as_json(self) -> dict[str, dict[str, Any]]:
        return {stream: json.loads(state) for stream, state in self._monitor_rows()}

    def _monitor_rows(self) -> list[tuple[str, str]]:
        return self.db.rows("SELECT stream, state FROM monitors")

    def keep_monitor(self, stream: str, monitor: "Monitor") -> None:
        self.db.run("INSERT OR REPLACE INTO monitors VALUES (?, ?)", stream, to_json(monitor).decode())

    def remove_monitor(self, stream: str) -> None:
        self.db.run("DELETE FROM monitors WHERE stream = ?", stream)

    def add_note(self, note: Note) -> None:
        sql = "INSERT INTO notes (instrument, kind, start, end, text, channels) VALUES (?, ?, ?, ?, ?, ?)"
        self.db.run(sql, *note[:-1], json.dumps(note.channels))

    def notes(self) -> dict[int, Note]:
        """By number, in time order."""
        rows = self.db.rows("SELECT id, instrument, kind, start, end, text, channels FROM notes ORDER BY start, id")
        return {id_: Note._make([*fields, tuple(json.loads(channels))]) for id_, *fields, channels in rows}

    def remove_note(self, number: int) -> None:
        self.db.run("DELETE FROM notes WHERE id = ?", number)

    def silence(self, silence: Silence) -> None:
        self.db.run("INSERT OR REPLACE INTO silences VALUES (?, ?, ?, ?)", *silence)

    def unsilence(self, silence: Silence, now: float) -> bool:
        """Ends the silences that this one covers. Returns whether there was any."""
        sql = "DELETE FROM silences WHERE ? IN (instrument, '*') AND ? IN (kind, '*') AND until > ?"
        return self.db.run(sql, silence.instrument, silence.kind, now).rowcount > 0

    def silences(self, now: float) -> list[Silence]:
        return [Silence(*row) for row in self.db.rows("SELECT * FROM silences WHERE until > ? ORDER BY until", now)]

    def request(self, request: Request) -> int:
        """Ask the store's owner, now or when it next runs. Returns a ticket."""
        return int(self.db.run("INSERT INTO requests (request) VALUES (?)", to_json(request).decode()).lastrowid or 0)

    def open_requests(self) -> list[tuple[int, Request]]:
        rows = self.db.rows("SELECT id, request FROM requests WHERE answer IS NULL ORDER BY id")
        return [(ticket, from_json(Request, request)) for ticket, request in rows]

    def answer(self, ticket: int, answer: Answer) -> None:
        self.db.run("UPDATE requests SET answer = ? WHERE id = ?", to_json(answer).decode(), ticket)
        self.db.run("DELETE FROM requests WHERE id < ? AND answer IS NOT NULL", ticket - ANSWERS_KEPT)

    def answer_to(self, ticket: int) -> Answer | None:
        answer = self.db.value("SELECT answer FROM requests WHERE id = ?", ticket)
        return None if answer is None else from_json(Answer, answer)
