"""`status` and `alerts`: what the state directory says, with or without a running daemon. It imports nothing heavy."""

import time
from typing import Any

from aodstream.config.settings import Config
from aodstream.model.times import iso
from aodstream.store.database import Database, is_owned
from aodstream.store.journal import Quarantine
from aodstream.store.records import Records
from aodstream.store.renames import orphans
from aodstream.store.status import firing_alerts, status


def overview(config: Config, quarantined: int) -> dict[str, Any]:
    """What /api/v1/status gives, so many of the latest quarantined messages, and days that nothing claims."""
    with Database(config.state_dir, "read") as db:
        daemon = {"running": False, "connected": False, "troubles": {}, "reload_error": None}
        if is_owned(config.state_dir):
            daemon |= db.get("daemon", {}) | {"running": True}
        messages = [
            {
                "received": iso(received),
                "topic": topic,
                "reason": reason,
                "payload": payload.decode(errors="backslashreplace"),
            }
            for received, topic, reason, payload in Quarantine(db).latest(quarantined)
        ]
        orphaned = [orphan._asdict() | {"remark": orphan.remark} for orphan in orphans(config, db)]
        return status(config, db, time.time(), daemon) | {"quarantined": messages, "orphans": orphaned}


def firing(config: Config, instrument: str | None) -> list[dict[str, Any]]:
    """The alerts of one instrument, or all, with the gravest first."""
    with Database(config.state_dir, "read") as db:
        alerts = firing_alerts(config, db, time.time())
    return [alert for alert in alerts if instrument in (None, alert["instrument"])]


def alert_history(config: Config, instrument: str | None, count: int) -> list[dict[str, Any]]:
    """The latest changes, in time order."""
    with Database(config.state_dir, "read") as db:
        return Records(db).alert_history(count, instrument)[::-1]
