"""The daemon's pipeline on a real store, without a network, on a clock that the test sets."""

import json

from aodstream.batch.api import engine_for
from aodstream.daemon.pipeline import Pipeline
from aodstream.model.messages import Sending
from aodstream.services.clock import Clock
from aodstream.store.database import Database
from aodstream.store.days import Days
from aodstream.store.records import Records
from tests.support.run import as_config


class Rig:
    def __init__(self, folder, table, now=2e9):
        self.folder, self.table, self.now, self.steady = folder, table, now, 0.0
        self.db = Database(folder, "own")
        self.restart()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.db.__exit__()

    def restart(self):
        """Nothing but the store survives. The table may have been changed."""
        self.config = as_config(self.table)
        clock = Clock(lambda: self.now, lambda: self.steady)
        self.pipeline = Pipeline(engine_for(self.config), self.db, clock, ["operator"])

    def receive(self, messages):
        """Triples of station, source, and a body or bytes."""
        wire = [
            (f"aodstream/{station}/{source}", body if isinstance(body, bytes) else json.dumps(body).encode())
            for station, source, body in messages
        ]
        self.pipeline.journal.append(wire, self.now)

    def hear(self, topic, payload, sending=Sending.LOGGER):
        """A logger's message, as text or as a body."""
        text = payload if isinstance(payload, str) else json.dumps(payload)
        self.pipeline.journal.append([(topic, text.encode())], self.now, [sending])

    def work(self, steps=100_000, seconds=0, failing=False):
        """Let some time pass, and then work until nothing is due."""
        self.steady += seconds
        self.now += seconds
        for _ in range(steps):
            if not self.pipeline.step(eager=True):
                break
        assert failing or self.pipeline.failure is None

    def answer(self):
        """Give the live results of the messages that wait, and do no work on days. A busy machine needs more steps."""
        self.work(steps=1)
        while self.pipeline.intake.waiting:
            self.work(steps=1)

    def finish(self):
        self.work()
        for _ in range(2):
            self.work(seconds=61)
        assert not self.pipeline.overdue()

    def page(self):
        """The titles of all notifications queued so far."""
        with self.db.transaction():
            self.pipeline.page()
        return [title for (title,) in self.db.rows("SELECT title FROM notifications ORDER BY id")]

    def days(self, name):
        days, stream = Days(self.db), self.config.stream(name)
        return [days.results(stream, period) for period in days.periods(stream)]

    def alerts(self):
        return Records(self.db).alert_history(1000)[::-1]
