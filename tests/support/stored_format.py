"""What the present format of the store consists of, and its sample state.

`python -m tests.support.stored_format` writes both to tests/fixtures/state. Run it only for a format that has not been
released: the files of a released one never change.
"""

import json
import sqlite3
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

from aodstream.alerts.monitor import Monitor
from aodstream.daemon.field_watch import WatchedFields
from aodstream.health.assess import Evidence, Memory
from aodstream.model import flags
from aodstream.model.messages import Note
from aodstream.model.results import CHANNEL_VARIABLES, OBSERVATION_VARIABLES, READING_VARIABLES
from aodstream.model.summary import Figures, Summary
from aodstream.simulator.faults import Fault
from aodstream.simulator.station import SimulatedStation
from aodstream.simulator.weather import Weather
from aodstream.store.codec import pack
from aodstream.store.database import FILE_NAME
from aodstream.store.feeds import FeedProgress
from aodstream.store.migrations import FORMAT_VERSION, migrate
from aodstream.store.records import Answer, Records, Request, Silence
from aodstream.store.typed import adapter
from tests.support import sky
from tests.support.daemon import aodstream, toml
from tests.support.pipeline import Rig
from tests.support.run import run, simulated

FOLDER = Path(__file__).parents[1] / "fixtures/state"
STATES = (Monitor, Memory, Evidence, Figures, Summary, Request, Answer, FeedProgress, WatchedFields)


def _without_prose(schema):
    if not isinstance(schema, dict):
        return schema
    # Only some versions of pydantic spell out that `additionalProperties` is true.
    told = {key: value for key, value in schema.items() if (key, value) != ("additionalProperties", True)}
    return {key: _without_prose(value) for key, value in told.items() if key not in ("title", "description")}


def description():
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as db:
        migrate(db)
        tables = [" ".join(sql.split()) for (sql,) in db.execute("SELECT sql FROM sqlite_master WHERE sql NOT NULL")]
    results = run(sky.config(), sky.observations([0])).results()
    kinds = flags.Flag, flags.ChannelFlag, flags.Remark, flags.Source
    return {
        "tables": tables,
        "codes": {kind.__name__: " ".join(f"{each.name}={each.value}" for each in kind) for kind in kinds},
        "variables": sorted(each.name for each in (*OBSERVATION_VARIABLES, *READING_VARIABLES, *CHANNEL_VARIABLES)),
        "columns": {name: f"{column.dtype.kind}{column.ndim}" for name, column in results.columns.items()},
        "packing": pack(results)[:5].hex(),
        "states": {state.__name__: json.dumps(_without_prose(adapter(state).json_schema())) for state in STATES},
    }


def _write_sample(folder):
    """Two settled days and an open one, with a note, a silence, a firing alert and all that waits to go out."""
    web = Fault("web", 1.3, 0.1, ("440", "500"))
    station = SimulatedStation(Weather(["clear"] * 3, 1), interval_s=900, witnesses=["reference"], faults=[web])
    table = {"state_dir": "state", "influxdb": {"url": "http://127.0.0.1:1"}} | station.config()
    (folder / "aodstream.toml").write_text(toml(table))
    now = station.start + 2.6 * 86400
    messages = [each for each in simulated(station) if each[2]["time"] < now]
    unread = [each for each in messages if each[1] == "photometer"][-5:]
    with Rig(folder / "state", table, now) as rig:
        with rig.db.transaction():
            noon = station.start + 43200
            Records(rig.db).add_note(Note("photometer", "bad", noon, noon + 1800, "Bird on the head"))
            Records(rig.db).silence(Silence("photometer", "shadow", 4e9, "A mast"))
        rig.receive([*(each for each in messages if each not in unread), ("simulated", "photometer", b"rubbish")])
        rig.finish()
        rig.page()
        with rig.db.transaction():
            rig.pipeline.alerting.save_unsaved()
        rig.receive(unread)
    aodstream("export", "-c", folder / "aodstream.toml", "--out", folder / "export.csv")


if __name__ == "__main__":
    (FOLDER / f"format-{FORMAT_VERSION}.json").write_text(json.dumps(description(), indent=1) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        _write_sample(Path(scratch))
        with tarfile.open(FOLDER / f"format-{FORMAT_VERSION}.tar.xz", "w:xz") as archive:
            for name in ("aodstream.toml", "export.csv", f"state/{FILE_NAME}"):
                archive.add(Path(scratch, name), name)
