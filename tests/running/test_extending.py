"""docs/architecture.md's promise, followed in a copy of the package: an extension is one file and one line."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import sky, stored_format
from tests.support.data import ROOT

READER = """
from aodstream.formats.readers.base import Reader


class Toy(Reader):
    name, models = "toy file", ("pfr",)

    @classmethod
    def recognises(cls, head):
        return head[0].startswith("TOY")

    def row(self, row):
        return self.observation(time=row[1], signals={"500": row.number(2)})
"""
CLOUD_TEST = """
from aodstream.model.flags import Flag
from aodstream.screening.registry import cloud_test
from aodstream.screening.scene import Verdict


@cloud_test(Flag.TOY)
def toy(scene, clear):
    return Verdict(scene.aod500 > 1, clear)
"""
FEED = """
from aodstream.feeds.polled.base import Batch, Service
from aodstream.feeds.polled.client import RateLimit


class Toy(Service):
    url, limit = "http://127.0.0.1:1", RateLimit(1, 1)

    async def fetch(self, since):
        yield Batch("toy", self.modelled("water_cm", [(self.now, 1.5)]))
"""
DETECTOR = """
from aodstream.health.detector import Detector
from aodstream.model.faults import Cause

TOY = Cause("high_aod", "toy", "info", "a toy has fired", "a test", ("nothing",), ends="never")
DETECTOR = Detector(lambda day, faults: faults.found(TOY.fault(day.start, day.end, "seen")), (TOY,))
"""
STORED = """
import json
from tests.support import sky, stored_format
from tests.support.run import run

print([alert.summary for alert in run(sky.config(), sky.observations(range(5))).alerts])
print(json.dumps(stored_format.description()))
"""
TRIAL = """
import asyncio
from aodstream import process_files
from aodstream.config.settings import config_from
from aodstream.feeds.polled.poller import Poller
from aodstream.formats.messages.payloads import parse_payload
from aodstream.services.clock import Clock
from aodstream.store.database import Database

config = config_from({table!r})
print(process_files(config, "toy.txt")["flags"].tolist())
print(len(parse_payload(config, "aodstream/here/one", open("toy.txt", "rb").read(), 2e9).messages))
with Database(config.state_dir, "own") as db:
    poller = Poller(db, Clock(), lambda: None)
    poller.adopt(config)
    asyncio.run(poller.poll(*poller.feeds))
    print(db.value("SELECT topic FROM journal"))
"""


@pytest.fixture
def extend(tmp_path):
    package = tmp_path / "aodstream"
    shutil.copytree(ROOT / "aodstream", package)

    def with_file_and_line(new_file, text, listing, after, line):
        (package / new_file).write_text(text)
        (package / listing).write_text((package / listing).read_text().replace(after, f"{after}{line}\n", 1))

    return with_file_and_line


def test_a_detector_without_state_takes_one_file_and_one_line_and_no_new_format(tmp_path, extend):
    extend("health/detectors/toy.py", DETECTOR, "health/detectors/__init__.py", "_LISTED = (\n", '    "toy",')
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
    done = subprocess.run([sys.executable, "-c", STORED], cwd=tmp_path, env=environment, capture_output=True, text=True)
    alerts, description = done.stdout.splitlines()
    assert alerts == "['a toy has fired']"
    assert json.loads(description) == stored_format.description()


def test_a_toy_reader_cloud_test_and_feed_each_take_one_file_and_one_line(tmp_path, extend):
    extend("formats/readers/toy.py", READER, "formats/readers/__init__.py", "_LISTED = (\n", '    "toy:Toy",')
    extend("screening/toy.py", CLOUD_TEST, "model/flags.py", "    PANDORA_QUALITY = auto()\n", "    TOY = auto()")
    extend("feeds/polled/toy.py", FEED, "config/feeds.py", "temis: Feed | None = None\n", "    toy: Feed | None = None")
    (tmp_path / "toy.txt").write_text("TOY,2024-06-21T12:00Z,80000\nTOY,2024-06-21T12:30Z,20000\n")
    table = sky.config({"feeds": {"toy": {}}}, model="pfr", screen="none", extra_tests=["toy"])
    trial = TRIAL.format(table=table | {"state_dir": "state"})
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", trial], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout == "['', 'toy']\n2\naodstream/here/ancillary\n", done.stderr
