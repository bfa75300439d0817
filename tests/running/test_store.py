"""The state directory: who may open it, and that what a release stored stays readable."""

import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from aodstream.config.settings import load_config
from aodstream.model.errors import StoreError
from aodstream.store.database import FILE_NAME, Database
from aodstream.store.journal import Quarantine
from aodstream.store.outbox import Notifications, Outbox
from aodstream.store.records import Records
from aodstream.store.schema import FORMAT_VERSION
from tests.support import sky
from tests.support.daemon import aodstream
from tests.support.pipeline import Rig

FORMATS = sorted((Path(__file__).parents[1] / "fixtures/state").glob("format-*.tar.xz"))


@pytest.fixture
def store(tmp_path):
    with Rig(tmp_path, sky.config()) as rig:
        rig.receive(sky.observations(range(200)))
        rig.finish()
    return tmp_path / FILE_NAME


def newer(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 999")


def foreign(path):
    path.unlink()
    with closing(sqlite3.connect(path)) as db:
        db.execute("CREATE TABLE recipes (name)")


def overwritten_within(path):
    data = path.read_bytes()
    path.write_bytes(data[:-40_960] + b"\xa5" * 32_768 + data[-8192:])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (newer, "newer aodstream"),
        (foreign, "not an aodstream store"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(b"rubbish" * 1000), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "damaged"),
        (overwritten_within, "damaged"),
    ],
)
def test_a_damaged_or_newer_store_is_refused_and_left_as_it_is(store, spoil, message):
    spoil(store)
    before = store.read_bytes()
    with pytest.raises(StoreError, match=message):
        Database(store.parent, "own")
    assert store.read_bytes() == before


def test_a_backup_taken_while_the_store_is_open_is_a_whole_state_directory(tmp_path):
    with Rig(tmp_path / "live", sky.config()) as rig:
        rig.receive(sky.observations(range(20)))
        with Database(tmp_path / "live", "read") as reader:
            reader.backup(tmp_path / "copy")
            with pytest.raises(StoreError, match="exists already"):
                reader.backup(tmp_path / "copy")
    with Rig(tmp_path / "copy", sky.config()) as rig:
        rig.finish()
        assert len(rig.days("one")[0]) == 20


@pytest.mark.parametrize("archive", FORMATS, ids=lambda path: path.name)
def test_the_state_of_every_released_format_opens_whole(archive, tmp_path):
    """Each archive holds a simulated station's state, its configuration, and the export that its release made."""
    with tarfile.open(archive) as files:
        files.extractall(tmp_path, filter="data")
    path, expected = tmp_path / "aodstream.toml", pd.read_csv(tmp_path / "export.csv")

    def exported():
        aodstream("export", "-c", path, "--out", tmp_path / "now.csv")
        return pd.read_csv(tmp_path / "now.csv")[list(expected)]

    config = load_config(path)
    with Rig(config.state_dir, config) as rig:
        pd.testing.assert_frame_equal(exported(), expected)
        records = Records(rig.db)
        assert [note.text for note in records.notes().values()] == ["Bird on the head"]
        assert [silence.kind for silence in records.silences(0)] == ["shadow"]
        assert list(rig.pipeline.alerting.monitors["photometer"].lifecycle.firing) == ["obstruction"]
        assert (Quarantine(rig.db).count(), Notifications(rig.db).count()) == (1, 1)
        assert Outbox(rig.db).count() > 0

        rig.finish()  # its last day was still open, and needs the detectors' memory of the day before
        assert [day.settled for day in rig.days("photometer")] == [True] * 3
        assert [alert["state"] for alert in rig.alerts() if alert["kind"] == "obstruction"] == ["firing"]
        assert len(exported()) == len(expected) + 5  # five messages were journalled and not yet read


def test_there_is_a_state_of_the_present_format():
    assert [path.name for path in FORMATS] == [f"format-{number}.tar.xz" for number in range(1, FORMAT_VERSION + 1)]
