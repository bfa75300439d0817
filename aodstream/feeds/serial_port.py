"""`publish --serial`: from a serial port into a relay."""

import asyncio
import json
import math
import os
import re
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

import structlog

from aodstream.config.serials import line_of
from aodstream.config.settings import Config
from aodstream.feeds.publisher import encoded, log_skipped, queue_notices
from aodstream.feeds.roster import ConfigWatch
from aodstream.formats.files.checker import Checker
from aodstream.formats.files.recognition import port_reader
from aodstream.formats.files.report import Report
from aodstream.formats.files.strangers import Strangers
from aodstream.formats.files.tail import HEADING_LINES
from aodstream.formats.messages.json_values import json_object
from aodstream.formats.messages.payloads import parse_payload, topic_for
from aodstream.formats.text.stamps import head_at
from aodstream.model import limits
from aodstream.model.errors import InputError, MissingExtraError
from aodstream.model.text import decode
from aodstream.store.relay import Relay

log = structlog.get_logger()


def _topic(config: Config, name: str, line: bytes) -> str:
    """Return the topic for a line that goes as it is: that of the head in service at its stamp, or else now."""
    heads, stamp = line_of(config, name), None
    if len(heads) > 1:
        with suppress(InputError):
            stamp = json_object(decode(line)).get("time")
        name = head_at(config, heads, time.time() if stamp is None else stamp)
    return topic_for(config, config.instruments[name].station, name)


def messages_for(line: bytes, name: str, checker: Checker) -> list[tuple[float, str, bytes]]:
    """A line that cannot be read goes as it is, to the daemon's quarantine."""
    config, report = checker.reader.config, checker.report
    if line.startswith(b"{"):
        return [(time.time(), _topic(config, name, line), line)]
    try:
        messages = list(encoded(config, checker.feed(decode(line))))
    except InputError as error:
        report.skip(checker.name, str(error))
        messages = []
    if report.skipped and not messages:
        topic = _topic(config, name, line)
        if parse_payload(config, topic, line, math.inf).messages:  # the daemon lacks the lines before it
            line = json.dumps({"refused": report.lines()[-1], "line": decode(line)}).encode()
        messages = [(time.time(), topic, line)]
    log_skipped(report)
    return messages


class PortLines:
    """Puts a port's lines into a relay, each for the head that it is of.

    No file keeps the lines of an unknown serial, so the relay holds them, and they are read again by every later
    configuration until one has that serial.
    """

    def __init__(self, config: Config, name: str, port: str, relay: Relay) -> None:
        self.config, self.name, self.relay = config, name, relay
        reader, strangers = port_reader(config, name), Strangers(config, name)
        self._checker = Checker(reader, port, Report(), lambda: math.inf, strangers=strangers)
        self._heading: deque[bytes] = deque(maxlen=HEADING_LINES)  # the lines without a row since the last one held
        held = relay.held()
        for line in held:
            self.take(line)
        relay.release(len(held))

    def under(self, config: Config) -> "PortLines":
        """Return its successor for another configuration, which has been shown the header that is in force."""
        successor = PortLines(config, self.name, self._checker.name, self.relay)
        for line in self._heading:
            successor.take(line)
        return successor

    def take(self, line: bytes) -> None:
        strangers = self._checker.strangers
        unread, messages = strangers.rows, messages_for(line, self.name, self._checker)
        if strangers.rows > unread:
            self.relay.hold([*self._heading, line])
            self._heading.clear()
        elif messages:
            self.relay.add(messages)
        else:
            self._heading.append(line)
        queue_notices(strangers, self.relay)


async def read_serial(
    config: Config, name: str, port: str, baud: int, relay: Relay, config_path: Path | None = None
) -> None:
    """For ever, through unplugging. A change of the heads in `config_path` is taken up as it is saved."""
    try:
        import serial
    except ImportError:
        raise MissingExtraError("serial", "Reading a serial port") from None
    taker, config_file, opened = PortLines(config, name, port, relay), ConfigWatch(config_path), False
    while True:
        try:
            with serial.Serial(port, baud, timeout=0) as device:
                log.info("reading", port=port)
                opened, pending = True, b""
                while True:
                    if (saved := config_file.changed(taker.config)) and name in saved.instruments:
                        taker = taker.under(saved)
                    data = device.read(65536)
                    *lines, pending = re.split(rb"[\r\n]", pending + data)
                    pending = pending[: limits.LINE_BYTES + 1]
                    for line in filter(bytes.strip, lines):
                        taker.take(line)
                    await asyncio.sleep(0 if data else 0.05)
        except (OSError, ValueError) as error:
            if not opened:
                number = getattr(error, "errno", None)
                raise InputError(f"cannot read {port}: {os.strerror(number) if number else error}") from None
            log.warning("the port is gone: trying again", port=port, error=str(error))
            await asyncio.sleep(2)
