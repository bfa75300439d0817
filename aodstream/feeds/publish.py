"""The three ways to `publish`: finished files, growing files, and a serial port."""

import asyncio
import math
import signal
from collections.abc import Callable, Coroutine, Iterable, Iterator, Sequence
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Any

import structlog

from aodstream.config.settings import Config
from aodstream.feeds import publisher
from aodstream.feeds.follow import Follower
from aodstream.feeds.serial_port import read_serial
from aodstream.formats.files.checker import Item
from aodstream.formats.files.file_set import FileSet
from aodstream.formats.files.strangers import Strangers
from aodstream.model.errors import InputError, ServiceError
from aodstream.store.relay import Relay

log = structlog.get_logger()


@contextmanager
def queued(config: Config, items: Iterable[Item], strangers: Strangers | None = None) -> Iterator[Relay]:
    """All that finished files hold, in a temporary relay, which puts it in time order.

    The daemon is told at once of the unknown serials that `strangers` then holds, even if one has stopped the reading.
    """
    with Relay(None) as relay:
        try:
            relay.add(publisher.encoded(config, items))
        except InputError:
            _tell_daemon(config, strangers)
            raise
        _tell_daemon(config, strangers)
        yield relay


def _tell_daemon(config: Config, strangers: Strangers | None) -> None:
    if notices := strangers and strangers.news():
        with Relay(None) as relay:
            relay.add(notices)
            try:
                asyncio.run(publisher.Publisher(config.publisher_mqtt, relay).once())
            except ServiceError as error:
                log.warning("the daemon could not be told of an unknown serial", error=str(error))


def send_all(config: Config, relay: Relay, speed: float | None, sent: Callable[[int], object]) -> None:
    if not relay.count():
        raise InputError("the files hold nothing to publish")
    asyncio.run(publisher.Publisher(config.publisher_mqtt, relay, speed, sent).once())


def follow_files(
    files: FileSet, paths: Sequence[Path], state_dir: Path | None, config_path: Path | None = None
) -> None:
    """Until SIGTERM or SIGINT. A change of the heads in `config_path` is taken up as it is saved."""
    files.now = lambda: math.inf  # this machine's clock may be the wrong one: the daemon judges
    with _relay_for("\n".join(sorted(str(path.absolute()) for path in paths)), files.config, state_dir) as relay:
        asyncio.run(_until_stopped(Follower(files, paths, relay, config_path).run(), files.config, relay))


def follow_port(
    config: Config, instrument: str, port: str, baud: int, state_dir: Path | None, config_path: Path | None = None
) -> None:
    """Until SIGTERM or SIGINT. A change of the heads in `config_path` is taken up as it is saved."""
    with _relay_for(port, config, state_dir) as relay:
        asyncio.run(_until_stopped(read_serial(config, instrument, port, baud, relay, config_path), config, relay))


def _relay_for(source: str, config: Config, state_dir: Path | None) -> Relay:
    """Each source has a relay of its own, so that several publishers can share a folder."""
    name = sha256(source.encode(errors="replace")).hexdigest()[:16]
    return Relay((state_dir or config.state_dir / "publish") / f"{name}.sqlite")


async def _until_stopped(reading: Coroutine[Any, Any, None], config: Config, relay: Relay) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    tasks: list[asyncio.Task[Any]] = [asyncio.create_task(reading)]
    await asyncio.sleep(0)  # a port that cannot be opened says so before a connection is under way
    if not tasks[0].done():
        sending = publisher.Publisher(config.publisher_mqtt, relay).forever()
        tasks += [asyncio.create_task(sending), asyncio.create_task(stop.wait())]
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        task.result()
