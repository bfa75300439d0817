"""What an operator under systemd relies on: sudo, the journal's priorities, and exit statuses."""

import json
import os
import subprocess
import sys
import time

import pytest

from aodstream.config.settings import config_from
from aodstream.model.errors import ServiceError
from aodstream.model.times import iso
from aodstream.operations.check import findings
from aodstream.operations.status import overview, require_working
from aodstream.store.database import Database
from tests.support import sky
from tests.support.daemon import COMMAND

SERVICE_USER = 8750


async def state_finding(config):
    return [each async for each in findings(config, offline=True, notify=False)][-1]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can make another user's files")
async def test_root_leaves_no_file_of_its_own_in_the_state_and_check_notices_one(tmp_path):
    config = config_from(sky.config() | {"state_dir": tmp_path})
    os.chown(tmp_path, SERVICE_USER, SERVICE_USER)
    with Database(tmp_path, "own"):
        assert {path.stat().st_uid for path in tmp_path.iterdir()} == {SERVICE_USER}
    assert (await state_finding(config))[0] == "ok"

    os.chown(tmp_path / "lock", 0, 0)  # as the first release left it
    level, text = await state_finding(config)
    assert level == "FAIL"
    subprocess.run(text.partition("sudo ")[2].split(), check=True)
    assert (await state_finding(config))[0] == "ok"


LOGGING = """
import logging, structlog
from aodstream.services import logs
logs.configure()
log = structlog.get_logger()
log.info("a"), log.warning("b"), log.error("c"), logging.getLogger("library").error("d")
"""


def stderr_of(command, folder, *, to_journal):
    with (folder / "stream").open("w") as stream:
        status = os.fstat(stream.fileno())
        journal = f"{status.st_dev}:{status.st_ino}" if to_journal else "1:1"  # inherited from a parent
        subprocess.run(command, stderr=stream, env=os.environ | {"JOURNAL_STREAM": journal}, timeout=60)
    return (folder / "stream").read_text().splitlines()


def test_lines_bear_their_priority_in_the_journal_and_nowhere_else(tmp_path):
    lines = stderr_of([sys.executable, "-c", LOGGING], tmp_path, to_journal=True)
    assert [line[:3] + json.loads(line[3:])["event"] for line in lines] == ["<6>a", "<4>b", "<3>c", "<3>d"]
    fatal = [*COMMAND, "run", "-c", tmp_path / "missing.toml"]
    assert stderr_of(fatal, tmp_path, to_journal=True)[0].startswith("<3>aodstream: ")
    assert stderr_of(fatal, tmp_path, to_journal=False)[0].startswith("aodstream: ")


def test_status_check_fails_for_a_daemon_that_is_dead_stuck_or_deaf(tmp_path):
    config = config_from(sky.config() | {"state_dir": tmp_path})
    working = {"connected": True, "alive_at": iso(time.time() - 60)}
    with Database(tmp_path, "own") as db:
        for change, complaint in (
            ({"connected": False}, "not subscribed"),
            ({"alive_at": iso(1e9)}, "no sign of life"),
        ):
            db.put("daemon", working | change)
            with pytest.raises(ServiceError, match=complaint):
                require_working(overview(config, 0))
        db.put("daemon", working)
        require_working(overview(config, 0))
    with pytest.raises(ServiceError, match="not running"):
        require_working(overview(config, 0))
