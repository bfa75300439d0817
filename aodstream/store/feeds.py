"""How far each polled feed has come, in the table `meta` under the key `feed/<station>/<name>`.

Losing this record costs only a repeated download.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from aodstream.config.settings import Config
from aodstream.model.times import iso
from aodstream.store.database import Database
from aodstream.store.typed import from_json, to_json


@dataclass
class FeedProgress:
    """What one feed of one station has fetched so far, and how its last poll went."""

    settings: str = ""  # the settings with which it was last tried
    first_day: date | None = None  # nothing earlier is asked for
    complete_until: date | None = None  # the day of the latest poll that got all it asked for
    files: dict[str, str] = field(default_factory=dict)  # by name, the version of each file in the journal
    newest: float | None = None  # the time of its latest value
    tried_at: float = 0
    wait_s: float = 0  # from `tried_at` until the next poll
    succeeded_at: float | None = None
    failing_since: float | None = None
    error: str | None = None
    down: bool = False  # it has failed for long enough to be an alert


def load_progress(config: Config, db: Database, station: str, name: str) -> FeedProgress:
    """Return a feed's progress, stored under the station's name or a former one. A new feed has an empty one."""
    for known_as in (station, *config.stations[station].former_names):
        if stored := db.value("SELECT value FROM meta WHERE key = ?", f"feed/{known_as}/{name}"):
            return from_json(FeedProgress, stored)
    return FeedProgress()


def keep_progress(db: Database, station: str, name: str, progress: FeedProgress) -> None:
    """Store a feed's progress, in a transaction of its own."""
    with db.transaction():
        db.run("INSERT OR REPLACE INTO meta VALUES (?, ?)", f"feed/{station}/{name}", to_json(progress).decode())


def _state(progress: FeedProgress) -> str:
    if progress.error:
        return "down" if progress.down else "failing"
    return "ok" if progress.succeeded_at else "waiting"


def feed_states(config: Config, db: Database) -> Iterator[dict[str, Any]]:
    """Yield the state of each configured feed, as `status` gives it."""
    for station, place in config.stations.items():
        for name in place.feeds.configured():
            progress = load_progress(config, db, station, name)
            yield {
                "station": station,
                "name": name,
                "state": _state(progress),
                "last_success": progress.succeeded_at and iso(progress.succeeded_at),
                "newest_value": progress.newest and iso(progress.newest),
                "failing_since": progress.failing_since and iso(progress.failing_since),
                "error": progress.error,
            }
