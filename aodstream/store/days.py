"""Each instrument's stored days and nights: the work left to do, the results, and the detectors' memory."""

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
    """The work that a day still needs. Each step includes those with lower numbers."""

    NOTHING = 0
    PUBLISH = 1  # its verdict has yet to be applied to its results, and sent
    REVIEW = 2  # the results stand, but a witness or an earlier day has changed
    SETTLE = 3  # the results must be computed from its messages


class Days:
    """The tables `days` and `results`. A range from `first` to `last` includes both periods."""

    def __init__(self, db: Database) -> None:
        self.db = db

    def add(self, rows: list[tuple[str, int]]) -> None:
        """Mark these (stream, period) pairs to be settled, and create those that do not exist yet."""
        sql = "INSERT INTO days (stream, period, todo, sent) VALUES (?, ?, 3, 1) ON CONFLICT DO UPDATE SET todo = 3"
        self.db.many(f"{sql} WHERE todo != 3", rows)  # An update that changes nothing would still write its page.

    def has(self, stream: str, period: int) -> bool:
        """Tell whether the day exists."""
        return self.column(stream, period, "todo") is not None

    def mark(self, stream: str, first: int, last: int, todo: Todo) -> list[tuple[int, int]]:
        """Give the existing days of a range at least this much to do. Return each one's period and its new `Todo`."""
        sql = "UPDATE days SET todo = max(todo, ?) WHERE stream = ? AND period BETWEEN ? AND ?"
        return self.db.rows(f"{sql} RETURNING period, todo", int(todo), stream, first, last)

    def update(self, stream: str, period: int, **columns: object) -> None:
        """Set columns of one day, given by name."""
        assignments = ", ".join(f"{name} = ?" for name in columns)
        self.db.run(f"UPDATE days SET {assignments} WHERE stream = ? AND period = ?", *columns.values(), stream, period)

    def column(self, stream: str, period: int, name: str) -> Any:
        """Return one column, or SQL expression, of one day. It is None if the day does not exist."""
        return self.db.value(f"SELECT {name} FROM days WHERE stream = ? AND period = ?", stream, period)

    def is_sent(self, stream: str, period: int) -> bool:
        """Tell whether all that is stored of the day has been queued for InfluxDB."""
        return self.column(stream, period, "sent") is not None

    def unsent(self) -> list[tuple[str, int]]:
        """Return the stream and period of each day that InfluxDB lacks, unless it has other work to do anyway."""
        return self.db.rows("SELECT stream, period FROM days WHERE sent IS NULL AND todo = 0")

    def resend_all(self) -> None:
        """Mark every day as not yet sent to InfluxDB."""
        self.db.run("UPDATE days SET sent = NULL")

    def resend(self, stream: str, first: int, last: int) -> None:
        """Mark a range of days as not yet sent to InfluxDB."""
        self.db.run("UPDATE days SET sent = NULL WHERE stream = ? AND period BETWEEN ? AND ?", stream, first, last)

    def pending(self) -> list[tuple[str, int, int]]:
        """Return the stream, period and `Todo` of each day that has work to do."""
        return self.db.rows("SELECT stream, period, todo FROM days WHERE todo > 0")

    def fingerprints(self, stream: str, after: int, count: int) -> list[tuple[int, str | None]]:
        """Return up to `count` periods after `after`, each with the fingerprint of the settings that made it."""
        sql = "SELECT period, fingerprint FROM days WHERE stream = ? AND period > ? ORDER BY period LIMIT ?"
        return self.db.rows(sql, stream, after, count)

    def periods(self, stream: str) -> list[int]:
        """Return a stream's periods, in order."""
        return [row[0] for row in self.db.rows("SELECT period FROM days WHERE stream = ? ORDER BY period", stream)]

    def following(self, stream: str, period: int, wanted: Callable[[int], bool], count: int = 1) -> int:
        """Return the `count`th later period that is `wanted`, or LAST if there are fewer."""
        sql = "SELECT period FROM days WHERE stream = ? AND period > ? ORDER BY period"
        with closing(self.db.run(sql, stream, period)) as rows:
            return next(islice((later for (later,) in rows if wanted(later)), count - 1, None), LAST)

    def preceding(self, stream: str, period: int, wanted: Callable[[int], bool]) -> int:
        """Return the last earlier period that is `wanted`, or FIRST if there is none."""
        sql = "SELECT period FROM days WHERE stream = ? AND period < ? ORDER BY period DESC"
        with closing(self.db.run(sql, stream, period)) as rows:
            return next((earlier for (earlier,) in rows if wanted(earlier)), FIRST)

    def latest_done(self, stream: str) -> int | None:
        """Return a stream's latest period that has nothing left to do, or None."""
        latest: int | None = self.db.value("SELECT max(period) FROM days WHERE stream = ? AND todo = 0", stream)
        return latest

    def was_reviewed(self, stream: str, period: int) -> bool:
        """Tell whether the detectors have seen the day since it closed."""
        return bool(self.column(stream, period, "json_extract(CAST(summary AS TEXT), '$.settled')"))

    def summary(self, stream: str, period: int) -> Summary | None:
        """Return a day's summary, or None if it has none yet."""
        text = self.column(stream, period, "summary")
        return from_json(Summary, text) if text else None

    def keep_summary(self, stream: str, period: int, summary: Summary | None, *, sent: bool) -> None:
        """Store a day's summary, and whether the day has been queued for InfluxDB."""
        self.update(stream, period, summary=summary and to_json(summary), sent=sent or None)

    def verdicts(self, stream: str, first: int, last: int) -> dict[int, bytes | None]:
        """Return the stored periods of a range, each with its verdict as JSON."""
        return dict(
            self.db.rows(
                "SELECT period, verdict FROM days WHERE stream = ? AND period BETWEEN ? AND ?", stream, first, last
            )
        )

    def summaries(self, stream: str, count: int) -> list[tuple[int, Summary | None]]:
        """Return the latest `count` periods with their summaries, oldest first. A day not yet reviewed has None."""
        rows = self.db.rows(
            "SELECT period, summary FROM days WHERE stream = ? ORDER BY period DESC LIMIT ?", stream, count
        )
        return [(period, from_json(Summary, text) if text else None) for period, text in reversed(rows)]

    def summaries_in(self, stream: str, periods: range, without: Collection[str] = ()) -> dict[int, Summary]:
        """Return the summaries that these periods have, in order.

        The fields named in `without` stay empty, which saves most of the time over many years.
        """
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
        """Return, as JSON, the detectors' latest memory from before this period, or None if there is none.

        If no earlier day has one, it is the memory that `forget` kept.
        """
        sql = "SELECT memory FROM days WHERE stream = ? AND period < ? AND memory NOT NULL ORDER BY period DESC LIMIT 1"
        if (stored := self.db.value(sql, stream, period)) is not None:
            return zlib.decompress(stored)
        kept: str | None = self.db.get(f"memory/{stream}")
        return None if kept is None else kept.encode()

    def exchange_memory(self, stream: str, period: int, memory: bytes | None) -> bytes | None:
        """Store the detectors' memory after a day, as JSON, and return the one that it replaces."""
        stored = self.column(stream, period, "memory")
        self.update(stream, period, memory=memory and zlib.compress(memory, 1))
        return None if stored is None else zlib.decompress(stored)

    def parts(self, stream: str, period: int) -> list["Results"]:
        """Return a day's batches of results as they were stored, with the names and channels that they had then."""
        from aodstream.store.codec import unpack  # here, so that `status` need not wait for numpy

        rows = self.db.rows("SELECT data FROM results WHERE stream = ? AND period = ? ORDER BY id", stream, period)
        return [unpack(row[0]) for row in rows]

    def results(self, stream: str, period: int) -> "Results | None":
        """Return a day's batches merged into one table, under the stream's present names, or None if it has none."""
        from aodstream.model.results import merge

        parts = self.parts(stream, period)
        station, instrument = stream.split("/")
        return replace(merge(parts), station=station, instrument=instrument) if parts else None

    def add_rows(self, stream: str, period: int, packed: bytes) -> None:
        """Add a batch of packed results to a day. It may hold new rows, and new versions of earlier rows."""
        self.db.run("INSERT INTO results (stream, period, data) VALUES (?, ?, ?)", stream, period, packed)

    def replace_results(self, stream: str, period: int, packed: bytes) -> None:
        """Replace all of a day's batches by this one."""
        self.remove_results(stream, period, period)
        self.add_rows(stream, period, packed)

    def extents(self) -> list[tuple[str, int, int]]:
        """Return each stream that has days, with its first and last period."""
        return self.db.rows("SELECT stream, min(period), max(period) FROM days GROUP BY stream")

    def forget(self, stream: str, last: int) -> None:
        """Remove the days up to the period `last`, but keep the detectors' memory of them.

        Their results stay for now, and `forgotten` lists them.
        """
        if memory := self.memory_before(stream, last + 1):
            self.db.put(f"memory/{stream}", memory.decode())
        self.db.run("DELETE FROM days WHERE stream = ? AND period <= ?", stream, last)

    def forgotten(self, stream: str) -> list[int]:
        """Return the periods that `forget` has removed, and whose results are still stored."""
        sql = "SELECT period FROM results WHERE stream = ?1 EXCEPT SELECT period FROM days WHERE stream = ?1"
        return [period for (period,) in self.db.rows(sql, stream)]

    def remove(self, stream: str, first: int, last: int) -> None:
        """Remove a range of days, with their results."""
        self.remove_results(stream, first, last)
        self.db.run("DELETE FROM days WHERE stream = ? AND period BETWEEN ? AND ?", stream, first, last)

    def remove_results(self, stream: str, first: int, last: int) -> None:
        """Remove the results of a range of days, and keep the days."""
        self.db.run("DELETE FROM results WHERE stream = ? AND period BETWEEN ? AND ?", stream, first, last)
