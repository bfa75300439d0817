"""`check`: tries everything that the daemon will need, and says what it found without any secret."""

import asyncio
import os
from collections.abc import AsyncIterator, Iterator
from typing import Literal

from aodstream.config.settings import Config
from aodstream.daemon.setup import Setup
from aodstream.model.errors import AodstreamError
from aodstream.services import mqtt
from aodstream.store.database import FILE_NAME, Database
from aodstream.store.renames import orphans

Finding = tuple[Literal["ok", "note", "FAIL"], str]


def _instruments(config: Config) -> Iterator[Finding]:
    yield "ok", f"configuration: {len(config.stations)} station(s), {len(config.instruments)} instrument(s)"
    for name, station in config.stations.items():
        if station.latitude == station.longitude == 0:
            yield "note", f"station {name} is at latitude 0, longitude 0: set its position"
    for name, instrument in config.instruments.items():
        missing = [
            each for each in instrument.channels if not any(each in block.v0 for block in instrument.calibrations)
        ]
        if missing and not (instrument.broadband or instrument.toa_spectrum):
            yield "note", f"{name} has no calibration for {', '.join(missing)}: see `aodstream calibrate`"


def _state(config: Config) -> Finding:
    folder = config.state_dir
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir():
        return "FAIL", f"state_dir: {existing} is not a folder"
    if not os.access(existing, os.W_OK | os.X_OK):
        return "note", f"state_dir: this user cannot write to {folder}; the daemon's user must"
    if (folder / FILE_NAME).exists():
        try:
            with Database(folder, "read") as db:
                if orphaned := orphans(config, db):
                    return "note", f"state_dir: {folder}: " + ". ".join(orphan.remark for orphan in orphaned)
        except AodstreamError as error:
            return "FAIL", str(error)
    return "ok", f"state_dir: {folder}"


async def _broker(setup: Setup) -> str:
    settings = setup.config.mqtt
    async with mqtt.Connection(settings).opened() as connection:  # not under the daemon's client id
        await connection.subscribe(setup.topics)
    return f"broker {settings.host}:{settings.port}: connected and subscribed"


async def _influxdb(setup: Setup) -> str:
    assert setup.writer is not None
    try:
        await setup.writer.probe()
    finally:
        await setup.writer.close()
    return f"InfluxDB {setup.writer.settings.url}: wrote a test point to {setup.writer.settings.bucket}"


async def findings(config: Config, *, offline: bool, notify: bool) -> AsyncIterator[Finding]:
    setup = await asyncio.to_thread(Setup.of, config)
    for finding in (*_instruments(config), _state(config)):
        yield finding
    if offline:
        return
    for attempt in (_broker, _influxdb) if setup.writer else (_broker,):
        try:
            yield "ok", await attempt(setup)
        except AodstreamError as error:
            yield "FAIL", str(error)
    if not setup.writer:
        yield "note", "no [influxdb]: results stay in the state directory"
    if not setup.targets:
        yield "note", "alerts.notify is empty: nobody will be told of an alert"
    for target in setup.targets if notify else ():
        sent = await target.send(
            "aodstream: test", "This is a test from `aodstream check`. Alerts will arrive this way.", "info"
        )
        yield (
            ("ok", f"{target.name}: sent a test") if sent else ("FAIL", f"{target.name}: the test was not delivered")
        )
