"""Format 3: messages can be read again, each fault has a life of its own, and values are judged with hindsight."""

import json
import sqlite3
from datetime import datetime
from typing import Any

Json = dict[str, Any]

# Format 2's causes that have a fault in each channel, and the names under which it gave the size of the others.
BY_CHANNEL = {
    "cut",
    "low",
    "drift",
    "gain",
    "offset",
    "dead",
    "stuck",
    "erratic",
    "saturated",
    "noisy",
    "dark_level",
    "feed",
}
SIZE_KEYS = ("error_s", "loss_pct", "scatter_pct", "battery_v", "lamp_change")

TABLES = """
CREATE INDEX filed_by_message ON filed (id);

-- Whether a message came on a logger's own topic, and whether its arrival tells its time.
ALTER TABLE journal ADD COLUMN sending INTEGER NOT NULL DEFAULT 0;

-- The messages of this stream from `start` up to (`time`, `id`) are still to be read again.
CREATE TABLE rereading (stream TEXT PRIMARY KEY, start REAL NOT NULL, time REAL NOT NULL, id INTEGER NOT NULL);

-- A message's stream. If earlier settings could read it: how many of its rows are lost, since when, and their times.
ALTER TABLE quarantine ADD COLUMN stream TEXT;
ALTER TABLE quarantine ADD COLUMN lost INTEGER NOT NULL DEFAULT 0;
ALTER TABLE quarantine ADD COLUMN lost_at REAL;
ALTER TABLE quarantine ADD COLUMN first_time REAL;
ALTER TABLE quarantine ADD COLUMN last_time REAL;
CREATE INDEX quarantine_lost ON quarantine (stream, lost_at, lost) WHERE lost > 0;
CREATE INDEX quarantine_never_read ON quarantine (id) WHERE lost = 0;

-- The detectors' faults whose end is in `alerts`. `period` is the day that last showed one, if that is known.
CREATE TABLE ended_faults (
    id INTEGER PRIMARY KEY, stream TEXT NOT NULL, period INTEGER, since REAL NOT NULL, ended REAL NOT NULL,
    fault TEXT NOT NULL
);
CREATE INDEX ended_faults_by_stream ON ended_faults (stream, period, ended, since);

-- What each closed day measured. It outlasts the day, for as long as later days rest on it.
CREATE TABLE evidence (stream TEXT NOT NULL, period INTEGER NOT NULL, data BLOB NOT NULL, PRIMARY KEY (stream, period));

-- The detectors' verdict on a day's values, and their figures for its summary. Applying those is a new kind of `todo`.
ALTER TABLE days ADD COLUMN verdict BLOB;
ALTER TABLE days ADD COLUMN figures BLOB;
UPDATE days SET todo = todo + 1 WHERE todo > 0;
ALTER TABLE days DROP COLUMN size;
-- `sent` now says that InfluxDB has the stored results. Of a day with work to do, it may have had earlier ones.
UPDATE days SET sent = NULL WHERE todo > 0;
INSERT INTO meta SELECT 'purged_carelessly', value FROM meta WHERE key = 'purged';
DELETE FROM meta WHERE key IN ('science', 'fingerprints');
"""


def _faults_in(alert: Json) -> list[Json]:
    """Return the faults that an alert tells of, as far as its own fields show them."""
    evidence = alert["evidence"]
    whole_size = next((evidence[key] for key in SIZE_KEYS if key in evidence), None)
    return [
        {
            "kind": alert["kind"],
            "cause": cause,
            "channel": channel,
            "since": alert["since"],
            "known": alert["time"],
            "seen": evidence["seen"].removesuffix("."),
            "size": evidence.get("change_pct", {}).get(channel) if channel else whole_size,
        }
        for cause in evidence["causes"]
        for channel in (alert["channels"] if cause in BY_CHANNEL else [""])
    ]


def _episode(fault: Json, paged: Json | None) -> Json:
    """Format 2 kept one record of paging for each kind, with the causes and channels that had been told."""
    heard = paged and {fault["cause"], fault["channel"]} - {""} <= set(paged["topics"])
    times = {"first": paged["first"], "at": paged["at"]} if paged and heard else None
    return {
        "fault": fault,
        "size": fault["size"],
        "returned_at": fault["breaks"][-1][1] if fault.get("breaks") else None,
        "owed": not heard,
        "paged": times,
    }


def _with_episodes(monitor: Json) -> Json:
    lifecycle, paged, resolved = monitor["lifecycle"], monitor.pop("paged"), monitor.pop("resolved")
    known = [*monitor["faults"], *filter(None, [(monitor.get("odd_stamps") or {}).get("fault")])]
    lifecycle |= {"episodes": [], "over": []}
    del lifecycle["told"]
    for kind, alert in lifecycle["firing"].items():
        exact = [fault for fault in known if fault["kind"] == kind and fault["ended"] is None]
        others = [fault for fault in _faults_in(alert) if all(fault["cause"] != each["cause"] for each in exact)]
        lifecycle["episodes"] += [_episode(fault, paged.get(kind)) for fault in exact + others]
        if {"beam", "starlight"} & set(alert["evidence"]["causes"]):  # which name all of the instrument's channels
            lifecycle["channels"] = alert["channels"]
    for kind in paged.keys() & resolved.keys() - lifecycle["firing"].keys():
        ending = {"ended": resolved[kind]["time"], "ending": resolved[kind]["summary"].rpartition("; ")[2]}
        lifecycle["over"] += [_episode(fault | ending, paged[kind]) for fault in _faults_in(resolved[kind])]
    return monitor


def _with_verdict(monitor: Json) -> Json:
    """Format 2 flagged live results by the standing faults. Drift flagged nothing."""
    standing = (each for each in monitor["faults"] if each["until"] is None and each["kind"] != "calibration_drift")
    named = ("kind", "cause", "channel", "size")
    spans = [{key: fault[key] for key in named} | {"start": fault["since"], "end": 1e12} for fault in standing]
    return monitor | {"verdict": {"spans": spans, "seen_until": max((span["start"] for span in spans), default=0)}}


def _list_ended_faults(db: sqlite3.Connection) -> None:
    """Take each fault that an alert ever named to have lasted as long as that alert, so that none is told again."""
    lives: dict[tuple[str, str], dict[tuple[str, str], Json]] = {}  # by stream and kind, and by cause and channel
    faults = []
    for time, stream, text in db.execute("SELECT time, stream, alert FROM alerts WHERE stream != '' ORDER BY time, id"):
        alert = json.loads(text)
        alert |= {"time": time, "since": datetime.fromisoformat(alert["since"]).timestamp()}
        life = lives.setdefault((stream, alert["kind"]), {})
        for fault in _faults_in(alert):
            if life.setdefault((fault["cause"], fault["channel"]), fault) is fault:
                faults.append((stream, fault))
        for fault in life.values():
            fault |= {"until": time, "ended": time}
        if alert["state"] == "resolved":
            life.clear()
    sql = "INSERT INTO ended_faults (stream, since, ended, fault) VALUES (?, ?, ?, ?)"
    db.executemany(sql, [(stream, fault["since"], fault["ended"], json.dumps(fault)) for stream, fault in faults])


def migrate(db: sqlite3.Connection) -> None:
    """Turn a store of format 2 into one of format 3."""
    for statement in TABLES.split(";"):
        db.execute(statement)
    for stream, text in db.execute("SELECT stream, state FROM monitors").fetchall():
        state = json.dumps(_with_verdict(_with_episodes(json.loads(text))))
        db.execute("UPDATE monitors SET state = ? WHERE stream = ?", (state, stream))
    _list_ended_faults(db)
    if db.execute("SELECT 1 FROM journal").fetchone():  # format 2 noted this only for a store that had days
        db.execute("""INSERT OR IGNORE INTO meta VALUES ('derived_by', '"format 1"')""")
