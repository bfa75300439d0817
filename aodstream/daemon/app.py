"""Connects the daemon's tasks, and starts, reloads and stops them."""

import asyncio
import secrets
import signal
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AsyncExitStack, suppress
from typing import Any

import structlog

from aodstream.config.settings import Config
from aodstream.daemon import delivery, fingerprints
from aodstream.daemon.alerting import DAEMON
from aodstream.daemon.archive import JournalArchive
from aodstream.daemon.disk import DiskWatch
from aodstream.daemon.feed_faults import feed_faults
from aodstream.daemon.housekeeping import Housekeeping
from aodstream.daemon.notifier import Notifier
from aodstream.daemon.pictures.painter import Painter
from aodstream.daemon.pipeline import Pipeline
from aodstream.daemon.receiver import Receiver
from aodstream.daemon.service_faults import ServiceFaults
from aodstream.daemon.setup import Setup
from aodstream.feeds.polled.poller import Poller
from aodstream.model.alerts import Alert
from aodstream.model.errors import AodstreamError, ConfigError, StoreWriteError
from aodstream.model.faults import Fault
from aodstream.model.results import Results
from aodstream.model.times import iso
from aodstream.services import garbage, systemd
from aodstream.services.clock import Clock
from aodstream.store.database import Database
from aodstream.store.journal import Journal
from aodstream.store.outbox import Notifications, Outbox
from aodstream.store.records import Answer, Records
from aodstream.version import __version__
from aodstream.web import server
from aodstream.web.gate import Gate
from aodstream.web.views import StoreViews
from aodstream.web.writes import StoreWrites

STALLED_S = 60  # assumed: /healthz fails after so long without a step
DRAIN_S = 3  # assumed: a stopping daemon has this long to finish what is under way
MIGRATION_S = 6 * 3600  # assumed: enough to index years of dense messages on a slow machine
_NO_MORE = object()

log = structlog.get_logger()


def _nothing(_: object) -> None:
    pass


class Daemon:
    """The running service: its configuration, its store, and the asyncio tasks that work on them."""

    def __init__(self, load: Callable[[], Config], clock: Clock | None = None) -> None:
        """Prepare a daemon. `load` reads the configuration, now and at each reload."""
        self.load, self.clock = load, clock or Clock()
        self.setup = Setup.of(load())
        self.on_results: Callable[[Results], None] = _nothing
        self.on_alert: Callable[[Alert], None] = _nothing
        self.service_faults = ServiceFaults(self.clock)
        self.disk = DiskWatch(self.service_faults)
        self.http_port = 0
        self.receiver: Receiver | None = None
        self.stopping = asyncio.Event()
        self._reload_wanted = self._note_waits = False
        self._work, self._outgoing = asyncio.Event(), asyncio.Event()
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._progress_at = time.monotonic()
        self._failure: BaseException | None = None
        self.reload_error: str | None = None

    async def run(self) -> None:
        """Run until a signal stops the daemon, or one of its tasks fails."""
        config = self.setup.config
        async with AsyncExitStack() as stack:
            self.db = stack.enter_context(Database(config.state_dir, "own", lambda: systemd.ask_for_time(MIGRATION_S)))
            self.poller = Poller(self.db, self.clock, self._work.set)
            self._new_pipeline()
            self.receiver = Receiver(self.db, lambda: self.setup, self.service_faults, self.disk, self._work.set)
            self._carry_over_faults()
            if config.http.listen:
                reader = stack.enter_context(Database(config.state_dir, "read"))
                views = StoreViews(
                    reader, self.clock, lambda: self.setup.config, self.facts, self.trouble, JournalArchive
                )
                writes = StoreWrites(self.db, self.clock, lambda: self.setup.config, self._noted)
                gate = Gate(lambda: self.setup.http_token, self.clock.steady)
                serving = server.serving(views, writes, gate, *config.http.address)
                self.http_port = await stack.enter_async_context(serving)
            loop = asyncio.get_running_loop()
            loop.add_signal_handler(signal.SIGHUP, self.reload)
            for number in (signal.SIGTERM, signal.SIGINT):
                loop.add_signal_handler(number, self.stopping.set)
            self._start("pipeline", self._drive())
            self._start("broker", self._receive())
            self._start("watchdog", self._feed_watchdog())
            self._start_delivery()
            self._start_feeds()
            log.info(
                "started", version=__version__, instruments=len(config.instruments), http_port=self.http_port or None
            )
            self._log_remarks()
            systemd.notify("READY=1")
            try:
                await self.stopping.wait()
            finally:
                await self._stop()
        if self._failure:
            raise self._failure

    def _carry_over_faults(self) -> None:
        """Keep the `delivery` faults from before a restart that this process will either confirm or clear."""
        parts = [("broker", ""), ("unreadable", ""), ("unreadable", "loggers"), ("influxdb", "")]
        parts += [("notify", target.key) for target in self.setup.targets]
        for episode in self.pipeline.alerting.monitors[DAEMON].lifecycle.episodes:
            if (episode.fault.cause, episode.fault.which) in parts:
                self.service_faults.carry_over(episode.fault)

    async def _stop(self) -> None:
        """Stop receiving, and give what is under way a moment. Whatever is left is safe in the store."""
        systemd.notify("STOPPING=1")
        await self._cancel("broker", "feeds")
        deadline = time.monotonic() + DRAIN_S
        with suppress(AodstreamError):
            while (
                not self._failure
                and time.monotonic() < deadline
                and not self.service_faults.current().keys() & {"disk", "influxdb", "processing"}
            ):
                if not (Journal(self.db).backlog() or (self.setup.writer and Outbox(self.db).count())):
                    break
                await asyncio.sleep(0.05)
        await self._cancel(*self._tasks)
        with suppress(AodstreamError), self.db.transaction():
            self.pipeline.alerting.save_unsaved()
        log.info("stopped")

    def _start(self, name: str, work: Coroutine[Any, Any, None]) -> None:
        """Start a task that is meant to run for ever. If it ends, the daemon stops."""

        def ended(task: asyncio.Task[None]) -> None:
            if not task.cancelled():
                self._failure = self._failure or task.exception()
                self.stopping.set()

        self._tasks[name] = asyncio.create_task(work)
        self._tasks[name].add_done_callback(ended)

    async def _cancel(self, *names: str) -> None:
        tasks = {self._tasks.pop(name) for name in names if name in self._tasks}
        while tasks:  # a cancellation can be swallowed by a connection that fails in the same instant
            for task in tasks:
                task.cancel()
            _, tasks = await asyncio.wait(tasks, timeout=1)

    def _start_delivery(self) -> None:
        """Start the tasks that empty the queues for InfluxDB and for each notification target."""
        faults, patience_s = self.service_faults, self.setup.config.alerts.delivery_after_s
        if self.setup.writer:
            to_influx = delivery.InfluxDelivery(Outbox(self.db), self.setup.writer, faults)
            self._start("to influxdb", to_influx.run(self._outgoing, patience_s))
        else:
            faults.clear("influxdb")
        queue, painter = Notifications(self.db), Painter(self.setup.config, self._standing_faults)
        notifiers = [Notifier(queue, target, faults, patience_s, painter) for target in self.setup.targets]
        for gone in self.disk.pages.keys() - {target.key for target in self.setup.targets}:
            faults.clear("notify", gone)
        self.disk.pages = {notifier.target.key: notifier.unstored for notifier in notifiers}
        for notifier in notifiers:
            self._start(f"to {notifier.target.key}", notifier.run())

    def _standing_faults(self, name: str) -> list[Fault]:
        monitor = self.pipeline.alerting.monitors.get(name)  # during a reload, a new instrument has none yet
        return [episode.fault for episode in monitor.lifecycle.episodes] if monitor else []

    def _start_feeds(self) -> None:
        self.poller.adopt(self.setup.config)
        self._start("feeds", self.poller.run())

    def _new_pipeline(self) -> None:
        self.pipeline = Pipeline(
            self.setup.engine, self.db, self.clock, sorted({target.key for target in self.setup.targets})
        )
        self.pipeline.intake.on_results, self.pipeline.alerting.on_alert = self.on_results, self.on_alert
        self._housekeeping = Housekeeping(self.pipeline, self.service_faults, self.client_id)

    @property
    def client_id(self) -> str:
        """Return the MQTT client id. The broker queues our messages under it, so it is kept in the store."""
        if not self.setup.config.mqtt.client_id and not self.db.get("client_id"):
            with self.db.transaction(durable=True):
                self.db.put("client_id", f"aodstream-{secrets.token_hex(6)}")
        return self.setup.config.mqtt.client_id or str(self.db.get("client_id"))

    @property
    def listening_since(self) -> float | None:
        """Return when the present subscription began, or None if there is none."""
        return self.receiver.listening_since if self.receiver else None

    def facts(self) -> dict[str, Any]:
        """Return the part of `status` that only the running process knows."""
        return {
            "running": True,
            "connected": self.listening_since is not None,
            "troubles": self.service_faults.current(),
            "reload_error": self.reload_error,
            "alive_at": iso(self.clock.now() // 60 * 60),  # to the minute, since each change is stored
        }

    def trouble(self) -> str | None:
        """Say why /healthz fails, or return None. InfluxDB being down is no reason, since results wait for it."""
        faults = self.service_faults.current()
        if time.monotonic() - self._progress_at > STALLED_S:
            return "the pipeline is stalled"
        if self.listening_since is None:
            return faults.get("disk") or faults.get("broker") or "not subscribed yet"
        return faults.get("disk")

    async def _feed_watchdog(self) -> None:
        """Tell systemd that the daemon is alive, for as long as the pipeline makes progress."""
        interval_s = systemd.watchdog_interval_s()
        while True:
            seen = self._progress_at
            await asyncio.sleep(interval_s or 3600)
            if interval_s and self._progress_at > seen:
                systemd.notify("WATCHDOG=1", f"STATUS={self.trouble() or 'receiving'}")

    async def _receive(self) -> None:
        assert self.receiver is not None
        await self.receiver.run(self.client_id)

    async def _drive(self) -> None:
        """Take turns, for ever, between a step of the pipeline and a step of the housekeeping."""
        chores: Iterator[None] = iter(())
        chores_at, broken = 0.0, False
        while True:
            self._progress_at = time.monotonic()
            try:
                if broken:  # after a failed write, the pipeline's memory is ahead of the store
                    self._new_pipeline()
                    chores, broken = iter(()), False
                if self._reload_wanted:
                    await self._reload()
                    chores = iter(())
                if self._note_waits:
                    self._note_waits, chores = False, iter(())
                    await self._before_chores()
                worked = self.pipeline.step()
                if next(chores, _NO_MORE) is not _NO_MORE:  # the housekeeping also goes in short steps
                    worked = True
                elif time.monotonic() >= chores_at:
                    chores_at = time.monotonic() + (0.1 if self.clock.simulated else 0.5)
                    await self._before_chores()
                    chores = self._housekeeping.round(
                        self.listening_since, self.facts(), feed_faults(self.poller.feeds)
                    )
                    worked = True
            except StoreWriteError as error:
                self.disk.failed(error)
                broken = True
                await asyncio.sleep(1)
                continue
            if worked:
                self._outgoing.set()
                await asyncio.sleep(0)
            else:
                await delivery.wait_for(self._work, 0.1)

    async def _before_chores(self) -> None:
        """Test a disk that has failed, and serve the requests that commands have left in the store."""
        if not (self.receiver and self.receiver.uncommitted):
            self.disk.probe(self.db)
        records = Records(self.db)
        for ticket, request in records.open_requests():
            wanted = request.science
            if wanted not in (None, fingerprints.of_science(self.setup.config)):
                await self._reload()  # the file has been edited, and a reprocess is meant to use it
            with self.db.transaction():
                if wanted in (None, fingerprints.of_science(self.setup.config)):
                    records.answer(ticket, self.pipeline.serve(request))
                else:
                    records.answer(
                        ticket, Answer(error="the running daemon has other stations or instruments than this file")
                    )

    def _noted(self) -> None:
        """Act on a note from the page before the next step, and not only with the next round of chores."""
        self._note_waits = True
        self._work.set()

    def reload(self) -> None:
        """Ask for the configuration to be read again before the next step."""
        self._reload_wanted = True
        self._work.set()

    async def _reload(self) -> None:
        """Adopt the configuration file. If it is unusable, the old configuration stays."""
        self._reload_wanted, old = False, self.setup
        systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
        try:
            new = await asyncio.to_thread(lambda: Setup.of(self.load()))
            if (new.config.state_dir, new.config.http.listen) != (old.config.state_dir, old.config.http.listen):
                raise ConfigError("state_dir and http.listen change only with a restart")
        except AodstreamError as error:
            log.error("not reloaded: the old configuration stays", error=str(error))
            self.reload_error = str(error)
            return
        finally:
            systemd.notify("READY=1")
        with self.db.transaction():
            self.pipeline.alerting.save_unsaved()
        await self._cancel("feeds", *(name for name in self._tasks if name.startswith("to ")))
        self.setup, self.reload_error = new, None
        self._start_delivery()
        self._start_feeds()
        if (new.config.mqtt, new.topics) != (old.config.mqtt, old.topics) and "broker" in self._tasks:
            await self._cancel("broker")
            self._start("broker", self._receive())
        self._new_pipeline()
        log.info("reloaded", instruments=len(new.config.instruments))
        self._log_remarks()

    def _log_remarks(self) -> None:
        for remark in self.setup.config.remarks:
            log.warning("a setting has no effect", reason=remark)


def serve(load: Callable[[], Config]) -> None:
    """Run the daemon until it is stopped."""
    daemon = Daemon(load)
    garbage.collect_rarely()
    asyncio.run(daemon.run())
