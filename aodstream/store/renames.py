"""Streams that the configuration no longer has: those that were renamed, and those that nothing claims."""

from typing import NamedTuple

from aodstream.config.settings import Config
from aodstream.model.times import period_date
from aodstream.store.database import Database
from aodstream.store.quarantine import Quarantine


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
    """List the streams that have messages, be they filed or only once readable."""
    streams = [""]
    while following := db.value("SELECT min(stream) FROM filed WHERE stream > ?", streams[-1]):
        streams.append(following)
    return sorted({*streams[1:], *Quarantine(db).streams_with_losses()})


def _on_its_topic(config: Config, db: Database, stream: str) -> str:
    """Return the present name of the stream that the oldest of its messages was sent to."""
    oldest = "SELECT id FROM filed WHERE stream = ?1 ORDER BY time LIMIT 1"
    lost = "SELECT id FROM quarantine WHERE stream = ?1 AND lost > 0 LIMIT 1"
    topic = db.value(f"SELECT topic FROM journal WHERE id = coalesce(({oldest}), ({lost}))", stream) or stream
    return present_stream(config, "/".join(topic.split("/")[-2:]))


def _move(db: Database, old: str, new: str) -> None:
    """Both have rows if the new name was used before the old one was listed. Where they clash, the new one's stay."""
    for table in ("filed", "quarantine", "days", "results", "alerts", "ended_faults"):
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
    for key in ("purged", "purged_carelessly"):
        if old in (cuts := db.get(key, {})):
            db.put(key, {new: cuts.pop(old)} | cuts)
    # Without its fingerprint, the stream is read and settled again, and so sent under its new name.
    db.put("fingerprints", {stream: each for stream, each in db.get("fingerprints", {}).items() if stream != new})


def follow_renames(config: Config, db: Database) -> dict[str, str]:
    """Move each renamed stream's history to its new name, and return the new names by the old. Runs in a transaction.

    A stream that the configuration no longer has goes back to the name on its topic, if that name is configured and
    has no history of its own. So putting an earlier configuration back also undoes a rename.
    """
    streams = _streams(db)
    renamed = {old: new for old in streams if (new := present_stream(config, old)) != old}
    for old in streams:
        if old not in renamed and not config.has_stream(old):
            earlier = _on_its_topic(config, db, old)
            if config.has_stream(earlier) and earlier not in (*streams, *renamed.values()):
                renamed[old] = earlier
    names = {former: name for name, each in config.instruments.items() for former in each.former_names}
    names |= {old.split("/")[1]: new.split("/")[1] for old, new in renamed.items()}
    for former, name in names.items():
        for table in ("notes", "silences") if former not in config.instruments else ():
            db.run(f"UPDATE OR IGNORE {table} SET instrument = ? WHERE instrument = ?", name, former)
    for old, new in renamed.items():
        _move(db, old, new)
    return renamed
