"""Silences hold back the notifications of a kind of alert. The alerts still fire, and are recorded."""

import time

from aodstream.config.settings import Config
from aodstream.store.database import Database
from aodstream.store.records import ANY, Records, Silence
from aodstream.store.silences import ALL, begin_silence, end_silence


def begin(config: Config, instrument: str | None, kind: str, duration_s: float, reason: str) -> Silence:
    """Without an instrument, it holds for all."""
    with Database(config.state_dir, "write") as db:
        return begin_silence(db, instrument, kind, time.time() + duration_s, reason)


def end(config: Config, instrument: str | None, kind: str) -> None:
    with Database(config.state_dir, "write") as db:
        end_silence(db, instrument, kind, time.time())


def in_force(config: Config) -> list[Silence]:
    with Database(config.state_dir, "read") as db:
        return Records(db).silences(time.time())


def describe(silence: Silence) -> str:
    """Like `obstruction of all`."""
    return " of ".join(ALL if name == ANY else name for name in (silence.kind, silence.instrument))
