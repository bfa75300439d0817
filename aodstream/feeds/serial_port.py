"""`publish --serial`: reads lines from a serial port, and puts them into the relay, the queue for the broker."""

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

# All of these are assumed.
READ_BYTES = 65536
IDLE_S = 0.05  # the pause after a read that brought nothing
REOPEN_S = 2  # the pause between attempts to open a port that has gone

log = structlog.get_logger()


def _topic(config: Config, name: str, line: bytes) -> str:
    """Return the topic for a line that is sent unchanged: that of the head in service at its stamp, or else now."""
    heads, stamp = line_of(config, name), None
    if len(heads) > 1:
        with suppress(InputError):
            stamp = json_object(decode(line)).get("time")
        name = head_at(config, heads, time.time() if stamp is None else stamp)
    return topic_for(config, config.instruments[name].station, name)


def messages_for(line: bytes, name: str, checker: Checker) -> list[tuple[float, str, bytes]]:
    """Return the time, topic and payload of each message that one line gives.

    A line of JSON is sent unchanged. So is a line that cannot be read, which the daemon then puts in its quarantine.
    """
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
        # The daemon lacks the header and might accept this line, so it is wrapped in JSON that is always refused.
        if parse_payload(config, topic, line, math.inf).messages:
            line = json.dumps({"refused": report.lines()[-1], "line": decode(line)}).encode()
        messages = [(time.time(), topic, line)]
    log_skipped(report)
    return messages


class PortLines:
    """Puts a port's lines into a relay, each under the head that it came from.

    No file keeps the lines of an unknown serial. So the relay holds them, and every later configuration reads them
    again until one has that serial.
    """

    def __init__(self, config: Config, name: str, port: str, relay: Relay) -> None:
        self.config, self.name, self.relay = config, name, relay
        reader, strangers = port_reader(config, name), Strangers(config, name)
        self._checker = Checker(reader, port, Report(), lambda: math.inf, strangers=strangers)
        self._heading: deque[bytes] = deque(maxlen=HEADING_LINES)  # header lines since the last line that was held
        held = relay.held()
        for line in held:
            self.take(line)
        relay.release(len(held))

    def under(self, config: Config) -> "PortLines":
        """Return a new PortLines for another configuration, which has been given the header that is in force."""
        successor = PortLines(config, self.name, self._checker.name, self.relay)
        for line in self._heading:
            successor.take(line)
        return successor

    def take(self, line: bytes) -> None:
        """Queue a line's messages. Hold the line if its serial is unknown, and remember it if it is a header."""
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
    """Read the port until the task is cancelled, and open it again whenever it is unplugged.

    A port that cannot be opened the first time raises InputError. A change of the heads in `config_path` applies as
    soon as it is saved.
    """
    try:
        import serial
    except ImportError:
        raise MissingExtraError("serial", "Reading a serial port") from None
    port_lines, config_file, opened = PortLines(config, name, port, relay), ConfigWatch(config_path), False
    while True:
        try:
            with serial.Serial(port, baud, timeout=0) as device:
                log.info("reading", port=port)
                opened, pending = True, b""
                while True:
                    if (saved := config_file.changed(port_lines.config)) and name in saved.instruments:
                        port_lines = port_lines.under(saved)
                    data = device.read(READ_BYTES)
                    *lines, pending = re.split(rb"[\r\n]", pending + data)
                    pending = pending[: limits.LINE_BYTES + 1]
                    for line in filter(bytes.strip, lines):
                        port_lines.take(line)
                    await asyncio.sleep(0 if data else IDLE_S)
        except (OSError, ValueError) as error:
            if not opened:
                number = getattr(error, "errno", None)
                raise InputError(f"cannot read {port}: {os.strerror(number) if number else error}") from None
            log.warning("the port is gone: trying again", port=port, error=str(error))
            await asyncio.sleep(REOPEN_S)
