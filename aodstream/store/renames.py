"""Handles the streams that the configuration no longer has: renamed ones, and *orphans*, which nothing claims."""

from typing import NamedTuple

from aodstream.config.settings import Config
from aodstream.model.times import period_date
from aodstream.store.database import Database
from aodstream.store.moves import describe, move_whole, record_moves, recorded_moves, take_out
from aodstream.store.quarantine import Quarantine


class Orphan(NamedTuple):
    """The stored days of an instrument that is not configured under that name, with their first and last dates."""

    stream: str
    days: int
    first: str
    last: str

    @property
    def remark(self) -> str:
        """Describe the orphan to the operator, and say how to claim it."""
        return (
            f"{self.days} days and nights of {self.stream}, from {self.first} to {self.last}, belong to no configured "
            "instrument. If it or its station was renamed, list the old name in `former_names`"
        )


def present_stream(config: Config, stream: str) -> str:
    """Return a stream's present name, after any `former_names`. The daemon's own stream, "", stays as it is."""
    return "/".join(config.present_address(*stream.split("/"))) if stream else stream


def orphans(config: Config, db: Database) -> list[Orphan]:
    """Return the streams that have stored days, and belong to no configured instrument."""
    configured = set(map(config.stream, config.instruments))
    return [
        Orphan(stream, days, period_date(first).isoformat(), period_date(last).isoformat())
        for stream, days, first, last in db.rows(
            "SELECT stream, count(*), min(period), max(period) FROM days GROUP BY 1"
        )
        if present_stream(config, stream) not in configured
    ]


def _streams(db: Database) -> list[str]:
    """Return the streams that have filed messages, or lost ones in quarantine."""
    streams = [""]
    while following := db.value("SELECT min(stream) FROM filed WHERE stream > ?", streams[-1]):
        streams.append(following)
    return sorted({*streams[1:], *Quarantine(db).streams_with_losses()})


def _take_back_mistakes(config: Config, db: Database) -> dict[str, str]:
    """Undo each earlier move that the configuration now contradicts. Return the streams that went back whole."""
    moves, returned = [], {}
    for move in reversed(recorded_moves(db)):
        owner, holder = present_stream(config, move.old), present_stream(config, move.new)
        if owner == holder or not config.has_stream(owner) or move.new in returned:
            moves.append(move)
        elif not (config.has_stream(holder) or move.merged):  # the earlier configuration is back
            move_whole(db, move.new, owner)
            returned[move.new] = owner
        elif move.merged or owner != move.old:  # two instruments were taken for one, or for each other
            take_out(db, move, owner)
            moves += [move._replace(new=owner)] * (owner != move.old)
        # Otherwise a new instrument has taken the old name, and the rename stands for good.
    record_moves(db, [move._replace(new=returned.get(move.new, move.new)) for move in reversed(moves)])
    return returned


def follow_renames(config: Config, db: Database) -> dict[str, str]:
    """Move each renamed stream's history to its new name, in the caller's transaction. Return the new names by old."""
    renamed = _take_back_mistakes(config, db)
    streams = set(_streams(db))
    for old in sorted(streams):
        if (new := present_stream(config, old)) != old:
            earlier = [move._replace(new=new) if move.new == old else move for move in recorded_moves(db)]
            record_moves(db, [*earlier, describe(db, old, new, merged=new in streams)])
            move_whole(db, old, new)
            streams.add(new)
            renamed[old] = new
    names = {former: name for name, each in config.instruments.items() for former in each.former_names}
    names |= {old.split("/")[1]: new.split("/")[1] for old, new in renamed.items()}
    for former, name in names.items():
        for table in ("notes", "silences") if former not in config.instruments else ():
            db.run(f"UPDATE OR IGNORE {table} SET instrument = ? WHERE instrument = ?", name, former)
    return renamed
