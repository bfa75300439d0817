"""Format 2: monitors that hold the present faults, a new memory for the detectors, and who derived the results.

Packed results name their own columns, and stay as they are until they are computed again.
"""

import json
import sqlite3
import zlib
from typing import Any


def _present_faults(db: sqlite3.Connection, stream: str) -> list[Any]:
    """From the detectors' latest memory, so that live results stay flagged while the past is computed again."""
    sql = "SELECT memory FROM days WHERE stream = ? AND memory IS NOT NULL ORDER BY period DESC LIMIT 1"
    row = db.execute(sql, (stream,)).fetchone()
    faults = json.loads(zlib.decompress(row[0]))["faults"] if row else []
    return [fault for fault in faults if fault["ended"] is None]


def migrate(db: sqlite3.Connection) -> None:
    """Turn a store of format 1 into one of format 2."""
    for stream, text in db.execute("SELECT stream, state FROM monitors").fetchall():
        monitor = json.loads(text)
        monitor |= {"latest": monitor["latest"] or None, "faults": _present_faults(db, stream)}
        for paged in monitor["paged"].values():
            paged["first"] = paged["at"]
        db.execute("UPDATE monitors SET state = ? WHERE stream = ?", (json.dumps(monitor), stream))
    db.execute("UPDATE days SET memory = NULL")  # the detectors are new, and learn again from the results
    db.execute("DELETE FROM meta WHERE key LIKE 'memory/%'")
    # Instruments' own lines are read again, since some of their dates were guessed.
    db.execute(
        "INSERT OR IGNORE INTO refile SELECT id FROM journal WHERE substr(payload, 1, 1) != x'7b' "
        "AND id <= (SELECT CAST(value AS INTEGER) FROM meta WHERE key = 'cursor')"
    )
    if db.execute("SELECT 1 FROM days").fetchone():
        db.execute("INSERT INTO meta VALUES ('derived_by', ?)", (json.dumps("format 1"),))
