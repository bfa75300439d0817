"""A new head's files, from the publisher through the broker to `status`, and on to results."""

import json
import signal
import tomllib

from tests.formats.test_origins import of_another
from tests.formats.test_unknown_serials import OLD, loco, with_block
from tests.support.daemon import COMMAND
from tests.support.forks import launch
from tests.support.servers import wait_until


def test_a_new_heads_files_show_in_the_status_and_are_read_once_its_block_is_added(daemon_for, tmp_path):
    daemon, card = daemon_for(loco(old=OLD)).start(), tmp_path / "card.txt"
    card.write_text(of_another("loco.txt"))
    refusal = daemon.command("publish", card, ok=False).stderr
    wait_until(lambda: daemon.api("status")["unknown_serials"])
    (entry,) = daemon.api("status")["unknown_serials"]
    assert entry["block"] in refusal
    assert entry["block"] in daemon.command("status").stdout
    assert json.loads(daemon.command("status", "--json").stdout)["unknown_serials"] == [entry]

    log = tmp_path / "publisher.log"
    with log.open("wb") as out:
        publisher = launch([*COMMAND, "publish", "-c", daemon.path, "--follow", card], stderr=out)
    try:
        wait_until(lambda: "unknown serial 009" in log.read_text())
        daemon.table = with_block(daemon.table, entry["block"])
        daemon.save()
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: len(daemon.api("status")["instruments"]) == 2)
        (name,) = tomllib.loads(entry["block"])["instruments"]
        wait_until(lambda: not daemon.api("status")["daemon"]["quarantine"])
        daemon.wait_idle(5)
        assert len(daemon.api(f"instruments/{name}/days/latest")["time"]) == 4
        assert daemon.api("status")["unknown_serials"] == []
    finally:
        publisher.kill()
        publisher.wait()
