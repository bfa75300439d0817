"""Silences hold back the notifications of a kind of alert. The alerts still fire, and are recorded."""

import time

from aodstream.config.settings import Config
from aodstream.store.database import Database
from aodstream.store.records import ANY, Records, Silence
from aodstream.store.silences import ALL, begin_silence, end_silence


def begin(config: Config, instrument: str | None, kind: str, duration_s: float, reason: str) -> Silence:
    """Silence a kind of alert for `duration_s` from now, for one instrument or, with None, for all."""
    with Database(config.state_dir, "write") as db:
        return begin_silence(db, instrument, kind, time.time() + duration_s, reason)


def end(config: Config, instrument: str | None, kind: str) -> None:
    """End the silence of this kind of alert and this instrument."""
    with Database(config.state_dir, "write") as db:
        end_silence(db, instrument, kind, time.time())


def in_force(config: Config) -> list[Silence]:
    """Return the silences that have not yet run out."""
    with Database(config.state_dir, "read") as db:
        return Records(db).silences(time.time())


def describe(silence: Silence) -> str:
    """Say what a silence covers, such as "obstruction of all"."""
    return " of ".join(ALL if name == ANY else name for name in (silence.kind, silence.instrument))
