"""docs/architecture.md's promise, followed in a copy of the package: an extension is one file and one line."""

import os
import shutil
import subprocess
import sys

from tests.support import sky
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
TRIAL = """
from aodstream import process_files
from aodstream.config.settings import config_from
from aodstream.formats.payloads import parse_payload

config = config_from({table!r})
print(process_files(config, "toy.txt")["flags"].tolist())
print(len(parse_payload(config, "aodstream/here/one", open("toy.txt", "rb").read(), 2e9).messages))
"""


def test_a_toy_reader_and_a_toy_cloud_test_each_take_one_file_and_one_line(tmp_path):
    package = tmp_path / "aodstream"
    shutil.copytree(ROOT / "aodstream", package)

    def extend(new_file, text, listing, after, line):
        (package / new_file).write_text(text)
        (package / listing).write_text((package / listing).read_text().replace(after, f"{after}{line}\n", 1))

    extend("formats/readers/toy.py", READER, "formats/readers/__init__.py", "_LISTED = (\n", '    "toy:Toy",')
    extend("screening/toy.py", CLOUD_TEST, "model/flags.py", "    PANDORA_QUALITY = auto()\n", "    TOY = auto()")
    (tmp_path / "toy.txt").write_text("TOY,2024-06-21T12:00Z,80000\nTOY,2024-06-21T12:30Z,20000\n")
    trial = TRIAL.format(table=sky.config(model="pfr", screen="none", extra_tests=["toy"]))
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", trial], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout == "['', 'toy']\n2\n", done.stderr
