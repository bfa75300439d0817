"""Silences hold back the notifications of a kind of alert. The alerts still fire, and are recorded."""

import time

from aodstream.config.base import suggestion
from aodstream.config.settings import Config
from aodstream.model import limits
from aodstream.model.errors import InputError
from aodstream.model.text import brief
from aodstream.store.database import Database
from aodstream.store.records import ANY, Records, Silence

ALL = "all"  # what an operator writes for every kind


def _stored_kind(kind: str) -> str:
    from aodstream.alerts.catalogue import KINDS  # here, so that listing alerts need not wait for numpy

    known = (*KINDS, ALL)
    if kind not in known:
        raise InputError(f"unknown kind of alert {brief(kind)}{suggestion(kind, known)}")
    return ANY if kind == ALL else kind


def begin(config: Config, instrument: str | None, kind: str, duration_s: float, reason: str) -> Silence:
    """Without an instrument, it holds for all."""
    silence = Silence(instrument or ANY, _stored_kind(kind), time.time() + duration_s, reason[: limits.NOTE_CHARACTERS])
    with Database(config.state_dir, "write") as db, db.transaction(durable=True):
        Records(db).silence(silence)
    return silence


def end(config: Config, instrument: str | None, kind: str) -> None:
    now = time.time()
    covering = Silence(instrument or ANY, _stored_kind(kind), until=now, reason="")
    with Database(config.state_dir, "write") as db, db.transaction(durable=True):
        if not Records(db).unsilence(covering, now):
            raise InputError("there is no such silence: `aodstream alerts` lists them")


def in_force(config: Config) -> list[Silence]:
    with Database(config.state_dir, "read") as db:
        return Records(db).silences(time.time())


def describe(silence: Silence) -> str:
    """Like `obstruction of all`."""
    return " of ".join(ALL if name == ANY else name for name in (silence.kind, silence.instrument))
