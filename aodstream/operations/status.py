"""`status` and `alerts`: read the state directory, with or without a running daemon.

This module imports no numerical library, so that these commands answer quickly.
"""

import time
from datetime import datetime
from typing import Any

from aodstream.config.settings import Config
from aodstream.model.errors import ServiceError
from aodstream.model.times import iso
from aodstream.store.cuts import Cuts
from aodstream.store.database import Database, is_owned
from aodstream.store.quarantine import Quarantine
from aodstream.store.records import Records
from aodstream.store.renames import orphans
from aodstream.store.status import firing_alerts, status

NO_SIGN_OF_LIFE_S = 180  # assumed: the daemon stores a sign of life every minute, and may miss two


def overview(config: Config, quarantined: int) -> dict[str, Any]:
    """Return what /api/v1/status gives, and more that only the command shows.

    It adds the latest `quarantined` messages of the quarantine, the stored data that no configured instrument claims,
    and remarks on what `retention_days` has removed.
    """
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
        listed = {"quarantined": messages, "orphans": orphaned, "remarks": list(Cuts(config, db).remarks())}
        return status(config, db, time.time(), daemon) | listed


def require_working(state: dict[str, Any]) -> None:
    """Raise ServiceError unless this `overview` shows a live, subscribed daemon with no `delivery` alert."""
    daemon = state["daemon"]
    if not daemon["running"]:
        raise ServiceError("the daemon is not running")
    alive_at = daemon.get("alive_at")
    if alive_at and abs(time.time() - datetime.fromisoformat(alive_at).timestamp()) > NO_SIGN_OF_LIFE_S:
        raise ServiceError(f"the daemon has stored no sign of life since {alive_at}: it hangs, or the disk is full")
    if not daemon["connected"]:
        raise ServiceError(f"the daemon is not subscribed: {daemon['troubles'].get('broker') or 'it is starting'}")
    for alert in state["alerts"]:
        if alert["kind"] == "delivery":
            raise ServiceError(f"{alert['summary']}. {alert['evidence']['seen']}")


def firing(config: Config, instrument: str | None) -> list[dict[str, Any]]:
    """Return the firing alerts of one instrument, or of all, the most severe first."""
    with Database(config.state_dir, "read") as db:
        alerts = firing_alerts(config, db, time.time())
    return [alert for alert in alerts if instrument in (None, alert["instrument"])]


def alert_history(config: Config, instrument: str | None, count: int) -> list[dict[str, Any]]:
    """Return the last `count` changes in the alerts of one instrument, or of all, in time order."""
    with Database(config.state_dir, "read") as db:
        return Records(db).alert_history(count, instrument)[::-1]
