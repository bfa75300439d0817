"""Format 1: the tables. A stream is "<station>/<source>"."""

import sqlite3

TABLES = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

-- Raw first: every distinct message, as it came.
CREATE TABLE journal (
    id INTEGER PRIMARY KEY AUTOINCREMENT, received REAL NOT NULL, topic TEXT NOT NULL,
    payload BLOB NOT NULL, digest BLOB NOT NULL UNIQUE
);
CREATE TABLE filed (
    stream TEXT NOT NULL, time REAL NOT NULL, id INTEGER NOT NULL, PRIMARY KEY (stream, time, id)
) WITHOUT ROWID;
CREATE TABLE refile (id INTEGER PRIMARY KEY);
CREATE TABLE quarantine (
    id INTEGER PRIMARY KEY, received REAL NOT NULL, topic TEXT NOT NULL, reason TEXT NOT NULL,
    size INTEGER NOT NULL, partly_used INTEGER NOT NULL, early INTEGER NOT NULL
);

-- What people wrote.
CREATE TABLE notes (
    id INTEGER PRIMARY KEY, instrument TEXT NOT NULL, kind TEXT NOT NULL, start REAL NOT NULL,
    end REAL NOT NULL, text TEXT NOT NULL, channels TEXT NOT NULL
);
CREATE TABLE silences (
    instrument TEXT NOT NULL, kind TEXT NOT NULL, until REAL NOT NULL, reason TEXT NOT NULL,
    PRIMARY KEY (instrument, kind)
);
CREATE TABLE requests (id INTEGER PRIMARY KEY AUTOINCREMENT, request TEXT NOT NULL, answer TEXT);

-- Derived from the above and the configuration.
CREATE TABLE days (
    stream TEXT NOT NULL, period INTEGER NOT NULL, todo INTEGER NOT NULL, size INTEGER NOT NULL DEFAULT 0,
    fingerprint TEXT, sent BLOB, summary TEXT, memory BLOB, PRIMARY KEY (stream, period)
);
CREATE INDEX days_to_do ON days (stream, period, todo) WHERE todo > 0;
CREATE TABLE results (
    id INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL, period INTEGER NOT NULL, data BLOB NOT NULL
);
CREATE INDEX results_by_day ON results (stream, period);
CREATE TABLE monitors (stream TEXT PRIMARY KEY, state TEXT NOT NULL);
CREATE TABLE alerts (id INTEGER PRIMARY KEY, time REAL NOT NULL, stream TEXT NOT NULL, alert TEXT NOT NULL);

-- Waiting to go out.
CREATE TABLE outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT, bulk INTEGER NOT NULL, subject TEXT, is_table INTEGER NOT NULL,
    data BLOB NOT NULL
);
CREATE INDEX outbox_by_lane ON outbox (bulk, id);
CREATE INDEX outbox_by_subject ON outbox (subject);
CREATE TABLE rejected (id INTEGER PRIMARY KEY AUTOINCREMENT, reason TEXT NOT NULL, line TEXT NOT NULL);
CREATE TABLE notifications (
    id INTEGER PRIMARY KEY AUTOINCREMENT, target TEXT NOT NULL, subject TEXT NOT NULL, title TEXT NOT NULL,
    body TEXT NOT NULL, level TEXT NOT NULL
);
"""


def migrate(db: sqlite3.Connection) -> None:
    """Create the tables of format 1 in an empty store."""
    for statement in TABLES.split(";"):
        db.execute(statement)
