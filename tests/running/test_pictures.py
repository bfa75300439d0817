"""An alert's picture on its way: the real drawing process, Apprise, and a webhook on loopback."""

import asyncio
import base64
import io
import os
import sys
import tempfile
import time
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from PIL import Image
from structlog.testing import capture_logs

from aodstream.config.services import Alerts
from aodstream.daemon import notifier
from aodstream.daemon.pictures import painter
from aodstream.daemon.service_faults import ServiceFaults
from aodstream.services import notify
from aodstream.services.backoff import Backoff
from aodstream.services.clock import Clock
from aodstream.store.outbox import Notifications
from tests.support import sky
from tests.support.front import Front
from tests.support.pipeline import Rig
from tests.support.servers import until, wait_until

DARK = [("here", "one", {"time": sky.NOON + 300 * step, "signals": {"500": 3, "870": 3}}) for step in range(12)]
SUNNY = [("here", "reference", {"time": body["time"], "aod": {"500": 0.1, "870": 0.05}}) for *_, body in DARK]
TITLE = "one (here): no direct sun since 21 Jun 12:00 UTC"
LOST_SUN = ("one/obstruction", TITLE, "body", "critical")
DRAWS = f"sys.stdin.buffer.read(); sys.stdout.buffer.write({painter.PNG_END!r})"
HANGS = "time.sleep(60)"


def pictures(hook):
    return [len(page["attachments"]) for page in hook.hooks]


def more(count):
    return [("one/obstruction", TITLE, f"body {number}", "critical") for number in range(count)]


class Station:
    """An instrument that has lost the sun, with notifiers whose drawing process runs a line that the test gives."""

    def __init__(self, rig, folder, monkeypatch):
        self.rig, self.starts, self.monkeypatch = rig, folder / "starts", monkeypatch
        self.starts.touch()
        self.queue = Notifications(rig.db)

    def draws_by(self, line):
        noted = f"import os, sys, time; print(os.getpid(), file=open({str(self.starts)!r}, 'a'), flush=True); {line}"
        self.monkeypatch.setattr(painter, "COMMAND", (sys.executable, "-c", noted))

    @property
    def drawings(self):
        return [int(pid) for pid in self.starts.read_text().split()]

    @asynccontextmanager
    async def notifying(self, hooks, notifications, **abilities):
        targets = notify.targets(Alerts(notify=[f"json://{hook.address}/hook" for hook in hooks]))
        episodes = self.rig.pipeline.alerting.monitors["one"].lifecycle.episodes
        shared, tasks = painter.Painter(self.rig.config, lambda name: [each.fault for each in episodes]), []
        self.faults = ServiceFaults(Clock())
        for target in targets:
            vars(target).update(abilities)
            for each in notifications:
                self.queue.add(target.key, *each, repeat=False)
            tasks.append(asyncio.create_task(notifier.Notifier(self.queue, target, self.faults, 600, shared).run()))
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def tell(self, hooks, notifications=(LOST_SUN,), **abilities):
        async with self.notifying(hooks, notifications, **abilities):
            await until(lambda: not self.queue.count())


@pytest.fixture
def station(tmp_path, monkeypatch):
    """Also checks that no temporary file and no drawing process outlasts the test."""
    (temporary := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    with Rig(tmp_path / "state", sky.config() | {"state_dir": tmp_path / "state"}, now=sky.NOON + 3600) as rig:
        rig.receive(DARK + SUNNY)
        rig.work()
        rig.work(seconds=301)
        made = Station(rig, tmp_path, monkeypatch)
        made.draws_by(DRAWS)
        yield made
    wait_until(lambda: not list(temporary.iterdir()), 5, "the removal of temporary files")
    for pid in made.drawings:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


@pytest.fixture
def hook():
    with Front() as front:
        yield front


def test_the_daemon_sends_a_png_without_a_home_and_keeps_neither_files_nor_matplotlib(
    daemon_for, broker, hook, tmp_path
):
    (temporary := tmp_path / "tmp").mkdir()
    table = sky.config() | {"alerts": {"notify": [f"json://{hook.address}/hook"]}}
    # The deadline is longer, so that a busy machine does not fail the test.
    patient = "from aodstream.daemon.pictures import painter; painter.DEADLINE_S = 60; import aodstream.__main__"
    daemon = daemon_for(table, {"HOME": str(tmp_path / "no home"), "TMPDIR": str(temporary)})
    daemon.start(command=[sys.executable, "-c", patient], fresh=True)
    broker.publish([(f"aodstream/{place}/{source}", body) for place, source, body in DARK + SUNNY])
    (page,) = wait_until(lambda: hook.hooks, 90)
    (attachment,) = page["attachments"]
    assert (page["title"], attachment["mimetype"]) == (TITLE, "image/png")
    image = Image.open(io.BytesIO(base64.b64decode(attachment["base64"])))
    assert (image.format, image.width) == ("PNG", 920)
    assert (0x00, 0x72, 0xB2) in {colour for _, colour in image.convert("RGB").getcolors(1 << 20)}  # the signal's
    assert "matplotlib" not in Path(f"/proc/{daemon.process.pid}/maps").read_text()
    assert daemon.stop() == 0
    assert not list(temporary.iterdir())
    assert not (tmp_path / "no home").exists()


async def test_several_targets_share_one_drawing(station, hook):
    with Front() as other:
        await station.tell([hook, other])
    assert (pictures(hook), pictures(other), len(station.drawings)) == ([1], [1], 1)


@pytest.mark.parametrize(
    ("line", "reason"),
    [("raise ValueError('no ink')", "no ink"), ("os.kill(os.getpid(), 9)", "status -9"), ("print('half')", "status 0")],
)
async def test_a_drawing_that_fails_costs_only_the_picture(station, hook, line, reason):
    station.draws_by(line)
    with capture_logs() as logged:
        await station.tell([hook])
    assert pictures(hook) == [0]
    assert reason in logged[0]["error"]


async def test_a_store_that_cannot_be_read_costs_only_the_picture(station, hook, tmp_path):
    station.rig.config = station.rig.config.model_copy(update={"state_dir": tmp_path / "elsewhere"})
    await station.tell([hook])
    assert pictures(hook) == [0]


async def test_a_drawing_that_hangs_is_waited_for_once(station, hook, monkeypatch):
    monkeypatch.setattr(painter, "DEADLINE_S", 0.5)
    station.draws_by(HANGS)
    started = time.monotonic()
    with capture_logs() as logged:
        await station.tell([hook], more(3))
    assert time.monotonic() - started < 10
    assert pictures(hook) == [0, 0, 0]
    assert sum("took over" in entry.get("error", "") for entry in logged) == 1


async def test_a_stop_ends_the_drawing_and_leaves_the_alert_queued(station, hook):
    station.draws_by(HANGS)
    async with station.notifying([hook], [LOST_SUN]):
        await until(lambda: station.drawings)
    assert (hook.hooks, station.queue.count()) == ([], 1)


async def test_a_storm_goes_without_pictures_but_for_its_last_alerts(station, hook):
    await station.tell([hook], more(30))
    assert pictures(hook) == [0] * (30 - notifier.MOST_WAITING) + [1] * notifier.MOST_WAITING
    assert len(station.drawings) == notifier.MOST_WAITING


async def test_a_target_that_refuses_the_picture_gets_the_text_once_and_without_a_pause(station, hook, monkeypatch):
    monkeypatch.setattr(notifier, "Backoff", lambda *_: Backoff(600, 600))
    hook.refuses = lambda page: page["attachments"]
    await station.tell([hook])
    assert [(page["title"], page["attachments"]) for page in hook.hooks] == [(TITLE, [])]
    assert not station.faults.current()


async def test_a_target_that_was_down_still_gets_the_picture(station, hook, monkeypatch):
    monkeypatch.setattr(notifier, "Backoff", lambda *_: Backoff(0.01, 0.05))
    refusals = [True, True]
    hook.refuses = lambda page: refusals and refusals.pop()
    await station.tell([hook])
    assert pictures(hook) == [1]


@pytest.mark.parametrize("refusing", [False, True])
async def test_a_chat_service_gets_the_text_first_and_once_whatever_becomes_of_the_picture(station, hook, refusing):
    hook.refuses = lambda page: refusing and page["attachments"]
    await station.tell([hook], [LOST_SUN, ("reminders", "later", "body", "info")], in_one_request=False)
    said = [(page["message"], len(page["attachments"])) for page in hook.hooks]
    assert said == [("body", 0), *([] if refusing else [(notifier.CAPTION, 1)]), ("body", 0)]


def test_targets_know_what_their_service_can_do():
    urls = ["json://127.0.0.1:9", "mailto://127.0.0.1:9?from=a@example.org&to=b@example.org"]
    urls += ["matrix://me:secret@127.0.0.1:9/#room", "gotify://127.0.0.1:9/token"]
    abilities = [(each.takes_pictures, each.in_one_request) for each in notify.targets(Alerts(notify=urls))]
    assert abilities == [(True, True), (True, True), (True, False), (False, False)]


@pytest.mark.parametrize("lacking", ["attachments", "extra", "setting"])
async def test_nothing_is_drawn_without_attachments_the_extra_or_the_setting(station, hook, monkeypatch, lacking):
    if lacking == "extra":
        monkeypatch.setitem(sys.modules, "matplotlib", None)
    if lacking == "setting":
        station.rig.config = station.rig.config.model_copy(update={"alerts": Alerts(pictures=False)})
    await station.tell([hook], takes_pictures=lacking != "attachments")
    assert (pictures(hook), station.drawings) == ([0], [])


async def test_resolutions_reminders_services_and_faults_that_are_over_have_no_picture(station, hook):
    others = [
        ("one/obstruction", TITLE, "body", "resolved"),
        ("reminders", f"{TITLE} (still firing)", "body", "critical"),
        ("/delivery", "aodstream: a day could not be computed", "body", "critical"),
        ("one/obstruction", "one (here): signal cut since 20 Jun 12:00 UTC: 500 -20.0 %", "body", "critical"),
    ]
    await station.tell([hook], others)
    assert (pictures(hook), station.drawings) == ([0] * 4, [])
