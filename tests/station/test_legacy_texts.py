"""Commands typed in a terminal that does not send UTF-8."""

import pytest
from typer.testing import CliRunner

from aodstream.cli.main import app
from aodstream.store.database import Database

CONFIG = """state_dir = "state"
stations.s = { latitude = 47, longitude = 8 }
instruments.head = { station = "s", model = "cimel-ce318" }
"""
LATIN_1 = b"caf\xe9".decode(errors="surrogateescape")


@pytest.mark.parametrize(
    ("command", "listing"),
    [
        (["alerts", "--silence", "clock", "--reason", LATIN_1], "alerts"),
        (["note", "cleaned", LATIN_1], "note"),
    ],
)
def test_a_text_is_kept_as_it_was_meant_and_a_path_keeps_its_bytes(command, listing, tmp_path):
    (path := tmp_path / f"{LATIN_1}.toml").write_text(CONFIG)
    with Database(tmp_path / "state", "own"):
        pass
    done = CliRunner().invoke(app, [*command, "-c", str(path)])
    assert done.exit_code == 0, done.exception
    assert "café" in CliRunner().invoke(app, [listing, "-c", str(path)]).output
