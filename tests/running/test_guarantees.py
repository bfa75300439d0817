"""Promises of the architecture that an ordinary run does not put to the test."""

import sqlite3
from datetime import datetime

import numpy as np
import pytest

from aodstream.daemon import retention
from aodstream.model.times import DAY_S, HOUR_S, period_of, period_span, periods_between
from aodstream.operations import silences
from aodstream.store.database import Database
from aodstream.store.journal import Journal
from tests.support import sky
from tests.support.pipeline import Rig
from tests.support.run import run
from tests.support.sky import NOON


def at(text):
    return datetime.fromisoformat(text).timestamp()


def verdicts(days):
    return [(day.time.tolist(), day.flags.tolist(), day.channel_flags.tolist()) for day in days]


def test_a_day_that_arrives_late_hands_what_the_detectors_found_to_the_days_after_it(tmp_path):
    """A channel dies on the second day. Those after it have too few observations to show that by themselves."""
    whole_day, glimpse = np.arange(-360, 360, 5), np.array([0, 5, 10])
    days = [
        sky.observations(minutes + 1440 * number, alpha=1.3, scans=3)
        for number, minutes in enumerate([whole_day, whole_day, glimpse, glimpse])
    ]
    for *_, body in (message for day in days[1:] for message in day):
        body["signals"]["675"] = [0] * 3
    late, prompt = days[1], [*days[0], *days[2], *days[3]]
    expected = verdicts(run(sky.config(), prompt + late).days)
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(prompt)
        rig.finish()
        assert verdicts(rig.days("one"))[-1] != expected[-1]
        rig.receive(late)
        rig.finish()
        assert verdicts(rig.days("one")) == expected


def test_the_journal_commits_with_a_sync_to_disk(tmp_path, monkeypatch):
    """In write-ahead mode, SQLite's commit survives a power cut only with `synchronous` at FULL (2) or above."""
    levels = []

    class Watched(sqlite3.Connection):
        def execute(self, sql, *parameters):
            if sql.startswith("COMMIT"):
                levels.append(super().execute("PRAGMA synchronous").fetchone()[0])
            return super().execute(sql, *parameters)

    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda *args, **options: connect(*args, factory=Watched, **options))
    with Database(tmp_path, "own") as db:
        levels.clear()
        Journal(db).append([("aodstream/here/one", b"{}")], NOON)
    assert levels in ([2], [3])


def test_a_transaction_that_fails_leaves_nothing(tmp_path):
    with Database(tmp_path, "own") as db:
        with pytest.raises(KeyError), db.transaction():
            db.put("half", "done")
            raise KeyError
        assert db.get("half") is None


def test_the_same_bytes_from_two_instruments_are_no_duplicate(tmp_path):
    table = sky.config()
    table["instruments"]["two"] = table["instruments"]["one"]
    with Rig(tmp_path, table) as rig:
        rig.receive(("here", name, body) for *_, body in sky.observations(range(3)) for name in ("one", "two"))
        rig.finish()
        assert [len(day) for name in ("one", "two") for day in rig.days(name)] == [3, 3]


@pytest.mark.parametrize(
    ("longitude", "body", "boundary"),
    [
        (0, "sun", "2024-06-21T00:00Z"),
        (0, "moon", "2024-06-21T12:00Z"),
        (-120, "sun", "2024-06-21T08:00Z"),
        (-120, "moon", "2024-06-21T20:00Z"),
        (135, "sun", "2024-06-20T15:00Z"),
        (135, "moon", "2024-06-21T03:00Z"),
    ],
)
def test_a_day_begins_at_solar_midnight_and_a_night_at_solar_noon(longitude, body, boundary):
    start = at(boundary)
    before, first, last, after = (period_of(start + s, longitude, body) for s in (-1, 0, DAY_S - 1, DAY_S))
    assert before < first == last < after
    assert period_span(first, longitude) == (start, start + DAY_S)
    assert first in periods_between(start, start, longitude)


def test_an_instrument_that_does_not_wake_after_the_polar_night_is_silent():
    """At Ny-Ålesund the noon Sun is under 10° from 26 September to 17 March: its declination is then under −1.1°."""
    table = sky.config({"latitude": 78.9, "longitude": 11.9}, silent_after_h=3)
    ((station, source, body),) = sky.observations([0])

    def silent_from(*times):
        outcome = run(table, [(station, source, body | {"time": time}) for time in times])
        return [alert.time for alert in outcome.fired("silent")]

    assert silent_from("2024-10-01T11:00Z", "2025-03-10T11:00Z") == []
    (time,) = silent_from("2024-10-01T11:00Z", "2025-04-15T11:00Z")
    assert at("2025-03-17T00:00Z") < time < at("2025-03-21T00:00Z")


def test_a_silence_holds_for_its_own_kind_and_instrument_until_it_ends(tmp_path):
    with Rig(tmp_path, sky.config() | {"state_dir": tmp_path}) as rig:
        silences.begin(rig.config, "one", "shadow", HOUR_S, "")
        silences.begin(rig.config, None, "all", -1, "it has just ended")
        (silence,) = silences.in_force(rig.config)
    alerts = [("one", "shadow"), ("one", "clock"), ("two", "shadow")]
    assert [silence.covers(*alert) for alert in alerts] == [True, False, False]


def test_retention_keeps_an_old_gas_value_that_a_kept_day_rests_on(tmp_path):
    table = sky.config({"ozone_max_age_h": 240}) | {"retention_days": 7}
    ozone = [("here", "ancillary", {"time": NOON + day * DAY_S, "ozone_du": 350}) for day in (-5, 10)]
    with Rig(tmp_path, table) as rig:
        rig.receive([*ozone, *sky.observations(1440 * np.arange(10))])
        rig.finish()
        list(retention.purge(rig.pipeline))
        rig.table["stations"]["here"]["water_cm"] = 2  # so that every day is settled again
        rig.restart()
        rig.finish()
        assert (len(rig.days("one")), rig.days("one")[0]["ozone_du"][0]) == (8, 350)
