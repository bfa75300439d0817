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
    """Put all messages of finished files into a temporary relay, which hands them out in time order.

    The daemon is told at once of the unknown serials in `strangers`, even if one of them has stopped the reading.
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
    """Publish a notice of each unknown serial that has not been reported yet."""
    if notices := strangers and strangers.news():
        with Relay(None) as relay:
            relay.add(notices)
            try:
                asyncio.run(publisher.Publisher(config.publisher_mqtt, relay).once())
            except ServiceError as error:
                log.warning("the daemon could not be told of an unknown serial", error=str(error))


def send_all(config: Config, relay: Relay, speed: float | None, sent: Callable[[int], object]) -> None:
    """Publish all that the relay holds, or raise ServiceError. `Publisher` explains `speed` and `sent`."""
    if not relay.count():
        raise InputError("the files hold nothing to publish")
    asyncio.run(publisher.Publisher(config.publisher_mqtt, relay, speed, sent).once())


def follow_files(
    files: FileSet, paths: Sequence[Path], state_dir: Path | None, config_path: Path | None = None
) -> None:
    """Publish what is added to the files until SIGTERM or SIGINT.

    A change of the heads in `config_path` applies as soon as it is saved.
    """
    files.now = lambda: math.inf  # this machine's clock may be wrong, so only the daemon refuses future stamps
    with _relay_for("\n".join(sorted(str(path.absolute()) for path in paths)), files.config, state_dir) as relay:
        asyncio.run(_until_stopped(Follower(files, paths, relay, config_path).run(), files.config, relay))


def follow_port(
    config: Config, instrument: str, port: str, baud: int, state_dir: Path | None, config_path: Path | None = None
) -> None:
    """Publish what arrives at a serial port until SIGTERM or SIGINT.

    A change of the heads in `config_path` applies as soon as it is saved.
    """
    with _relay_for(port, config, state_dir) as relay:
        asyncio.run(_until_stopped(read_serial(config, instrument, port, baud, relay, config_path), config, relay))


def _relay_for(source: str, config: Config, state_dir: Path | None) -> Relay:
    """Open the relay of one port or set of paths. Each has its own, so that publishers can share a folder."""
    name = sha256(source.encode(errors="replace")).hexdigest()[:16]
    return Relay((state_dir or config.state_dir / "publish") / f"{name}.sqlite")


async def _until_stopped(reading: Coroutine[Any, Any, None], config: Config, relay: Relay) -> None:
    """Run `reading` and a publisher side by side, until a signal comes or one of them fails."""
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
