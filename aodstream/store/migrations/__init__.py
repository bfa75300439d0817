"""The formats of the store. Each is a module that makes it from the one before, and a released one is never edited.

A migration is plain Python on the connection, and imports nothing of aodstream that a later version may change.
"""

import sqlite3

from aodstream.store.migrations import format_1, format_2, format_3

MIGRATIONS = (format_1.migrate, format_2.migrate, format_3.migrate)
FORMAT_VERSION = len(MIGRATIONS)


def migrate(db: sqlite3.Connection) -> None:
    """Bring a store up to the present format.

    Each step is one transaction, so a process that is killed half-way leaves the format before it intact.
    """
    while db.execute("PRAGMA user_version").fetchone()[0] < FORMAT_VERSION:
        with db:
            db.execute("BEGIN IMMEDIATE")
            version = db.execute("PRAGMA user_version").fetchone()[0]
            MIGRATIONS[version](db)
            db.execute(f"PRAGMA user_version = {version + 1}")
