"""Streams that the configuration no longer has: those that were renamed, and those that nothing claims."""

from typing import NamedTuple

from aodstream.config.settings import Config
from aodstream.model.times import period_date
from aodstream.store.database import Database


class Orphan(NamedTuple):
    """Stored days of an instrument that is not configured under that name."""

    stream: str
    days: int
    first: str
    last: str

    @property
    def remark(self) -> str:
        return (
            f"{self.days} days and nights of {self.stream}, from {self.first} to {self.last}, belong to no configured "
            "instrument. If it or its station was renamed, list the old name in `former_names`"
        )


def present_stream(config: Config, stream: str) -> str:
    return "/".join(config.present_address(*stream.split("/"))) if stream else stream


def orphans(config: Config, db: Database) -> list[Orphan]:
    configured = set(map(config.stream, config.instruments))
    return [
        Orphan(stream, days, period_date(first).isoformat(), period_date(last).isoformat())
        for stream, days, first, last in db.rows(
            "SELECT stream, count(*), min(period), max(period) FROM days GROUP BY 1"
        )
        if present_stream(config, stream) not in configured
    ]


def _streams(db: Database) -> list[str]:
    streams = [""]
    while following := db.value("SELECT min(stream) FROM filed WHERE stream > ?", streams[-1]):
        streams.append(following)
    return streams[1:]


def _move(db: Database, old: str, new: str) -> None:
    """Both have rows if the new name was used before the old one was listed. Where they clash, the new one's stay."""
    for table in ("filed", "days", "results", "alerts"):
        db.run(f"UPDATE OR IGNORE {table} SET stream = ? WHERE stream = ?", new, old)
        db.run(f"DELETE FROM {table} WHERE stream = ?", old)
    station, source = new.split("/")
    db.run(
        "UPDATE alerts SET alert = json_set(alert, '$.station', ?, '$.instrument', ?) WHERE stream = ?",
        station,
        source,
        new,
    )
    for kind in ("memory", "longitude"):
        db.run("UPDATE OR IGNORE meta SET key = ? WHERE key = ?", f"{kind}/{new}", f"{kind}/{old}")
    for key in ("purged", "fingerprints"):
        if old in (by_stream := db.get(key, {})):
            db.put(key, {new: by_stream.pop(old)} | by_stream)


def follow_former_names(config: Config, db: Database) -> set[str]:
    """Returns the streams that have gained a history. Runs in a transaction."""
    for name, instrument in config.instruments.items():
        for former in instrument.former_names:
            for table in ("notes", "silences"):
                db.run(f"UPDATE OR IGNORE {table} SET instrument = ? WHERE instrument = ?", name, former)
    renamed = {old: new for old in _streams(db) if (new := present_stream(config, old)) != old}
    for old, new in renamed.items():
        _move(db, old, new)
    return set(renamed.values())
