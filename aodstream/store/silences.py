"""The rules of silences, which the command and the status page share.

A silence holds back the notifications of a kind of alert. The alerts still fire, and are recorded.
"""

from aodstream.config.base import suggestion
from aodstream.model import limits
from aodstream.model.errors import InputError
from aodstream.model.text import brief
from aodstream.store.database import Database
from aodstream.store.records import ANY, Records, Silence

ALL = "all"  # what an operator writes for every kind


def _stored_kind(kind: str) -> str:
    from aodstream.alerts.catalogue import KINDS  # here, so that listing alerts need not wait for numpy

    kinds = (*KINDS, ALL)
    if kind not in kinds:
        raise InputError(f"unknown kind of alert {brief(kind)}{suggestion(kind, kinds)}")
    return ANY if kind == ALL else kind


def begin_silence(db: Database, instrument: str | None, kind: str, until: float, reason: str) -> Silence:
    """Store a silence and return it. Without an instrument, it holds for all."""
    silence = Silence(instrument or ANY, _stored_kind(kind), until, reason[: limits.NOTE_CHARACTERS])
    with db.transaction(durable=True):
        Records(db).silence(silence)
    return silence


def end_silence(db: Database, instrument: str | None, kind: str, now: float) -> None:
    """End the silences of this instrument and kind. Without an instrument, those of all instruments end."""
    covering = Silence(instrument or ANY, _stored_kind(kind), until=now, reason="")
    with db.transaction(durable=True):
        if not Records(db).unsilence(covering, now):
            raise InputError("there is no such silence: `aodstream alerts` lists them")
