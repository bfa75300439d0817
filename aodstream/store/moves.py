"""Moves a stream's history to another name, and records what was moved, so that a mistaken rename can be undone."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from aodstream.store.database import Database


class Move(NamedTuple):
    """The record of one rename, from the stream `old` to `new`. It is stored, so a change here is a new format."""

    old: str
    new: str
    merged: bool  # the new name had a history of its own
    addresses: list[str]  # the streams that the moved messages were sent to, as their topics name them
    ids: dict[str, list[int]]  # of the moved rows, by table


def recorded_moves(db: Database) -> list[Move]:
    """Return the recorded renames, oldest first."""
    return [Move(*fields) for fields in db.get("moves", [])]


def record_moves(db: Database, moves: Sequence[Move]) -> None:
    """Replace the record of renames."""
    db.put("moves", [list(move) for move in moves])


def _topics(db: Database, stream: str) -> list[str]:
    """Return the topics of a stream's messages, filed or in quarantine."""
    ids = "SELECT id FROM filed WHERE stream = ?1 UNION ALL SELECT id FROM quarantine WHERE stream = ?1"
    return [topic for (topic,) in db.rows(f"SELECT DISTINCT topic FROM journal WHERE id IN ({ids})", stream)]


def _address(topic: str) -> str:
    return "/".join(topic.split("/")[-2:])


def describe(db: Database, old: str, new: str, *, merged: bool) -> Move:
    """Return the record of a move that is about to be made, with the rows that it will take along."""
    owners = {"alerts": ("stream", old), "ended_faults": ("stream", old), "notes": ("instrument", old.split("/")[1])}
    ids = {
        table: [id_ for (id_,) in db.rows(f"SELECT id FROM {table} WHERE {column} = ?", owner)]
        for table, (column, owner) in owners.items()
    }
    return Move(old, new, merged, sorted({old, *map(_address, _topics(db, old))}), ids)


def _derive_again(db: Database, *streams: str) -> None:
    """Have the streams read, settled and sent again by dropping their fingerprints, and rename their past alerts."""
    db.put("fingerprints", {name: each for name, each in db.get("fingerprints", {}).items() if name not in streams})
    for stream in streams:
        sql = "UPDATE alerts SET alert = json_set(alert, '$.station', ?, '$.instrument', ?) WHERE stream = ?"
        db.run(sql, *stream.split("/"), stream)


def move_whole(db: Database, old: str, new: str) -> None:
    """Move all of a stream's history except its notes.

    Where both names have a row for one day, the new name's stays.
    """
    for table in ("filed", "quarantine", "days", "results", "evidence", "alerts", "ended_faults"):
        db.run(f"UPDATE OR IGNORE {table} SET stream = ? WHERE stream = ?", new, old)
        db.run(f"DELETE FROM {table} WHERE stream = ?", old)
    for kind in ("memory", "longitude"):
        db.run("UPDATE OR IGNORE meta SET key = ? WHERE key = ?", f"{kind}/{new}", f"{kind}/{old}")
    for key in ("purged", "purged_carelessly"):
        if old in (cuts := db.get(key, {})):
            db.put(key, {new: cuts.pop(old)} | cuts)
    _derive_again(db, new)


def take_out(db: Database, move: Move, owner: str) -> None:
    """Give the stream `owner` what a move brought, and what has come on its topics since. The rest stays."""
    topics = json.dumps([topic for topic in _topics(db, move.new) if _address(topic) in move.addresses])
    for table in ("filed", "quarantine"):
        topic = f"SELECT topic FROM journal WHERE journal.id = {table}.id"
        sql = f"UPDATE {table} SET stream = ? WHERE stream = ? AND ({topic}) IN (SELECT value FROM json_each(?))"
        db.run(sql, owner, move.new, topics)
    for table, ids in move.ids.items():
        column, name = ("instrument", owner.split("/")[1]) if table == "notes" else ("stream", owner)
        db.many(f"UPDATE {table} SET {column} = ? WHERE id = ?", [(name, id_) for id_ in ids])
    if move.new in (cuts := db.get("purged", {})):
        db.put("purged", {owner: cuts[move.new]} | cuts)
    _derive_again(db, move.new, owner)
