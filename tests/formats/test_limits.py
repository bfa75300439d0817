"""Input past a stated limit is refused quickly, under a memory cap far below its size."""

import resource
import time
import zipfile

import pytest

from aodstream.model import limits
from tests.formats.saving import FILES
from tests.support.daemon import aodstream

CAP_BYTES = 500 << 20


def capped(path, ok):
    started = time.monotonic()
    done = aodstream(
        "process",
        "-c",
        FILES / "station.toml",
        path,
        ok=ok,
        fresh=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES,) * 2),
    )
    assert time.monotonic() - started < 30
    return done


def test_a_zip_that_would_unpack_to_too_much(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.txt", "0" * 1000)
        archive.infolist()[0].file_size = limits.UNPACKED_BYTES + 1
    assert "limit of 10000 files or 2 GiB" in capped(tmp_path / "big.zip", ok=False).stderr


@pytest.mark.parametrize("head", [b"", (FILES / "messages.jsonl").read_bytes()], ids=["alone", "after good lines"])
def test_a_line_of_a_gigabyte(tmp_path, head):
    with (tmp_path / "long").open("wb") as file:
        file.write(head + b"x")
        file.truncate(1 << 30)
    done = capped(tmp_path / "long", ok=bool(head))
    assert ("limit of 1 MiB" if head else "not recognised") in done.stderr
    assert len(done.stdout.splitlines()) == 5 * bool(head)
