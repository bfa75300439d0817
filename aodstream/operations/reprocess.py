"""`reprocess`: asks the running daemon to compute a stretch of time again, or does it itself if there is none."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import replace

from aodstream.config.settings import Config
from aodstream.daemon import fingerprints
from aodstream.daemon.delivery import InfluxDelivery
from aodstream.daemon.pipeline import Pipeline, periods_within
from aodstream.daemon.service_faults import ServiceFaults
from aodstream.engine.engine import Engine
from aodstream.formats.files.solar_spectrum import toa_v0
from aodstream.model.errors import AodstreamError, ServiceError, StoreError
from aodstream.model.times import period_date
from aodstream.services.clock import Clock
from aodstream.services.influx import InfluxError, InfluxWriter
from aodstream.store.database import Database, is_owned
from aodstream.store.days import Days
from aodstream.store.failed import failed_days
from aodstream.store.outbox import Outbox
from aodstream.store.quarantine import Quarantine
from aodstream.store.records import Records, Request
from aodstream.store.rereading import Rereading
from aodstream.store.status import days_waiting

POLL_S = 0.2  # assumed: how often the running daemon's progress is looked at
Progress = Callable[[int], object]  # is called with the number of days that are left


def _through_daemon(config: Config, db: Database, request: Request, progress: Progress) -> None:
    """Leave the request in the store, and wait until the daemon has computed it and sent it to InfluxDB."""

    def wait() -> None:
        time.sleep(POLL_S)
        if not is_owned(config.state_dir):
            raise StoreError("the daemon stopped. It will finish this when it next runs")

    records = Records(db)
    with db.transaction(durable=True):
        ticket = records.request(replace(request, science=fingerprints.of_science(config)))
    while (answer := records.answer_to(ticket)) is None:
        wait()
    if answer.error:
        raise AodstreamError(answer.error)
    while True:
        busy = bool(Rereading(db).streams)  # messages that are being read again may make more days due
        failed = {(config.stream(day.name), day.period) for day in failed_days(db) if not day.live}
        left = days_waiting(config, db, time.time(), but=failed)
        if not (busy or left):
            if not (config.influxdb and Outbox(db).oldest(bulk=True, count=1)):
                return
            if trouble := db.get("daemon", {}).get("troubles", {}).get("influxdb"):
                raise ServiceError(f"the results are computed, and wait in the outbox: {trouble}")
        progress(left)
        wait()


async def _deliver(config: Config, db: Database) -> None:
    """Send all of the outbox to InfluxDB, if there is one."""
    if config.influxdb:
        delivery = InfluxDelivery(Outbox(db), InfluxWriter(config.influxdb), ServiceFaults(Clock()))
        try:
            while await delivery.send_some():
                pass
        except InfluxError as error:
            raise ServiceError(f"the results are computed, and wait in the outbox: {error}") from None
        finally:
            await delivery.writer.close()


def _alone(config: Config, db: Database, request: Request, progress: Progress) -> None:
    """Serve the request in this process, with a pipeline like the daemon's."""
    pipeline = Pipeline(Engine(config, toa_v0(config)), db, Clock(), db.get("notify_targets", []))
    with db.transaction():
        pipeline.rereading.retry_quarantine(only_early=True)
        for ticket, earlier in Records(db).open_requests():  # notes that no daemon has seen yet
            Records(db).answer(ticket, pipeline.serve(earlier))
        pipeline.serve(request)
    pipeline.drain(progress)
    asyncio.run(_deliver(config, db))


def _stored_periods(config: Config, db: Database, stretches: dict[str, tuple[float, float]]) -> int:
    """Count the stored days and nights that lie in the instruments' stretches."""
    within = {name: periods_within(config, name, *stretch) for name, stretch in stretches.items()}
    return sum(period in within[name] for name in within for period in Days(db).periods(config.stream(name)))


def reprocess(config: Config, stretches: dict[str, tuple[float, float]], show: Callable[[int, int], object]) -> int:
    """Compute each instrument's stretch of time again, and return how many days and nights the stretches hold.

    A day that is still open is computed when it closes. `show` is called with the number of days done and their total.
    An error is raised if messages can no longer be read, a day cannot be computed, or InfluxDB refuses results.
    """
    total = 0

    def progress(left: int) -> None:
        nonlocal total
        total = max(total, left)
        show(total - left, total)

    request = Request(stretches, resend=True)
    running = is_owned(config.state_dir)
    with Database(config.state_dir, "write") as db:  # unlike "own", this fails if there is no store yet
        (refused_before, _), lost_before = Outbox(db).rejected(), Quarantine(db).count_lost()
    with Database(config.state_dir, "write" if running else "own") as db:
        (_through_daemon if running else _alone)(config, db, request, progress)
        if (lost := Quarantine(db).count_lost() - lost_before) > 0:
            raise AodstreamError(
                f"these settings refuse {lost} stored messages that could be read before, and their results are "
                "withdrawn. `aodstream status` gives the reasons. Put the setting back, and run this again"
            )
        periods = _stored_periods(config, db, stretches)
        refused, reason = Outbox(db).rejected()
        for name, period, live in failed_days(db):
            if not live and name in stretches and period in periods_within(config, name, *stretches[name]):
                raise AodstreamError(
                    f"a day could not be computed: {name}, {period_date(period)}. The log has the error"
                )
    if refused > refused_before:
        raise ServiceError(
            f"the results are computed, but InfluxDB refused {refused - refused_before} lines, the latest with {reason}"
        )
    return periods
