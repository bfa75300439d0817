"""Targets that fail: real mail and HTTP servers on loopback."""

import asyncio
from collections import Counter
from contextlib import asynccontextmanager
from functools import partial

import pytest
from aiosmtpd.controller import Controller

from aodstream.config.services import Alerts
from aodstream.daemon import notifier
from aodstream.daemon.housekeeping import Housekeeping
from aodstream.daemon.service_faults import ServiceFaults
from aodstream.services import notify
from aodstream.services.backoff import Backoff
from aodstream.services.clock import Clock
from aodstream.store.database import Database
from aodstream.store.outbox import Notifications
from tests.support import sky
from tests.support.front import Front
from tests.support.pipeline import Rig
from tests.support.servers import HOST, free_port, until, wait_until


class PickyMailbox:
    def __init__(self):
        self.letters, self.refusals = Counter(), 0

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("gone"):
            self.refusals += 1
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.letters.update(envelope.rcpt_tos)
        return "250 OK"


@pytest.fixture
def notifying(tmp_path, monkeypatch):
    """Sends pages with these titles to a URL, and yields the daemon's faults."""
    monkeypatch.setattr(notifier, "Backoff", lambda *_: Backoff(0.01, 0.05))

    @asynccontextmanager
    async def run(url, titles, patience_s):
        targets, faults = notify.targets(Alerts(notify=[url])), ServiceFaults(Clock())
        with Database(tmp_path, "own") as db:
            for target in targets:
                for title in titles:
                    Notifications(db).add(target.key, title, title, "body", "warning", repeat=False)
            of = partial(notifier.Notifier, Notifications(db), faults=faults, patience_s=patience_s)
            tasks = [asyncio.create_task(of(target).run()) for target in targets]
            yield faults
            for task in tasks:
                task.cancel()

    return run


async def test_a_bad_mail_recipient_is_named_and_the_others_get_each_alert_once(notifying):
    mailbox, port = PickyMailbox(), free_port()
    mail = Controller(mailbox, hostname=HOST, port=port)
    mail.start()
    url = f"mailto://{HOST}:{port}?from=station@example.org&to=a@example.org,gone@example.org,b@@example.org,Z+1@example.org"
    try:
        async with notifying(url, ["first", "second"], 0) as faults:
            await until(lambda: mailbox.refusals > notifier.ATTEMPTS and mailbox.letters.total() >= 4)
            assert mailbox.letters == {"a@example.org": 2, "Z+1@example.org": 2}
            assert {fault.seen for fault in faults.alarming()} == {
                f"alerts.notify[1] (mailto), {name}@example.org takes no notification" for name in ("gone", "b@")
            }
    finally:
        mail.stop()


def test_the_recipients_of_other_services_are_separate_and_stay_secret():
    url = f"ntfy://{HOST}:9/s3cret-a/s3cret-b?mode=private, json://{HOST}:9/s3cret"
    targets = notify.targets(Alerts(notify=[url, url]))
    assert [target.name for target in targets] == [f"alerts.notify[1] (ntfy), recipient {n} of 3" for n in (1, 2, 3)]


async def test_a_page_that_a_working_target_refuses_does_not_block_the_later_ones(notifying):
    with Front() as hook:
        hook.refuses = lambda page: page["title"] == "too odd"
        async with notifying(f"json://{hook.address}/hook", ["too odd", "later"], 0) as faults:
            await until(lambda: len(hook.hooks) == 2)
            assert [page["title"] for page in hook.hooks] == [notifier.STAND_IN.title, "later"]
            assert [fault.cause for fault in faults.alarming()] == ["notify_refused"]


def test_the_other_targets_hear_of_one_that_fails_and_of_its_return(daemon_for):
    with Front() as good, Front() as bad:
        bad.refuses = lambda page: True
        urls = [f"json://{each.address}/hook" for each in (good, bad)]
        table = sky.config() | {"alerts": {"notify": urls, "delivery_after_s": 0}}
        daemon = daemon_for(table)
        with Database(daemon.state_dir, "own") as db:
            key = notify.targets(Alerts(notify=urls))[1].key
            Notifications(db).add(key, "one/shadow", "a shadow", "body", "warning", repeat=False)
        daemon.start()
        assert "alerts.notify[2] (json) takes no notification" in wait_until(lambda: good.hooks)[0]["message"]
        assert "takes no notification" in daemon.command("status", "--check", ok=False).stderr
        bad.refuses = lambda page: False
        wait_until(lambda: "resolved" in good.hooks[-1]["title"])
        assert "a shadow" in [page["title"] for page in bad.hooks]


def test_a_fault_that_stays_does_not_hide_the_return_of_another(tmp_path):
    with Rig(tmp_path, sky.config()) as rig:
        faults = ServiceFaults(rig.pipeline.clock)
        housekeeping = Housekeeping(rig.pipeline, faults, "test")
        faults.report("notify", "a mail address is wrong")
        for _ in range(2):
            faults.report("broker", "connection refused")
            list(housekeeping.round(None, {}))
            faults.clear("broker")
            list(housekeeping.round(None, {}))
        told = [title.split(" since")[0] for title in rig.page() if "broker" in title]
        assert (
            told == ["aodstream: no connection to the broker", "aodstream: resolved: no connection to the broker"] * 2
        )
