"""What a release stored opens whole, is delivered, and is computed again without a word to the operators."""

import json
import signal
import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from aodstream.config.settings import load_config
from aodstream.daemon import fingerprints
from aodstream.model.flags import ChannelFlag
from aodstream.services.lines import result_lines
from aodstream.simulator.station import CHANNELS
from aodstream.store.codec import pack, unpack
from aodstream.store.database import FILE_NAME, Database
from aodstream.store.days import Days, Todo
from aodstream.store.journal import Journal
from aodstream.store.migrations import FORMAT_VERSION, format_2
from aodstream.store.outbox import Notifications, Outbox
from aodstream.store.quarantine import Quarantine
from aodstream.store.records import Records
from aodstream.version import __version__
from tests.support import sky, stored_format
from tests.support.daemon import aodstream
from tests.support.pipeline import Rig
from tests.support.run import run

FORMATS = sorted(stored_format.FOLDER.glob("format-*.tar.xz"))
LAST_HEARD = 1714747752  # in the sample of format 1, whose last day was still open


def unpacked(archive, folder):
    """Each archive holds a simulated station's state, its configuration, and the export that its release made."""
    with tarfile.open(archive) as files:
        files.extractall(folder, filter="data")
    return load_config(folder / "aodstream.toml")


def format_of(config):
    with closing(sqlite3.connect(config.state_dir / FILE_NAME)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def test_what_is_stored_changes_only_with_a_new_format():
    """If this fails, add a migration to aodstream/store/migrations, and see tests/support/stored_format.py."""
    assert [path.name for path in FORMATS] == [f"format-{number}.tar.xz" for number in range(1, FORMAT_VERSION + 1)]
    recorded = json.loads((stored_format.FOLDER / f"format-{FORMAT_VERSION}.json").read_text())
    assert stored_format.description() == recorded


@pytest.mark.parametrize("archive", FORMATS, ids=lambda path: path.name)
def test_the_state_of_every_released_format_opens_whole(archive, tmp_path):
    config, expected = unpacked(archive, tmp_path), pd.read_csv(tmp_path / "export.csv")
    stored_as = format_of(config)
    aodstream("export", "-c", tmp_path / "aodstream.toml", "--out", tmp_path / "now.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "now.csv")[list(expected)], expected)
    assert format_of(config) == stored_as  # reading changes nothing

    with Rig(config.state_dir, config) as rig:
        records = Records(rig.db)
        assert [note.text for note in records.notes().values()] == ["Bird on the head"]
        assert [silence.kind for silence in records.silences(0)] == ["shadow"]
        assert list(rig.pipeline.alerting.monitors["photometer"].lifecycle.firing) == ["obstruction"]
        assert (Quarantine(rig.db).count(), Notifications(rig.db).count()) == (1, 1)
        assert Outbox(rig.db).count() > 0

        rig.finish()
        days = rig.days("photometer")
        assert [(day.settled, day.software) for day in days] == [(True, __version__)] * 3
        assert sum(map(len, days)) == len(expected) + 5  # five messages were journalled and not yet read
        told = [alert["state"] for alert in rig.alerts() if alert["kind"] == "obstruction" and not alert["update"]]
        assert told == ["firing"]
        assert len([title for title in rig.page() if "still firing" not in title]) == 1  # the one that was waiting


def test_the_daemon_delivers_what_the_first_release_left_in_its_outbox(tmp_path, daemon_for, influx, database):
    config, expected = unpacked(FORMATS[0], tmp_path), pd.read_csv(tmp_path / "export.csv")
    table = config.model_dump(mode="json", include={"state_dir", "stations", "instruments"}, exclude_defaults=True)
    daemon = daemon_for(table | {"influxdb": {"url": influx.url, "api": "v1", "bucket": database}}).start()
    daemon.wait_idle(0)
    assert influx.count(database, "clear", "observation WHERE settled = true") == len(expected) + 5
    first = influx.query(database, "SELECT summary FROM alert WHERE kind = 'obstruction'")[0]
    assert first["summary"] == "signal cut since 2 May 07:40 UTC: 440 -10.1 %, 500 -10.0 %"


def test_a_parcel_without_a_newer_column_is_sent_with_that_value_missing():
    results = run(sky.config(), sky.observations([0])).results()
    del results.columns["aod550"]
    assert "aod550" in result_lines(unpack(pack(results)))[0].split('missing="')[1]


def test_the_past_is_computed_again_in_silence_while_live_results_go_on_with_their_flags(tmp_path):
    config = unpacked(FORMATS[0], tmp_path)
    with Rig(config.state_dir, config, now=LAST_HEARD + 600) as rig:
        before, live = rig.page(), []
        rig.pipeline.intake.on_results = live.append
        rig.answer()
        assert rig.pipeline.overdue() == 2
        assert (live[0].channel_flags[:, live[0].channels.index("500")] & ChannelFlag.OBSTRUCTED).all()
        for _ in range(20):
            rig.work(steps=1, seconds=10)
            assert rig.page() == before
        assert not rig.pipeline.overdue()
        assert rig.pipeline.alerting.monitors["photometer"].recomputing_until is None


def test_what_a_new_version_finds_in_old_data_is_no_news_but_a_new_fault_is(tmp_path, monkeypatch):
    minutes = (np.arange(-300, 300, 10) + 1440 * np.arange(3)[:, None]).ravel()
    messages = sky.observations(minutes, aod=0.3, alpha=1.5)
    for *_, body in messages[120:]:
        body["signals"]["675"] = 0
    with Rig(tmp_path, sky.config(), now=sky.NOON + 1.6 * 86400) as rig:
        rig.receive(messages[:120])
        rig.finish()
        monkeypatch.setattr(fingerprints, "__version__", "99")
        rig.table = sky.config({"high_aod": 0.2})  # stands for a better detector
        rig.restart()
        rig.finish()
        assert [alert["kind"] for alert in rig.alerts()] == ["high_aod"]
        assert rig.page() == []
        rig.now += 0.7 * 86400
        rig.receive(messages[120:])
        rig.finish()
        assert ["no signal in 675" in title for title in rig.page()] == [True]


def test_a_migration_that_is_killed_half_way_leaves_a_store_that_opens(tmp_path):
    config = unpacked(FORMATS[0], tmp_path)
    script = """
import os, pathlib, sys
from aodstream.store import database, migrations

def killed(db):
    db.execute("PRAGMA cache_size = 1")  # so that its changes reach the disk
    migrations.format_2.migrate(db)
    db.execute("DELETE FROM journal")
    os.kill(os.getpid(), 9)

migrations.MIGRATIONS = (None, killed, None)
database.Database(pathlib.Path(sys.argv[1]), "own")
"""
    assert subprocess.run([sys.executable, "-c", script, config.state_dir]).returncode == -signal.SIGKILL
    assert format_of(config) == 1
    with Database(config.state_dir, "own") as db:
        assert len(Journal(db).after(0, 1000)) == 282
        assert list(Records(db).monitors()["simulated/photometer"].lifecycle.firing) == ["obstruction"]


@pytest.mark.parametrize("archive", FORMATS, ids=lambda path: path.name)
def test_a_young_alert_is_still_repeated_daily_after_an_upgrade(archive, tmp_path):
    config = unpacked(archive, tmp_path)
    with Rig(config.state_dir, config, now=LAST_HEARD + 600) as rig:
        rig.finish()
        assert len(rig.page()) == 1
        rig.work(seconds=86400)
        assert rig.page()[1].endswith("(still firing)")


def test_format_2_has_instruments_own_lines_read_again_and_no_other_message(tmp_path):
    """Format 1 guessed the order of their dates. A line that has not been read yet needs no second reading."""
    config = unpacked(FORMATS[0], tmp_path)
    with closing(sqlite3.connect(config.state_dir / FILE_NAME)) as db:
        db.executemany("UPDATE journal SET payload = ? WHERE id = ?", [(b"01/05/24,12:00,7", n) for n in (5, 282)])
        (rubbish,) = db.execute("SELECT id FROM quarantine").fetchone()
        format_2.migrate(db)
        assert {number for (number,) in db.execute("SELECT id FROM refile")} - {rubbish} == {5}


def test_a_line_that_format_1_dated_wrongly_ends_under_its_right_date_alone(tmp_path):
    config = unpacked(FORMATS[0], tmp_path)
    with closing(sqlite3.connect(config.state_dir / FILE_NAME)) as db, db:
        db.execute(
            "INSERT INTO journal VALUES (0, 0, 'aodstream/simulated/photometer', ?, x'00')", (b"05/04/2024 12:00,9",)
        )
        db.execute("INSERT INTO filed VALUES ('simulated/photometer', unixepoch('2024-04-05 12:00'), 0)")
    table = config.model_dump(mode="json", include={"stations", "instruments"}, exclude_defaults=True)
    table["instruments"]["photometer"] |= {
        "columns": {"time": 1, "signals": dict.fromkeys(CHANNELS, 2)},
        "date_order": "mdy",
    }
    with Rig(config.state_dir, table) as rig:
        rig.finish()
        assert rig.db.rows("SELECT datetime(time, 'unixepoch') FROM filed WHERE id = 0") == [("2024-05-04 12:00:00",)]


def test_format_2s_alerts_of_every_origin_go_on_as_they_stood(tmp_path):
    """Besides the sample's web: a silence that was paged, a feed that was not, and an end that is still to be told."""
    config = unpacked(FORMATS[1], tmp_path)
    with closing(sqlite3.connect(config.state_dir / FILE_NAME)) as db, db:
        monitors = {stream: json.loads(state) for stream, state in db.execute("SELECT * FROM monitors")}
        own, daemon = monitors["simulated/photometer"], monitors[""]

        def alert(kind, cause, **fields):
            words = {"kind": kind, "channels": [], "evidence": {"causes": [cause], "seen": "Seen."}}
            return own["lifecycle"]["firing"]["obstruction"] | words | fields

        told = {"at": LAST_HEARD, "first": LAST_HEARD}
        own["lifecycle"]["firing"]["silent"] = alert("silent", "silent")
        own["paged"]["silent"] = told | {"topics": ["silent"]}
        daemon["lifecycle"]["firing"]["stale_input"] = alert("stale_input", "feed", channels=["temis"], instrument="")
        daemon["resolved"]["delivery"] = alert("delivery", "broker", state="resolved", summary="down; it works again")
        daemon["paged"]["delivery"] = told | {"topics": ["broker"]}
        db.executemany(
            "UPDATE monitors SET state = ? WHERE stream = ?", [(json.dumps(m), s) for s, m in monitors.items()]
        )
    listed = aodstream("alerts", "-c", tmp_path / "aodstream.toml").stdout
    assert [kind in listed for kind in ("[obstruction, ", "[silent, ", "[stale_input, ")] == [True] * 3
    with Rig(config.state_dir, config, now=LAST_HEARD + 600) as rig:
        rig.finish()
        assert [title.split(" since")[0].split(": ", 1)[1] for title in rig.page()[1:]] == [
            "resolved: no connection to the broker",
            "no answer that can be used from temis",
            "resolved: no data",  # five messages were waiting in the journal
        ]


@pytest.mark.parametrize(
    ("kind", "cause", "flags"), [("obstruction", "cut", True), ("calibration_drift", "drift", False)]
)
def test_format_2s_standing_faults_go_on_flagging_live_values_but_for_a_drift(kind, cause, flags, tmp_path):
    config = unpacked(FORMATS[1], tmp_path)
    with closing(sqlite3.connect(config.state_dir / FILE_NAME)) as db, db:
        db.execute(
            """UPDATE monitors SET state = replace(replace(state, '"obstruction"', ?), '"cut"', ?)""",
            (json.dumps(kind), json.dumps(cause)),
        )
    with Database(config.state_dir, "own") as db:
        monitor = Records(db).monitors()["simulated/photometer"]
    assert {fault.kind for fault in monitor.faults} == {kind}
    assert {span.channel for span in monitor.verdict.spans} == ({"440", "500"} if flags else set())


def test_the_work_that_format_2_had_left_to_do_on_a_day_keeps_its_meaning(tmp_path):
    """Format 2 wrote 1 for a review, and 2 for settling the day."""
    config = unpacked(FORMATS[1], tmp_path)
    with closing(sqlite3.connect(config.state_dir / FILE_NAME)) as db, db:
        periods = db.execute("SELECT period FROM days ORDER BY period").fetchall()
        db.executemany("UPDATE days SET todo = ? WHERE period = ?", [(n, *each) for n, each in enumerate(periods)])
    with Database(config.state_dir, "own") as db:
        assert [todo for *_, todo in sorted(Days(db).pending())] == [Todo.REVIEW, Todo.SETTLE]


def test_a_fault_that_format_2_recorded_to_its_end_is_not_told_again(tmp_path):
    """The sample's web is cleaned off on its first evening, and found again the next morning."""
    config, evening = unpacked(FORMATS[1], tmp_path), 1714685000
    with closing(sqlite3.connect(config.state_dir / FILE_NAME)) as db, db:
        db.execute("INSERT INTO notes VALUES (2, 'photometer', 'cleaned', ?1, ?1, '', '[]')", (evening,))
        for time, state in ((evening, "resolved"), (evening + 35000, "firing")):
            db.execute(
                "INSERT INTO alerts SELECT NULL, ?, stream, json_set(alert, '$.state', ?) FROM alerts LIMIT 1",
                (time, state),
            )
        db.execute("UPDATE monitors SET state = replace(state, '1714638312.0', ?)", (str(evening + 35000),))
    with Rig(config.state_dir, config) as rig:
        rig.finish()
        assert [alert["state"] for alert in rig.alerts()] == ["firing", "resolved", "firing"]


def test_the_owner_is_told_before_a_migration_so_that_it_can_ask_systemd_for_time(tmp_path):
    config, told = unpacked(FORMATS[0], tmp_path), []
    for _ in range(2):
        with Database(config.state_dir, "own", lambda: told.append("migrating")):
            assert told == ["migrating"]
