"""Each instrument's days and nights: what is left to do, the results, and the detectors' memory."""

import zlib
from collections.abc import Callable, Collection, Generator
from contextlib import closing
from dataclasses import replace
from enum import IntEnum
from itertools import islice
from typing import TYPE_CHECKING, Any

from aodstream.model.summary import Response, Summary
from aodstream.store.database import Database
from aodstream.store.typed import from_json, to_json

if TYPE_CHECKING:
    from aodstream.model.results import Results

FIRST, LAST = -(1 << 30), 1 << 30  # before and after every period


class Todo(IntEnum):
    NOTHING = 0
    PUBLISH = 1  # its verdict has yet to be applied to its results, and sent
    REVIEW = 2  # the results stand, but a witness or an earlier day has changed
    SETTLE = 3


class Days:
    def __init__(self, db: Database) -> None:
        self.db = db

    def add(self, rows: list[tuple[str, int]]) -> None:
        """Have these days settled, by stream and period. One that does not exist yet is made."""
        sql = "INSERT INTO days (stream, period, todo, sent) VALUES (?, ?, 3, 1) ON CONFLICT DO UPDATE SET todo = 3"
        self.db.many(sql, rows)

    def has(self, stream: str, period: int) -> bool:
        return self.column(stream, period, "todo") is not None

    def mark(self, stream: str, first: int, last: int, todo: Todo) -> list[tuple[int, int]]:
        """Return the periods in that range that exist, each with all that is now to be done for it."""
        sql = "UPDATE days SET todo = max(todo, ?) WHERE stream = ? AND period BETWEEN ? AND ?"
        return self.db.rows(f"{sql} RETURNING period, todo", int(todo), stream, first, last)

    def update(self, stream: str, period: int, **columns: object) -> None:
        assignments = ", ".join(f"{name} = ?" for name in columns)
        self.db.run(f"UPDATE days SET {assignments} WHERE stream = ? AND period = ?", *columns.values(), stream, period)

    def column(self, stream: str, period: int, name: str) -> Any:
        return self.db.value(f"SELECT {name} FROM days WHERE stream = ? AND period = ?", stream, period)

    def is_sent(self, stream: str, period: int) -> bool:
        """Tell whether all that is stored of the day has been queued for InfluxDB."""
        return self.column(stream, period, "sent") is not None

    def unsent(self) -> list[tuple[str, int]]:
        """List the days that InfluxDB lacks, and that are not due anyway."""
        return self.db.rows("SELECT stream, period FROM days WHERE sent IS NULL AND todo = 0")

    def resend_all(self) -> None:
        self.db.run("UPDATE days SET sent = NULL")

    def resend(self, stream: str, first: int, last: int) -> None:
        self.db.run("UPDATE days SET sent = NULL WHERE stream = ? AND period BETWEEN ? AND ?", stream, first, last)

    def pending(self) -> list[tuple[str, int, int]]:
        return self.db.rows("SELECT stream, period, todo FROM days WHERE todo > 0")

    def fingerprints(self, stream: str, after: int, count: int) -> list[tuple[int, str | None]]:
        sql = "SELECT period, fingerprint FROM days WHERE stream = ? AND period > ? ORDER BY period LIMIT ?"
        return self.db.rows(sql, stream, after, count)

    def periods(self, stream: str) -> list[int]:
        return [row[0] for row in self.db.rows("SELECT period FROM days WHERE stream = ? ORDER BY period", stream)]

    def following(self, stream: str, period: int, wanted: Callable[[int], bool], count: int = 1) -> int:
        """Return the first later period that is wanted, or that which is so many on. LAST if there are fewer."""
        sql = "SELECT period FROM days WHERE stream = ? AND period > ? ORDER BY period"
        with closing(self.db.run(sql, stream, period)) as rows:
            return next(islice((later for (later,) in rows if wanted(later)), count - 1, None), LAST)

    def preceding(self, stream: str, period: int, wanted: Callable[[int], bool]) -> int:
        """The last earlier period that is wanted, or FIRST."""
        sql = "SELECT period FROM days WHERE stream = ? AND period < ? ORDER BY period DESC"
        with closing(self.db.run(sql, stream, period)) as rows:
            return next((earlier for (earlier,) in rows if wanted(earlier)), FIRST)

    def latest_done(self, stream: str) -> int | None:
        latest: int | None = self.db.value("SELECT max(period) FROM days WHERE stream = ? AND todo = 0", stream)
        return latest

    def was_reviewed(self, stream: str, period: int) -> bool:
        """Tell whether the detectors have seen the day since it closed."""
        return bool(self.column(stream, period, "json_extract(CAST(summary AS TEXT), '$.settled')"))

    def summary(self, stream: str, period: int) -> Summary | None:
        text = self.column(stream, period, "summary")
        return from_json(Summary, text) if text else None

    def keep_summary(self, stream: str, period: int, summary: Summary | None, *, sent: bool) -> None:
        self.update(stream, period, summary=summary and to_json(summary), sent=sent or None)

    def verdicts(self, stream: str, first: int, last: int) -> dict[int, bytes | None]:
        """Return the stored periods of a range, each with its verdict as JSON."""
        return dict(
            self.db.rows(
                "SELECT period, verdict FROM days WHERE stream = ? AND period BETWEEN ? AND ?", stream, first, last
            )
        )

    def summaries(self, stream: str, count: int) -> list[tuple[int, Summary | None]]:
        """Of the latest periods, oldest first. One that has not been reviewed yet has none."""
        rows = self.db.rows(
            "SELECT period, summary FROM days WHERE stream = ? ORDER BY period DESC LIMIT ?", stream, count
        )
        return [(period, from_json(Summary, text) if text else None) for period, text in reversed(rows)]

    def summaries_in(self, stream: str, periods: range, without: Collection[str] = ()) -> dict[int, Summary]:
        """In order. The fields named in `without` stay empty, which saves most of the time over many years."""
        paths = [f"$.{name}" for name in without]
        rows = self.db.rows(
            f"SELECT period, json_remove(CAST(summary AS TEXT){', ?' * len(paths)}) FROM days WHERE stream = ? "
            "AND period >= ? AND period < ? AND (period - ?) % ? = 0 AND summary IS NOT NULL ORDER BY period",
            *paths,
            *(stream, periods.start, periods.stop, periods.start, periods.step),
        )
        return {period: from_json(Summary, text) for period, text in rows}

    def responses(self, stream: str, count: int) -> Generator[tuple[int, dict[str, Response]], None, None]:
        """Yield the estimates of the response in the latest `count` periods, newest first, reading only as needed."""
        estimate = "json_extract(CAST(summary AS TEXT), '$.response')"
        sql = f"SELECT period, {estimate} FROM days WHERE stream = ? ORDER BY period DESC LIMIT ?"
        with self.db.errors(), closing(self.db.run(sql, stream, count)) as rows:
            for period, text in rows:
                if text and text != "{}":
                    yield period, from_json(dict[str, Response], text)

    def memory_before(self, stream: str, period: int) -> bytes | None:
        """The detectors' memory, as JSON."""
        sql = "SELECT memory FROM days WHERE stream = ? AND period < ? AND memory NOT NULL ORDER BY period DESC LIMIT 1"
        if (stored := self.db.value(sql, stream, period)) is not None:
            return zlib.decompress(stored)
        kept: str | None = self.db.get(f"memory/{stream}")
        return None if kept is None else kept.encode()

    def exchange_memory(self, stream: str, period: int, memory: bytes | None) -> bytes | None:
        """Store a day's memory, as JSON, and return what was there."""
        stored = self.column(stream, period, "memory")
        self.update(stream, period, memory=memory and zlib.compress(memory, 1))
        return None if stored is None else zlib.decompress(stored)

    def parts(self, stream: str, period: int) -> list["Results"]:
        """As they were stored, each with the names and channels of its time."""
        from aodstream.store.codec import unpack  # here, so that `status` need not wait for numpy

        rows = self.db.rows("SELECT data FROM results WHERE stream = ? AND period = ? ORDER BY id", stream, period)
        return [unpack(row[0]) for row in rows]

    def results(self, stream: str, period: int) -> "Results | None":
        from aodstream.model.results import merge

        parts = self.parts(stream, period)
        station, instrument = stream.split("/")
        return replace(merge(parts), station=station, instrument=instrument) if parts else None

    def add_rows(self, stream: str, period: int, packed: bytes) -> None:
        """New rows, and new versions of rows."""
        self.db.run("INSERT INTO results (stream, period, data) VALUES (?, ?, ?)", stream, period, packed)

    def replace_results(self, stream: str, period: int, packed: bytes) -> None:
        self.remove_results(stream, period, period)
        self.add_rows(stream, period, packed)

    def extents(self) -> list[tuple[str, int, int]]:
        """Return each stream that has days, with its first and last period."""
        return self.db.rows("SELECT stream, min(period), max(period) FROM days GROUP BY stream")

    def forget(self, stream: str, last: int) -> None:
        """Forget the periods up to this one, but not what the detectors learnt in them, nor yet their results."""
        if memory := self.memory_before(stream, last + 1):
            self.db.put(f"memory/{stream}", memory.decode())
        self.db.run("DELETE FROM days WHERE stream = ? AND period <= ?", stream, last)

    def forgotten(self, stream: str) -> list[int]:
        """List the forgotten periods that still have results."""
        sql = "SELECT period FROM results WHERE stream = ?1 EXCEPT SELECT period FROM days WHERE stream = ?1"
        return [period for (period,) in self.db.rows(sql, stream)]

    def remove(self, stream: str, first: int, last: int) -> None:
        self.remove_results(stream, first, last)
        self.db.run("DELETE FROM days WHERE stream = ? AND period BETWEEN ? AND ?", stream, first, last)

    def remove_results(self, stream: str, first: int, last: int) -> None:
        self.db.run("DELETE FROM results WHERE stream = ? AND period BETWEEN ? AND ?", stream, first, last)
