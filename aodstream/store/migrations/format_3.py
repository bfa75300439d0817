"""Format 3: messages can be read again one by one, and the quarantine knows which of them were once readable."""

import sqlite3

TABLES = """
CREATE INDEX filed_by_message ON filed (id);

-- The messages of this stream from `start` up to (`time`, `id`) are still to be read again.
CREATE TABLE rereading (stream TEXT PRIMARY KEY, start REAL NOT NULL, time REAL NOT NULL, id INTEGER NOT NULL);

-- A message's stream. If earlier settings could read it: how many of its rows are lost, and since when.
ALTER TABLE quarantine ADD COLUMN stream TEXT;
ALTER TABLE quarantine ADD COLUMN lost INTEGER NOT NULL DEFAULT 0;
ALTER TABLE quarantine ADD COLUMN lost_at REAL;
CREATE INDEX quarantine_lost ON quarantine (stream, lost_at, lost) WHERE lost > 0;
CREATE INDEX quarantine_never_read ON quarantine (id) WHERE lost = 0;

ALTER TABLE days DROP COLUMN size;
-- `sent` now says that InfluxDB has the stored results. Of a day with work to do, it may have had earlier ones.
UPDATE days SET sent = NULL WHERE todo > 0;
INSERT INTO meta SELECT 'purged_carelessly', value FROM meta WHERE key = 'purged';
DELETE FROM meta WHERE key IN ('science', 'fingerprints');
"""


def migrate(db: sqlite3.Connection) -> None:
    for statement in TABLES.split(";"):
        db.execute(statement)
    if db.execute("SELECT 1 FROM journal").fetchone():  # format 2 noted this only for a store that had days
        db.execute("""INSERT OR IGNORE INTO meta VALUES ('derived_by', '"format 1"')""")
