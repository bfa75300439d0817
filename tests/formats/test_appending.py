import codecs
import os

import numpy as np
import pytest

from aodstream.config.appending import append_calibrations
from aodstream.config.settings import load_config
from aodstream.config.template import template
from aodstream.model.errors import ConfigError
from tests.science.test_calibration import write
from tests.science.test_water_and_lag import command
from tests.support import sky

CONFIG = '# Höhe\n[stations.hill]\nlatitude = 1\nlongitude = 2\n[instruments.one]\nstation = "hill"\nmodel = "pfr"'


def block(day=1, v0=3000, extra=""):
    return f"\n[[instruments.one.calibrations]]\ntime = 2024-05-0{day}T00:00:00Z\n{extra}v0 = {{ 500 = {v0} }}\n"


@pytest.fixture
def path(tmp_path):
    (tmp_path / "c.toml").write_text(CONFIG)
    return tmp_path / "c.toml"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "codec", "end"),
    [
        (b"", "utf-8", ""),
        (codecs.BOM_UTF8, "utf-8", ""),
        (b"", "cp1252", "\x1a"),
        (codecs.BOM_UTF16_LE, "utf-16-le", ""),
        (codecs.BOM_UTF16_BE, "utf-16-be", "\0"),
    ],
)
def test_the_file_goes_on_as_it_was_saved(path, mark, codec, end, line_end):
    path.write_bytes(mark + (CONFIG.replace("\n", line_end) + end).encode(codec))
    append_calibrations(path, "one", [block()])
    assert path.read_bytes() == mark + f"{CONFIG}\n{block()}".replace("\n", line_end).encode(codec)


def test_it_stays_the_same_file_behind_a_link(path):
    path.chmod(0o640)
    link, before = path.with_name("link.toml"), path.stat()
    link.symlink_to(path)
    append_calibrations(link, "one", [block()])
    assert path.stat()[:6] == before[:6]  # mode, inode, device, links, owner and group
    assert len(load_config(path).instruments["one"].calibrations) == 1


def test_only_blocks_that_say_something_new_are_added(path):
    assert append_calibrations(path, "one", [block(5)]) == 1
    assert append_calibrations(path, "one", [block(5, "3e3"), block(1, extra="filter = 2\n")]) == 1
    assert append_calibrations(path, "one", [block(5, 2900), block(5), block(5, extra="interpolate = true\n")]) == 3
    assert len(load_config(path).instruments["one"].calibrations) == 5


def test_a_file_that_would_no_longer_load_is_left_alone(path):
    text = CONFIG + "\ncalibrations = [{ time = 2020-01-01T00:00:00Z, v0 = { 500 = 2000 } }]\n"
    path.write_text(text)
    with pytest.raises(ConfigError, match="left as it is"):
        append_calibrations(path, "one", [block()])
    assert path.read_text() == text


def test_a_full_disk_leaves_no_half_of_a_block(path, monkeypatch):
    pwrite = os.pwrite

    def with_ten_bytes_free(descriptor, data, position):
        if position >= len(CONFIG.encode()) + 10:
            raise OSError(28, "No space left on device")
        return pwrite(descriptor, data[:10], position)

    monkeypatch.setattr(os, "pwrite", with_ten_bytes_free)
    with pytest.raises(ConfigError, match="No space"):
        append_calibrations(path, "one", [block()])
    assert path.read_text() == CONFIG


def test_calibrate_appends_once_and_says_how_the_daemon_takes_it(tmp_path):
    arguments = write(tmp_path, {}, sky.observations(np.arange(-400, 400, 5), 0.04))
    (tmp_path / "c.toml").write_text(template("here", "one", {"model": "cimel-ce318", "latitude": 40}))
    first, second = (command("calibrate", "langley", "--min-lines", 2, "--append", *arguments) for _ in range(2))
    assert "systemctl reload" in first.stderr
    assert "already" in second.stderr
    (only,) = load_config(tmp_path / "c.toml").instruments["one"].calibrations
    assert only.v0["500"] == pytest.approx(sky.V0, rel=0.003)
