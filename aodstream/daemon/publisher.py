"""`publish`: from files, growing files or a serial port into a relay, and from the relay to the broker."""

import asyncio
import json
import math
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import structlog

from aodstream.config.services import Mqtt
from aodstream.config.settings import Config
from aodstream.formats.files import Checker, FileSet, Item, Report, expand
from aodstream.formats.payloads import topic_for
from aodstream.formats.recognition import native_reader
from aodstream.formats.tail import ABANDONED_S, STILL_S, Position, Tail
from aodstream.model import limits
from aodstream.model.errors import InputError, MissingExtraError, ServiceError
from aodstream.model.text import decode
from aodstream.services import mqtt
from aodstream.services.backoff import Backoff
from aodstream.store.relay import Relay

GROUP = 200
POLL_S = 0.5
PATIENCE_S = 60  # of a single run, once it has reached the broker
UNHEARD = "the broker has no subscriber for these messages: start the daemon"

log = structlog.get_logger()


def encoded(config: Config, items: Iterable[Item]) -> Iterator[tuple[float, str, bytes]]:
    for (station, source, body), message in items:
        yield (message.time, topic_for(config, station, source), json.dumps(body, separators=(",", ":")).encode())


async def send(
    settings: Mqtt, relay: Relay, *, forever: bool, speed: float | None = None, sent: Callable[[int], object] = int
) -> None:
    """In time order. A message leaves the relay when the broker has acknowledged it."""
    backoff, reached_at, complaint = Backoff(longest_s=5), -math.inf, ""
    started, first = time.monotonic(), min((row[1] for row in relay.oldest(1)), default=0)
    while True:
        try:
            async with mqtt.sender(settings) as broker:
                while (rows := relay.oldest(GROUP)) or forever:
                    reached_at = time.monotonic()
                    due = [row for row in rows if not speed or row[1] - first <= (time.monotonic() - started) * speed]
                    if not due:
                        await asyncio.sleep(0.02 if rows else POLL_S / 5)
                        continue
                    await broker.send([(topic, payload) for _, _, topic, payload in due])
                    if broker.unheard and forever:
                        raise mqtt.RefusedError(UNHEARD)
                    relay.acknowledged(row[0] for row in due)
                    backoff.reset()
                    complaint = ""
                    sent(len(due))
            if broker.unheard:
                log.warning(f"{UNHEARD}, and publish again", dropped=broker.unheard)
            return
        except ServiceError as error:
            if not forever and (isinstance(error, mqtt.RefusedError) or time.monotonic() - reached_at > PATIENCE_S):
                raise ServiceError(f"{error}. {relay.count()} messages were not published") from None
            if str(error) != complaint:
                log.warning("not published: the messages are kept", error=(complaint := str(error)))
            await asyncio.sleep(backoff.next_s())


def _log_skipped(report: Report) -> None:
    for line in report.lines():
        log.warning(line)
    report.skipped.clear()
    report.examples.clear()
    report.remarks.clear()


@dataclass
class _Watched:
    tail: Tail
    stamp: tuple[int, int] = (-1, -1)  # size and time of change
    changed_at: float = 0
    looks: list[float] = field(default_factory=list)  # the idle times at which it is still to be read
    complaint: str = ""


class Follower:
    """Knows files by inode, so that one renamed by rotation is read to its end, even across a restart."""

    def __init__(self, files: FileSet, paths: Sequence[Path], relay: Relay) -> None:
        self.files, self.paths, self.relay = files, paths, relay
        self._watched = {key: _Watched(Tail(files, Position(*kept))) for key, kept in relay.positions().items()}

    def _present(self) -> dict[str, tuple[Path, os.stat_result]]:
        named = expand(self.paths)
        present = {}
        for path in named:
            with suppress(OSError):
                status = path.stat()
                present[str(status.st_ino)] = path, status
        if self._watched.keys() - present.keys():
            for folder in {path.parent for path in self.paths if not path.is_dir()}:
                with suppress(OSError), os.scandir(folder) as entries:
                    rotated = (entry for entry in entries if str(entry.inode()) in self._watched and entry.is_file())
                    present = {str(entry.inode()): (Path(entry), entry.stat()) for entry in rotated} | present
        return present

    def poll(self) -> None:
        present, now = self._present(), time.monotonic()
        if gone := self._watched.keys() - present.keys():
            self.relay.forget(gone)
            self._watched = {key: watched for key, watched in self._watched.items() if key in present}
        for key, (path, status) in present.items():
            watched = self._watched.setdefault(key, _Watched(Tail(self.files, Position())))
            if watched.stamp != (stamp := (status.st_size, status.st_mtime_ns)):
                watched.stamp, watched.changed_at, watched.looks = stamp, now, [0, STILL_S, ABANDONED_S]
            if watched.looks and now - watched.changed_at >= watched.looks[0]:
                self._read(key, path, watched, watched.looks.pop(0))
        _log_skipped(self.files.report)

    def _read(self, key: str, path: Path, watched: _Watched, idle_s: float) -> None:
        try:
            for items, position in watched.tail.news(path, idle_s):
                self.relay.add(encoded(self.files.config, items), (key, position))
        except (InputError, MissingExtraError, OSError) as error:
            if idle_s and str(error) != watched.complaint:  # at first sight, its header may be incomplete
                log.warning("a file cannot be read", file=str(path), error=(complaint := str(error)))
                watched.complaint = complaint

    async def run(self) -> None:
        while True:
            self.poll()
            await asyncio.sleep(POLL_S)


async def read_serial(config: Config, name: str, port: str, baud: int, relay: Relay) -> None:
    """For ever, through unplugging. A line that cannot be read goes as it is, to the daemon's quarantine."""
    try:
        import serial
    except ImportError:
        raise MissingExtraError("serial", "Reading a serial port") from None
    checker = Checker(native_reader(config, name), port, Report(), lambda: math.inf)
    topic, opened = topic_for(config, config.instruments[name].station, name), False

    def take(line: bytes) -> None:
        try:
            items = [] if line.startswith(b"{") else list(checker.feed(decode(line)))
        except InputError as error:
            checker.report.skip(port, str(error))
            items = []
        raw = line.startswith(b"{") or (not items and bool(checker.report.skipped))
        relay.add([(time.time(), topic, line)] if raw else encoded(config, items))
        _log_skipped(checker.report)

    while True:
        try:
            with serial.Serial(port, baud, timeout=0) as device:
                log.info("reading", port=port)
                opened, pending = True, b""
                while True:
                    data = device.read(65536)
                    *lines, pending = re.split(rb"[\r\n]", pending + data)
                    pending = pending[: limits.LINE_BYTES + 1]
                    for line in filter(bytes.strip, lines):
                        take(line)
                    await asyncio.sleep(0 if data else 0.05)
        except (OSError, ValueError) as error:
            if not opened:
                number = getattr(error, "errno", None)
                raise InputError(f"cannot read {port}: {os.strerror(number) if number else error}") from None
            log.warning("the port is gone: trying again", port=port, error=str(error))
            await asyncio.sleep(2)
