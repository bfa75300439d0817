"""The state directory: who may open it, and its backup."""

import sqlite3
from contextlib import closing

import pytest

from aodstream.model.errors import StoreError
from aodstream.store.database import FILE_NAME, Database
from tests.support import sky
from tests.support.pipeline import Rig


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
