"""The daemon: wires the tasks together, and starts, reloads and stops them."""

import asyncio
import gc
import secrets
import signal
import time
from collections import deque
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AsyncExitStack, suppress
from typing import Any

import structlog

from aodstream.config.settings import Config
from aodstream.daemon import delivery, fingerprints
from aodstream.daemon.alerting import DAEMON
from aodstream.daemon.disk import DiskWatch
from aodstream.daemon.housekeeping import Housekeeping
from aodstream.daemon.pipeline import Pipeline
from aodstream.daemon.service_faults import ServiceFaults
from aodstream.daemon.setup import Setup
from aodstream.model.alerts import Alert
from aodstream.model.errors import AodstreamError, ConfigError, ServiceError, StoreWriteError
from aodstream.model.results import Results
from aodstream.services import mqtt, systemd
from aodstream.services.backoff import Backoff
from aodstream.services.clock import Clock
from aodstream.services.influx import InfluxError
from aodstream.store.database import Database
from aodstream.store.journal import Journal
from aodstream.store.outbox import Notifications, Outbox
from aodstream.store.records import Answer, Records
from aodstream.version import __version__
from aodstream.web import server
from aodstream.web.views import StoreViews

STALLED_S = 60
DRAIN_S = 3

log = structlog.get_logger()


def _nothing(_: object) -> None:
    pass


class Daemon:
    def __init__(self, load: Callable[[], Config], clock: Clock | None = None) -> None:
        """`load` reads the configuration, now and at each reload."""
        self.load, self.clock = load, clock or Clock()
        self.setup = Setup.of(load())
        self.on_results: Callable[[Results], None] = _nothing
        self.on_alert: Callable[[Alert], None] = _nothing
        self.service_faults = ServiceFaults(self.clock)
        self.disk = DiskWatch(self.service_faults)
        self.http_port = 0
        self.listening_since: float | None = None
        self.stopping = asyncio.Event()
        self._reload_wanted = False
        self._work, self._outgoing = asyncio.Event(), asyncio.Event()
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._uncommitted: list[mqtt.Message] = []
        self._progress_at = time.monotonic()
        self._failure: BaseException | None = None
        self.reload_error: str | None = None

    async def run(self) -> None:
        config = self.setup.config
        async with AsyncExitStack() as stack:
            self.db = stack.enter_context(Database(config.state_dir, "own"))
            self._new_pipeline()
            if carried := self.pipeline.alerting.monitors[DAEMON].lifecycle.firing.get("delivery"):
                parts = ("broker", "influxdb") if config.influxdb else ("broker",)
                self.service_faults.carry_over(
                    [cause for cause in carried.evidence["causes"] if cause in parts], carried.since
                )
            if config.http.listen:
                reader = stack.enter_context(Database(config.state_dir, "read"))
                views = StoreViews(reader, self.clock, lambda: self.setup.config, self.facts, self.trouble)
                self.http_port = await stack.enter_async_context(server.serving(views, *config.http.address))
            loop = asyncio.get_running_loop()
            loop.add_signal_handler(signal.SIGHUP, self.reload)
            for number in (signal.SIGTERM, signal.SIGINT):
                loop.add_signal_handler(number, self.stopping.set)
            self._start("pipeline", self._drive())
            self._start("broker", self._receive())
            self._start("watchdog", self._feed_watchdog())
            self._start_delivery()
            log.info(
                "started", version=__version__, instruments=len(config.instruments), http_port=self.http_port or None
            )
            systemd.notify("READY=1")
            try:
                await self.stopping.wait()
            finally:
                await self._stop()
        if self._failure:
            raise self._failure

    async def _stop(self) -> None:
        """Stop receiving, and give what is under way a moment. Whatever is left is safe in the store."""
        systemd.notify("STOPPING=1")
        await self._cancel("broker")
        deadline = time.monotonic() + DRAIN_S
        with suppress(AodstreamError):
            while (
                not self._failure
                and time.monotonic() < deadline
                and not self.service_faults.current().keys() - {"broker"}
            ):
                if not (Journal(self.db).backlog() or (self.setup.writer and Outbox(self.db).count())):
                    break
                await asyncio.sleep(0.05)
        await self._cancel(*self._tasks)
        with suppress(AodstreamError), self.db.transaction():
            self.pipeline.alerting.save_unsaved()
        log.info("stopped")

    def _start(self, name: str, work: Coroutine[Any, Any, None]) -> None:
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
        def report(error: InfluxError | None) -> None:
            if error is None:
                self.service_faults.clear("influxdb")
            else:
                self.service_faults.report(
                    "influxdb", error, 0 if error.misconfigured else self.setup.config.alerts.delivery_after_s
                )

        if self.setup.writer:
            self._start(
                "to influxdb", delivery.InfluxDelivery(Outbox(self.db), self.setup.writer).run(self._outgoing, report)
            )
        else:
            report(None)
        self.disk.pages = {target.key: deque() for target in self.setup.targets}
        for target in {target.key: target for target in self.setup.targets}.values():
            self._start(
                f"to {target.key}", delivery.notify(Notifications(self.db), target, self.disk.pages[target.key])
            )

    def _new_pipeline(self) -> None:
        self.pipeline = Pipeline(
            self.setup.engine, self.db, self.clock, sorted({target.key for target in self.setup.targets})
        )
        self.pipeline.intake.on_results, self.pipeline.alerting.on_alert = self.on_results, self.on_alert
        self._housekeeping = Housekeeping(self.pipeline, self.service_faults, self.client_id)

    @property
    def client_id(self) -> str:
        """The broker keeps our messages under this name, so it belongs to the state directory."""
        if not self.setup.config.mqtt.client_id and not self.db.get("client_id"):
            with self.db.transaction(durable=True):
                self.db.put("client_id", f"aodstream-{secrets.token_hex(6)}")
        return self.setup.config.mqtt.client_id or str(self.db.get("client_id"))

    def facts(self) -> dict[str, Any]:
        return {
            "running": True,
            "connected": self.listening_since is not None,
            "troubles": self.service_faults.current(),
            "reload_error": self.reload_error,
        }

    def trouble(self) -> str | None:
        """Why /healthz fails. InfluxDB being down is no reason: its results wait."""
        troubles = self.service_faults.current()
        if time.monotonic() - self._progress_at > STALLED_S:
            return "the pipeline is stalled"
        return troubles.get("disk") or (
            None if self.listening_since is not None else troubles.get("broker") or "not subscribed yet"
        )

    async def _feed_watchdog(self) -> None:
        interval_s = systemd.watchdog_interval_s()
        while True:
            seen = self._progress_at
            await asyncio.sleep(interval_s or 3600)
            if interval_s and self._progress_at > seen:
                systemd.notify("WATCHDOG=1", f"STATUS={self.trouble() or 'receiving'}")

    def _commit(self, messages: list[mqtt.Message]) -> None:
        """A group that the disk refused is kept and tried first, in case it came at QoS 0."""
        self._uncommitted = messages
        Journal(self.db).append(messages, self.clock.now())
        self._uncommitted = []
        self._work.set()

    async def _receive(self) -> None:
        backoff = Backoff(longest_s=5)

        def subscribed() -> None:
            if self.db.get("topics") != self.setup.topics:
                with self.db.transaction():
                    self.db.put("topics", self.setup.topics)
            self.listening_since = self.clock.now()
            self.service_faults.clear("broker")
            backoff.reset()
            log.info("subscribed", topics=self.setup.topics[:5])

        while True:
            try:
                if self._uncommitted:
                    self._commit(self._uncommitted)
                topics = self.setup.topics
                stale = sorted(set(self.db.get("topics", [])) - set(topics))
                await mqtt.receive(self.setup.config.mqtt, self.client_id, topics, stale, self._commit, subscribed)
            except (ServiceError, ConfigError) as error:
                self.service_faults.report("broker", error, self.setup.config.alerts.delivery_after_s)
            except StoreWriteError as error:
                self.disk.failed(error)
            finally:
                self.listening_since = None
            await asyncio.sleep(backoff.next_s())

    async def _drive(self) -> None:
        chores: Iterator[None] = iter(())
        chores_at, broken = 0.0, False
        while True:
            self._progress_at = time.monotonic()
            try:
                if broken:  # what it holds in memory is ahead of the store
                    self._new_pipeline()
                    chores, broken = iter(()), False
                if self._reload_wanted:
                    await self._reload()
                    chores = iter(())
                worked = self.pipeline.step()
                if next(chores, True) is None:
                    worked = True
                elif time.monotonic() >= chores_at:
                    chores_at = time.monotonic() + (0.1 if self.clock.simulated else 0.5)
                    await self._before_chores()
                    chores = self._housekeeping.round(self.listening_since, self.facts())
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
        if not self._uncommitted:
            self.disk.probe(self.db)
        if self.pipeline.failure:
            self.service_faults.report("processing", f"The latest was {self.pipeline.failure}", 0)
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

    def reload(self) -> None:
        self._reload_wanted = True
        self._work.set()

    async def _reload(self) -> None:
        self._reload_wanted, old = False, self.setup
        systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
        try:
            new = await asyncio.to_thread(lambda: Setup.of(self.load()))
            if (new.config.state_dir, new.config.http) != (old.config.state_dir, old.config.http):
                raise ConfigError("state_dir and http.listen change only with a restart")
        except AodstreamError as error:
            log.error("not reloaded: the old configuration stays", error=str(error))
            self.reload_error = str(error)
            return
        finally:
            systemd.notify("READY=1")
        with self.db.transaction():
            self.pipeline.alerting.save_unsaved()
        await self._cancel(*(name for name in self._tasks if name.startswith("to ")))
        self.setup, self.reload_error = new, None
        self._start_delivery()
        if (new.config.mqtt, new.topics) != (old.config.mqtt, old.topics) and "broker" in self._tasks:
            await self._cancel("broker")
            self._start("broker", self._receive())
        self._new_pipeline()
        self.service_faults.clear("processing")
        log.info("reloaded", instruments=len(new.config.instruments))


def serve(load: Callable[[], Config]) -> None:
    """Run the daemon until it is stopped."""
    daemon = Daemon(load)
    gc.freeze()  # a full collection would otherwise walk all that was imported, and pause the stream
    asyncio.run(daemon.run())
