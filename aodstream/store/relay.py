"""The relay, a publisher's own store: the messages that the broker has not taken, and how far each file is read."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

from aodstream.model.errors import StoreError, StoreWriteError

FORMAT_VERSION = 1
DIGESTS_KEPT = 200_000  # assumed: rows remembered, to know repeats. A Cimel sends about 300 a day
_SCHEMA = f"""
    PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA journal_mode = WAL;
    BEGIN EXCLUSIVE;
    CREATE TABLE IF NOT EXISTS queue (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, topic TEXT NOT NULL, payload BLOB NOT NULL
    );
    CREATE INDEX IF NOT EXISTS queue_by_time ON queue (time, id);
    CREATE TABLE IF NOT EXISTS positions (file TEXT PRIMARY KEY, position TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS roster (id INTEGER PRIMARY KEY, heads TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS held (id INTEGER PRIMARY KEY, line BLOB NOT NULL);
    CREATE TABLE IF NOT EXISTS seen (id INTEGER PRIMARY KEY, digest BLOB NOT NULL UNIQUE);
    PRAGMA user_version = {FORMAT_VERSION};
    COMMIT;
"""


class Queued(NamedTuple):
    """A message that waits for the broker, with the time of its measurement."""

    id: int
    time: float
    topic: str
    payload: bytes


class Relay:
    """A queue of messages in an SQLite file, which only one process can have open."""

    def __init__(self, path: Path | None) -> None:
        """Open or create the relay. Without a path, it is a temporary file."""
        self.path = path
        try:
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path or "", timeout=1)
            if self._db.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
                raise StoreError(f"{path} comes from a newer aodstream, and was left as it is")
            self._db.executescript(_SCHEMA)
        except OSError as error:
            raise StoreError(f"cannot keep the publisher's state in {path}: {error.strerror}") from None
        except sqlite3.Error as error:
            reason = "another `publish` is already reading the same source" if "locked" in str(error) else error
            raise StoreError(f"cannot use {path}: {reason}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._db.close()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self._db:
                yield
        except sqlite3.Error as error:
            raise StoreWriteError(f"cannot write to {self.path or 'a temporary file'}: {error}") from None

    def add(self, messages: Iterable[tuple[float, str, bytes]], position: tuple[str, Any] | None = None) -> None:
        """Queue messages, each a time, topic and payload. A (file, position) pair is stored in the same transaction."""
        with self._transaction():
            self._db.executemany("INSERT INTO queue (time, topic, payload) VALUES (?, ?, ?)", messages)
            if position:
                self._db.execute(
                    "INSERT OR REPLACE INTO positions VALUES (?, ?)", (position[0], json.dumps(position[1]))
                )

    def any_new(self, digests: Iterable[bytes]) -> bool:
        """Remember the digests, and tell whether any of them is new.

        Call it from the iterator that `add` consumes, so that the digests are stored in the messages' transaction.
        """
        new = self._db.executemany("INSERT OR IGNORE INTO seen (digest) VALUES (?)", ((each,) for each in digests))
        self._db.execute("DELETE FROM seen WHERE id <= (SELECT max(id) FROM seen) - ?", (DIGESTS_KEPT,))
        return new.rowcount > 0

    def oldest(self, count: int, held_from: Mapping[str, int] | None = None) -> list[Queued]:
        """Return the oldest messages, except those of at least as many bytes as `held_from` gives for their topic."""
        sql = """SELECT * FROM queue
            WHERE topic NOT IN (SELECT key FROM json_each(:held) WHERE value = 0)
            AND NOT EXISTS (SELECT 1 FROM json_each(:held) WHERE key = topic AND value <= length(payload))
            ORDER BY time, id LIMIT :count"""
        return [Queued(*row) for row in self._db.execute(sql, {"held": json.dumps(held_from or {}), "count": count})]

    def smallest(self, topic: str) -> Queued:
        """Return the shortest message of a topic that has one."""
        sql = "SELECT * FROM queue WHERE topic = ? ORDER BY length(payload), time, id LIMIT 1"
        return Queued(*self._db.execute(sql, (topic,)).fetchone())

    def acknowledged(self, ids: Iterable[int]) -> None:
        """Remove the messages that the broker has taken."""
        with self._transaction():
            self._db.executemany("DELETE FROM queue WHERE id = ?", ((id_,) for id_ in ids))

    def count(self) -> int:
        """Count the waiting messages."""
        return int(self._db.execute("SELECT count(*) FROM queue").fetchone()[0])

    def positions(self) -> dict[str, Any]:
        """Return how far each followed file has been read, by the key under which `add` stored it."""
        return {file: json.loads(position) for file, position in self._db.execute("SELECT * FROM positions")}

    def roster(self) -> Any:
        """Return the heads that were configured when the files were read up to their positions, or None."""
        row = self._db.execute("SELECT heads FROM roster").fetchone()
        return json.loads(row[0]) if row else None

    def keep_roster(self, heads: Any) -> None:
        """Store the heads that are configured now."""
        with self._transaction():
            self._db.execute("INSERT OR REPLACE INTO roster VALUES (1, ?)", (json.dumps(heads),))

    def hold(self, lines: Iterable[bytes]) -> None:
        """Keep a serial port's lines that cannot be sent until the configuration has their serial."""
        with self._transaction():
            self._db.executemany("INSERT INTO held (line) VALUES (?)", ((line,) for line in lines))

    def held(self) -> list[bytes]:
        """Return the held lines, oldest first."""
        return [line for (line,) in self._db.execute("SELECT line FROM held ORDER BY id")]

    def release(self, count: int) -> None:
        """Remove the oldest `count` held lines."""
        with self._transaction():
            self._db.execute("DELETE FROM held WHERE id IN (SELECT id FROM held ORDER BY id LIMIT ?)", (count,))

    def forget(self, files: Iterable[str]) -> None:
        """Remove the positions of files that are no longer followed."""
        with self._transaction():
            self._db.executemany("DELETE FROM positions WHERE file = ?", ((file,) for file in files))
