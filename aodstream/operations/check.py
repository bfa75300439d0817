"""`check`: tries everything that the daemon will need, and reports its findings without showing any secret."""

import asyncio
import os
from collections.abc import AsyncIterator, Awaitable, Iterator
from contextlib import aclosing
from datetime import timedelta

from aodstream.config.instrument import Instrument
from aodstream.config.settings import Config
from aodstream.daemon.setup import Setup
from aodstream.feeds.polled.poller import Clients, Source, sources
from aodstream.model.bodies import STAR
from aodstream.model.errors import AodstreamError
from aodstream.model.extras import install_hint
from aodstream.operations import check_topics
from aodstream.operations.check_topics import Finding, listed
from aodstream.physics import stars
from aodstream.services import mqtt, mqtt_probe
from aodstream.services.clock import Clock
from aodstream.services.influx import InfluxWriter
from aodstream.services.notify import Target
from aodstream.store.database import FILE_NAME, Database
from aodstream.store.ownership import wrong_owner
from aodstream.store.renames import orphans

FEED_TRIAL_DAYS = 7  # assumed: a feed is asked for this many past days


def _stars(name: str, instrument: Instrument) -> Iterator[Finding]:
    """Yield what a star photometer lacks to give AOD."""
    if not stars.available():
        yield "FAIL", f"{name} needs ephem to find its stars: {install_hint('moon')}"
    calibrated = {block.star for block in instrument.calibrations}
    if unknown := [star for star, each in instrument.stars.items() if not each.magnitudes and star not in calibrated]:
        yield "note", f"{name} has neither magnitudes nor a calibration for {', '.join(unknown)}, which so give no AOD"
    if instrument.by_pairs and not (instrument.calibrations or instrument.min_signal):
        yield "note", f"{name} cannot tell a hidden star's noise from its light: set min_signal, or calibrate it"


def _instruments(config: Config) -> Iterator[Finding]:
    """Yield the findings that need only the configuration."""
    yield "ok", f"configuration: {len(config.stations)} station(s), {len(config.instruments)} instrument(s)"
    for remark in config.remarks:
        yield "note", remark
    for name, station in config.stations.items():
        if station.latitude == station.longitude == 0:
            yield "note", f"station {name} is at latitude 0, longitude 0: set its position"
    for name, instrument in config.instruments.items():
        missing = [
            each for each in instrument.channels if not any(each in block.v0 for block in instrument.calibrations)
        ]
        if missing and not (instrument.broadband or instrument.toa_spectrum or instrument.by_pairs):
            yield "note", f"{name} has no calibration for {', '.join(missing)}: see `aodstream calibrate`"
        if instrument.body == STAR:
            yield from _stars(name, instrument)


def _state(config: Config) -> Finding:
    """Check that the state directory can be written, and that its store opens."""
    folder = config.state_dir
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir():
        return "FAIL", f"state_dir: {existing} is not a folder"
    if complaint := wrong_owner(folder / FILE_NAME):
        return "FAIL", f"state_dir: {complaint}"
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


async def _broker(setup: Setup, name: str, refused: list[str]) -> Finding:
    """Judge the daemon's subscription, given the topics that the broker `refused`, by sending a test message."""
    settings = setup.config.mqtt
    if refused:
        cause = next(filter(None, map(mqtt.awkward_character, refused)), "its ACL")
        return "FAIL", f"{name}: it refuses a subscription to {', '.join(refused[:5])}. The likely cause is {cause}"
    subscribed, reading = f"{name}: connected and subscribed", await mqtt_probe.reading(setup.config)
    if reading.withheld:
        return "FAIL", f"{name}: {reading.complaint(settings)}"
    if reading.delivered:
        return "ok", f"{subscribed}, and a test message arrived"
    return "note", f"{subscribed}, but whether its ACL lets data through is untested: that needs [publish]"


async def _reception(setup: Setup) -> AsyncIterator[Finding]:
    """Subscribe as the daemon does, and then test each name and each logger's topic."""
    try:
        async with mqtt.Connection(setup.config.mqtt).opened() as connection:  # not under the daemon's client id
            refused = await connection.subscribe(setup.topics, set(setup.topics) - set(setup.own_topics))
    except AodstreamError as error:
        yield "FAIL", str(error)
        return
    yield await _broker(setup, connection.name, refused)
    for test in (check_topics.names, check_topics.logger_topics):
        async for finding in test(setup.config):
            yield finding


async def _publisher(config: Config) -> Finding:
    """Check that the user of `publish` can connect, and to which stations it may write."""
    settings = config.publisher_mqtt
    user = mqtt_probe.user_of(settings)
    try:
        if settings.password:
            settings.password.reveal("publish.password" if config.publish else "mqtt.password")
        stations = await mqtt_probe.writable(settings, list(config.stations))
    except AodstreamError as error:
        return "FAIL", f"publish, as {user}: {error}"
    if stations is None:
        connected = f"publish: {user} can connect, but without MQTT 5 the broker does not say what it may write"
        return "note", f"{connected}. Only `check` on the daemon's machine tests delivery, in its line on names"
    if not stations:
        topics = (mqtt_probe.station_topic(settings, station) for station in config.stations)
        doubt = next((f", or the cause is {each}" for each in map(mqtt.awkward_character, topics) if each), "")
        return "FAIL", f"publish: the broker's ACL lets {user} write to none of the stations{doubt}"
    return "ok", f"publish: {user} may write to {listed(stations)}"


async def _influxdb(writer: InfluxWriter) -> Finding:
    try:
        await writer.probe()
    finally:
        await writer.close()
    return "ok", f"InfluxDB {writer.settings.url}: wrote a test point to {writer.settings.bucket}"


async def _notification(target: Target) -> Finding:
    body = "This is a test from `aodstream check`. Alerts will arrive this way."
    if await target.send("aodstream: test", body, "info"):
        return "ok", f"{target.name}: sent a test"
    return "FAIL", f"{target.name}: the test was not delivered"


async def _feed(config: Config, source: Source, clients: Clients) -> Finding:
    """Poll a feed until its first values arrive. They are not stored."""
    service, name = clients.service(config, source, {}), f"feed {source.name} of {source.station}, at {source.host}"
    try:
        async with aclosing(service.fetch(service.today - timedelta(days=FEED_TRIAL_DAYS))) as batches:
            async for batch in batches:
                if batch.shortfall:
                    return "FAIL", f"{name}: {batch.shortfall}"
                if batch.bodies:
                    return "ok", f"{name}: read {len(batch.bodies)} values"
    except AodstreamError as error:
        return "FAIL", f"{name}: {error}"
    return "note", f"{name}: it answers, and has no value from the last {FEED_TRIAL_DAYS} days. Is the site right?"


async def _tried(attempt: Awaitable[Finding]) -> Finding:
    """Return an attempt's finding, or its error as a failure."""
    try:
        return await attempt
    except AodstreamError as error:
        return "FAIL", str(error)


async def findings(config: Config, *, offline: bool, notify: bool, publisher: bool = False) -> AsyncIterator[Finding]:
    """Run the checks one after another, and yield each finding as soon as it is known.

    `offline` leaves out all that needs the network, and `notify` sends a test notification to each target. `publisher`
    checks only what `publish` needs, for a machine that runs no daemon.
    """
    for finding in _instruments(config):
        yield finding
    if publisher:
        if not offline:
            yield await _publisher(config)
        return
    setup = await asyncio.to_thread(Setup.of, config)
    yield _state(config)
    if setup.http_token:
        yield "ok", "http.token: whoever has it can add notes and set silences from the page"
    if offline:
        return
    async for finding in _reception(setup):
        yield finding
    if config.publish:
        yield await _publisher(config)
    if setup.writer:
        yield await _tried(_influxdb(setup.writer))
    else:
        yield "note", "no [influxdb]: results stay in the state directory"
    clients = Clients(Clock())
    for source in sources(config):
        yield await _feed(config, source, clients)
    if not setup.targets:
        yield "note", "alerts.notify is empty: nobody will be told of an alert"
    for target in setup.targets if notify else ():
        yield await _notification(target)
