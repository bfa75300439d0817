"""Live feeds: growing files, folders and serial ports."""

import asyncio
import json
import math
import os
import shutil
import time
import tty

import pytest

from aodstream.config.settings import load_config
from aodstream.feeds import follow
from aodstream.feeds.publisher import Publisher
from aodstream.formats.files import tail
from aodstream.formats.files.file_set import FileSet
from aodstream.formats.files.recognition import Choice
from aodstream.services.mqtt import Connection
from aodstream.store.relay import Relay
from tests.formats.saving import CONFIG, FILES
from tests.support import sky
from tests.support.daemon import COMMAND
from tests.support.forks import launch
from tests.support.servers import wait_until

HEADER = "".join((FILES / "toa5.dat").read_text().splitlines(keepends=True)[:4])


def row(minute):
    return f'"2024-06-25 15:{minute:02}:00",1,801.25,1202.5,24.5\r\n'


def append(path, text):
    with path.open("a", newline="") as file:
        file.write(text)


class Following:
    def __init__(self, folder, *paths):
        self.state, self.paths, self.relay = folder / "relay.sqlite", paths, None
        self.restart()

    def restart(self):
        if self.relay:
            self.relay.__exit__()
        self.relay = Relay(self.state)
        self.follower = follow.Follower(FileSet(CONFIG, Choice(), lambda: math.inf), self.paths, self.relay)

    def new(self):
        """What has been queued since the last call: the minute of an observation, else the source."""
        for _ in range(3):
            self.follower.poll()
        rows = self.relay.oldest(100)
        self.relay.acknowledged(each[0] for each in rows)
        return [
            int(json.loads(payload)["time"][14:16]) if topic.endswith("logger") else topic.split("/")[2]
            for *_, topic, payload in rows
        ]


def test_half_written_lines_rotation_truncation_and_restarts(tmp_path):
    path = tmp_path / "logger.dat"
    following = Following(tmp_path, path)
    assert following.new() == []
    append(path, HEADER + row(0) + row(1)[:30])
    assert following.new() == [0]
    append(path, row(1)[30:])
    assert following.new() == [1]

    append(path, row(2))
    following.restart()
    assert following.new() == [2]

    append(path, row(3))  # rotated while nobody watched
    path.rename(tmp_path / "logger.dat.1")
    append(path, HEADER + row(4))
    following.restart()
    assert following.new() == [3, 4]

    path.write_text(HEADER + row(5) + row(6))  # written anew, and longer than before
    assert following.new() == [5, 6]


def test_files_dropped_in_a_folder_whatever_their_format(tmp_path, monkeypatch):
    for module in (follow, tail):
        monkeypatch.setattr(module, "STILL_S", 0)
        monkeypatch.setattr(module, "ABANDONED_S", 0.3)
    folder = tmp_path / "in"
    (folder / "2024").mkdir(parents=True)
    following = Following(tmp_path, folder)
    (folder / "notes.txt").write_text("not data\n")
    for name in ("aeronet.lev15", "woudc.csv", "eko.csv"):
        shutil.copy(FILES / name, folder / "2024")
    (folder / "wide.dat").write_text(HEADER + row(7), "utf-16")
    assert sorted(map(str, following.new())) == ["7"] + ["ancillary"] * 4 + ["eko"] * 4 + ["reference"] * 4

    (folder / "unended.dat").write_text(HEADER + row(8).strip())
    assert following.new() == []
    time.sleep(0.4)
    assert following.new() == [8]


@pytest.mark.parametrize("feed", ["follow", "serial"])
def test_what_the_broker_has_not_acknowledged_survives_a_kill(feed, daemon_for, broker, tmp_path):
    table = {
        "stations": {"hill": {"latitude": 45.5, "longitude": 9.25}},
        "instruments": {"loco": {"station": "hill", "model": "loco-asp"}},
    }
    daemon, lines = daemon_for(table).start(), (FILES / "loco.txt").read_text().splitlines(keepends=True)
    instrument, port = os.openpty()
    tty.setraw(port)
    arguments = ["--follow", tmp_path / "card.txt"] if feed == "follow" else ["--serial", os.ttyname(port)]
    log = tmp_path / "publisher.log"

    def start():
        with log.open("wb") as out:
            process = launch([*COMMAND, "publish", "-c", daemon.path, *arguments], stderr=out)
        wait_until(lambda: feed == "follow" or "reading" in log.read_text())
        return process

    def say(text):
        append(tmp_path / "card.txt", text) if feed == "follow" else os.write(instrument, text.encode())

    process = start()
    try:
        say(lines[0])
        daemon.wait_idle(1)
        broker.stop()
        say(lines[1] + lines[2])
        wait_until(lambda: "the messages are kept" in log.read_text())
        process.kill()
        process.wait()
        (tmp_path / "card.txt").unlink(missing_ok=True)  # so that only the publisher's own store can have them
        broker.start()
        process = start()
        say(lines[3])
        daemon.wait_idle(4)
        assert len(daemon.api("instruments/loco/days/latest")["time"]) == 4
        process.terminate()
        assert process.wait(30) == 0
    finally:
        process.kill()
        os.close(instrument)
        os.close(port)


def test_a_single_run_without_a_broker_says_so(daemon_for, broker):
    daemon = daemon_for({"stations": {"hill": {"latitude": 45.5, "longitude": 9.25}}})
    broker.stop()
    assert "4 messages were not published" in daemon.command("publish", FILES / "woudc.csv", ok=False).stderr


def test_messages_that_nobody_has_subscribed_to_are_not_dropped_in_silence(daemon_for, broker, tmp_path):
    daemon = daemon_for({"stations": {"hill": {"latitude": 45.5, "longitude": 9.25}}})
    assert "no subscriber" in daemon.command("publish", FILES / "woudc.csv", ok=False).stderr
    log = tmp_path / "publisher.log"
    with log.open("wb") as out:
        process = launch([*COMMAND, "publish", "-c", daemon.path, "--follow", FILES / "woudc.csv"], stderr=out)
    try:
        wait_until(lambda: "no subscriber" in log.read_text())
        daemon.start().wait_idle(4)
    finally:
        process.kill()
        process.wait()


def test_files_that_are_published_as_the_daemon_starts_wait_for_it(daemon_for):
    daemon = daemon_for({"stations": {"hill": {"latitude": 45.5, "longitude": 9.25}}})

    async def publish():
        settings = load_config(daemon.path).mqtt
        with Relay(None) as relay:
            relay.add([(0, "aodstream/hill/ancillary", b"{}")])
            publishing = asyncio.create_task(Publisher(settings, relay).once())
            await asyncio.sleep(1)
            assert relay.count() == 1
            async with Connection(settings).opened() as connection:
                await connection.subscribe(["aodstream/+/+"])
                await publishing
            assert relay.count() == 0

    asyncio.run(publish())


def test_a_port_that_is_not_there_gives_one_message(daemon_for, broker, tmp_path):
    said = daemon_for(sky.config()).command("publish", "--serial", tmp_path / "port", ok=False).stderr
    assert said == f"aodstream: cannot read {tmp_path / 'port'}: No such file or directory\n"
